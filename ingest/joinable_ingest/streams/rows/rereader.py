"""Reads earlier records of a followed topic again, outside the follower's consumer group."""

from collections.abc import Mapping
from typing import Any

from kafka import TopicPartition

from joinable_index.kafka.broker import POLL_MS, Broker, close_consumer
from joinable_ingest.streams.member import Run

_BATCH_RECORDS = 10_000
_FETCH_BYTES = 4 * 2**20
_POSITION_TIMEOUT_MS = 3_000


class Rereader:
    """It connects when it is first asked, and again after `close`."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._consumer: Any = None
        self._next: dict[Any, int] = {}

    def read(self, topic: str, starts: Mapping[int, int]) -> dict[int, Run]:
        """Some records of these partitions, from each offset or the first that Kafka still has."""
        consumer = self._consumer = self._consumer or self._broker.consumer(
            max_poll_records=_BATCH_RECORDS, max_partition_fetch_bytes=_FETCH_BYTES
        )
        asked = {TopicPartition(topic, number): start for number, start in starts.items()}
        if asked != self._next:
            consumer.assign(list(asked))
            for partition, start in asked.items():
                consumer.seek(partition, start)
        self._next, polled = {}, consumer.poll(POLL_MS)
        for partition, start in asked.items():
            self._next[partition] = consumer.position(partition, _POSITION_TIMEOUT_MS) or start
        return {
            at.partition: Run(asked[at], end, polled.get(at, ())) for at, end in self._next.items()
        }

    def close(self) -> None:
        consumer, self._consumer, self._next = self._consumer, None, {}
        if consumer:
            close_consumer(consumer)
