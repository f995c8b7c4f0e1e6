"""A worker's share of the domains topic, and where it stands in each partition."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, OffsetOutOfRangeError

from joinable_index import metrics
from joinable_index.broker import CLOSE_SECONDS, POLL_MS, Broker, Record
from joinable_index.store import Store
from joinable_ingest.streams.origins import log_name

logger = logging.getLogger(__name__)

_OFFSETS_TIMEOUT_MS = 3_000


class Assignment(ConsumerRebalanceListener):  # type: ignore[misc]
    """A group member that reads one incarnation of the topic, from the positions in Redis.

    Records flow only while `aligned`. `cursors` says where each partition's next batch starts,
    and `stored` how far its batches are known to be in Redis.
    """

    def __init__(self, store: Store, broker: Broker, topic_id: str) -> None:
        self.topic_id = topic_id
        self.joined = self.aligned = False
        self.cursors: dict[int, int] = {}
        self.stored: dict[int, int] = {}
        self._committed: dict[int, int] = {}
        self._store = store
        self._topic = broker.domains_topic
        self._consumer = broker.consumer(
            broker.group("ingest", store.name),
            auto_offset_reset="none",
            # A fetch is taken whole, or the next would leave out the partitions with a backlog.
            max_poll_records=2**31,
            max_partition_fetch_bytes=4 * 2**20,
            fetch_max_bytes=8 * 2**20,
        )
        broker.subscribe(self._consumer, [self._topic], self)

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.joined = self.aligned = False

    def on_partitions_assigned(self, assigned: Any) -> None:
        for partition in assigned:
            self._consumer.seek(partition, 0)  # Any position keeps Kafka's own from being used.
        self.hold()
        self.joined = True

    def hold(self) -> None:
        """Stop reading, and stay in the group, until `align` succeeds."""
        self.aligned = False
        self._consumer.pause(*self._consumer.assignment())

    def poll(self) -> list[list[Record]]:
        """The new records of each partition."""
        try:
            polled = self._consumer.poll(POLL_MS)
        except OffsetOutOfRangeError:
            self.hold()
            return []
        return list(polled.values()) if self.aligned else []

    def align(self) -> None:
        """Go to where the index says each partition stands."""
        partitions = list(self._consumer.assignment())
        positions = self._store.positions()
        firsts = self._consumer.beginning_offsets(partitions, _OFFSETS_TIMEOUT_MS)
        ends = self._consumer.end_offsets(partitions, _OFFSETS_TIMEOUT_MS)
        if not self.joined or set(partitions) != self._consumer.assignment():
            return  # The group changed meanwhile, on kafka-python's own thread.
        self._forget_partitions()
        for partition in partitions:
            number = partition.partition
            position = self._reachable(number, positions, firsts[partition], ends[partition])
            self.cursors[number] = self.stored[number] = position
            self._consumer.seek(partition, min(position, ends[partition]))
        self._consumer.resume(*partitions)
        self.aligned = True

    def is_rewound(self) -> bool:
        """Whether Redis has lost writes that it had confirmed."""
        positions = self._store.positions()
        return any(
            positions.get(log_name(self.topic_id, number), 0) < offset
            for number, offset in self.stored.items()
        )

    def report(self) -> None:
        """Show progress to Prometheus, and to Kafka's own tools. Nothing reads it back."""
        offsets = self._offsets()
        for partition, offset in offsets.items():
            if (end := self._consumer.highwater(partition)) is not None:
                lag = metrics.CONSUMER_LAG.labels(self._store.name, partition.partition)
                lag.set(max(0, end - offset.offset))
        if offsets and self.aligned and self.stored != self._committed:
            self._committed = dict(self.stored)
            self._consumer.commit_async(offsets, callback=self._on_commit)

    def close(self) -> None:
        with suppress(KafkaError):
            if offsets := self._offsets():
                self._consumer.commit(offsets, timeout_ms=1_000)
        self._forget_partitions()
        with suppress(KafkaError):
            self._consumer.close(autocommit=False, timeout_ms=1_000 * CLOSE_SECONDS)

    def _on_commit(self, offsets: Any, outcome: Any) -> None:
        if isinstance(outcome, Exception):
            self._committed = {}

    def _offsets(self) -> dict[Any, Any]:
        return {
            partition: OffsetAndMetadata(offset, "", -1)
            for number, offset in self.stored.items()
            if (partition := TopicPartition(self._topic, number)) in self._consumer.assignment()
        }

    def _forget_partitions(self) -> None:
        for number in self.stored:
            with suppress(KeyError):
                metrics.CONSUMER_LAG.remove(self._store.name, number)
        self.cursors, self.stored, self._committed = {}, {}, {}

    def _reachable(self, number: int, positions: Mapping[str, int], first: int, end: int) -> int:
        log = log_name(self.topic_id, number)
        position = positions.get(log, 0)
        if position < first:
            logger.error(
                "Partition %d of %s starts at offset %d, but the index needs it from %d: "
                "%d records are lost. Publish the domains again, and keep the log longer.",
                number, self._topic, first, position, first - position,
            )  # fmt: skip
            self._store.skip_to(log, first)
            metrics.LOST_RECORDS.labels(self._store.name).inc(first - position)
        elif position > end:
            logger.error(
                "Partition %d of %s ends at offset %d, but the index has read it to %d: Kafka "
                "lost records, and new ones below that offset are passed over. "
                "Make the topic anew and publish the domains again.",
                number, self._topic, end, position,
            )  # fmt: skip
        return max(position, first)
