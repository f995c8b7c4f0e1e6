"""How far the index is behind the domains topic, seen from outside the workers."""

from contextlib import ExitStack
from typing import Any

from kafka import TopicPartition

from joinable_index.errors import Unavailable
from joinable_index.kafka.broker import Broker, close_consumer
from joinable_index.operations import metrics
from joinable_index.store import Store
from joinable_ingest.streams.generations import due_generation

_OFFSETS_TIMEOUT_MS = 3_000


class Lag:
    """Compares the log's ends with the positions in Redis, so it works with every worker dead."""

    def __init__(self, store: Store, broker: Broker) -> None:
        self.records: int | None = None
        self._store, self._broker = store, broker
        self._open = ExitStack()
        self._clients: tuple[Any, Any] | None = None

    def measure(self) -> None:
        try:
            topic_id, ends = self._ends()
        except Unavailable:
            self.close()
            raise
        positions = self._store.positions()
        lags = {
            number: max(0, end - due_generation(positions, topic_id, number).position)
            for number, end in ends.items()
        }
        for number, lag in lags.items():
            metrics.CONSUMER_LAG.labels(self._store.name, number).set(lag)
        self.records = sum(lags.values())

    def close(self) -> None:
        self.records = self._clients = None
        self._open.close()

    def _ends(self) -> tuple[str, dict[int, int]]:
        if not self._clients:
            admin = self._open.enter_context(self._broker.admin())
            consumer = self._broker.consumer()
            self._open.callback(close_consumer, consumer)
            self._clients = admin, consumer
        (admin, consumer), topic = self._clients, self._broker.domains_topic
        topic_id = self._broker.topic_ids(admin)[topic]
        with self._broker.reaching(f"find the end of {topic}"):
            count = len(admin.describe_topics([topic])[0]["partitions"])
            partitions = [TopicPartition(topic, number) for number in range(count)]
            ends = consumer.end_offsets(partitions, _OFFSETS_TIMEOUT_MS)
        return topic_id, {partition.partition: end for partition, end in ends.items()}
