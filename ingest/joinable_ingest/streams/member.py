"""A member of a consumer group that reads each of its partitions from where Redis says."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from kafka import OffsetAndMetadata, TopicPartition
from kafka.errors import IllegalStateError, KafkaError, OffsetOutOfRangeError

from joinable_index.kafka.broker import Broker, Record
from joinable_index.kafka.groups import OFFSETS_TIMEOUT_MS, GroupConsumer

logger = logging.getLogger(__name__)


class Run(NamedTuple):
    """All that a partition has from `start` up to `end`. Markers and aborted records leave gaps."""

    start: int
    end: int
    records: Sequence[Record]

    def split(self, most_records: int) -> Iterator["Run"]:
        start = self.start
        for first in range(0, len(self.records) or 1, most_records):
            some = self.records[first : first + most_records]
            is_last = first + most_records >= len(self.records)
            yield Run(start, start := self.end if is_last else some[-1].offset + 1, some)


class Member(GroupConsumer):
    """A partition gives nothing until `go_to` has placed it. `is_held` says that some wait for it.

    Kafka's own offsets are written for its tools to show, and are never read.
    """

    def __init__(
        self,
        broker: Broker,
        group: str,
        topics: Sequence[str],
        on_revoked: Callable[[Any], None],
        most_records: int = 2**31,
        fetch_bytes: int = 4 * 2**20,
    ) -> None:
        self.is_held = True
        self.stored: dict[Any, int] = {}
        self._cursors: dict[Any, int] = {}
        self._committed: dict[Any, int] = {}
        self._on_revoked = on_revoked
        # Unless `most_records` is given a fetch is taken whole, so no partition is left waiting.
        super().__init__(
            broker,
            group,
            topics,
            auto_offset_reset="none",
            max_poll_records=most_records,
            max_partition_fetch_bytes=fetch_bytes,
            fetch_max_bytes=2 * fetch_bytes,
        )

    @property
    def partitions(self) -> list[Any]:
        return list(self._consumer.assignment())

    @property
    def is_behind(self) -> bool:
        """Whether Kafka had more records than the last fetch could bring."""
        with suppress(IllegalStateError, KeyError):
            cursors = self._cursors.items()
            return any((self._consumer.highwater(at) or 0) > cursor for at, cursor in cursors)
        return False

    def on_partitions_revoked(self, revoked: Any) -> None:
        super().on_partitions_revoked(revoked)
        self.stored = {}
        for partition in revoked:
            self._on_revoked(partition)

    def on_partitions_assigned(self, assigned: Any) -> None:
        for partition in assigned:
            self._consumer.seek(partition, 0)  # Any position keeps Kafka's own from being used.
        self.hold()
        super().on_partitions_assigned(assigned)

    def hold(self) -> None:
        """Stop reading, and stay in the group."""
        self.is_held, self._cursors = True, {}
        with suppress(IllegalStateError, KeyError):  # The group changes on another thread.
            self._consumer.pause(*self._consumer.assignment())

    @contextmanager
    def placing(self) -> Iterator[list[Any]]:
        """The partitions to place. The hold ends unless the group changed meanwhile."""
        cursors, was_joined = self._cursors, self.joined
        yield self.partitions if was_joined else []
        self.is_held = False
        if not (was_joined and self.joined and cursors is self._cursors):
            self.hold()

    def pause(self, partition: Any) -> None:
        self._cursors.pop(partition, None)
        self.stored.pop(partition, None)
        with suppress(IllegalStateError, KeyError):
            self._consumer.pause(partition)

    def poll(self) -> dict[Any, Run]:
        cursors = self._cursors
        try:
            polled = self.fetch()
        except OffsetOutOfRangeError:
            self.hold()
            return {}
        runs = {}
        for partition, start in cursors.items() if cursors is self._cursors else ():
            if records := polled.get(partition):
                end, records = records[-1].offset + 1, [r for r in records if r.offset >= start]
            else:
                end, records = self._position(partition, start), []
            if end > start:
                runs[partition] = Run(start, end, records)
        if cursors is not self._cursors:
            return {}
        cursors |= {partition: run.end for partition, run in runs.items()}
        return runs

    def go_to(self, partition: Any, position: int) -> int:
        """Note what is stored, and read on from there. Gives how many records Kafka has dropped."""
        cursors, self.stored[partition] = self._cursors, position
        if cursors.get(partition) == position:
            return 0
        first = self._consumer.beginning_offsets([partition], OFFSETS_TIMEOUT_MS)[partition]
        end = self._consumer.end_offsets([partition], OFFSETS_TIMEOUT_MS)[partition]
        if position > end:
            logger.error(
                "Partition %d of %s ends at offset %d, but the index has read it to %d: Kafka "
                "lost records, and new ones below that offset are passed over. "
                "Make the topic anew and send its contents again.",
                partition.partition, partition.topic, end, position,
            )  # fmt: skip
        with suppress(IllegalStateError, KeyError, AssertionError):
            self._consumer.seek(partition, max(min(position, end), first))
            self._consumer.resume(partition)
            cursors[partition] = position
        return max(first - position, 0)

    def offsets_at(self, topic: str, timestamp_ms: int) -> dict[int, int]:
        """Each partition's first offset from this time on, or else its end."""
        partitions = [TopicPartition(topic, n) for n in self._consumer.partitions_for_topic(topic)]
        ends = self._consumer.end_offsets(partitions, OFFSETS_TIMEOUT_MS)
        found = self._consumer.offsets_for_times(dict.fromkeys(partitions, timestamp_ms))
        return {at.partition: found[at].offset if found.get(at) else ends[at] for at in partitions}

    def report(self) -> dict[Any, int]:
        """Show Kafka what is stored, and give each partition's lag."""
        stored, lags = self._own(), {}
        for partition, offset in stored.items():
            with suppress(IllegalStateError, KeyError):
                if (end := self._consumer.highwater(partition)) is not None:
                    lags[partition] = max(0, end - offset)
        if stored and stored != self._committed:
            self._committed = stored
            self._consumer.commit_async(_as_offsets(stored), callback=self._on_commit)
        return lags

    def leave(self) -> None:
        with suppress(KafkaError):
            if stored := self._own():
                self._consumer.commit(_as_offsets(stored), timeout_ms=1_000)
        self.on_partitions_revoked(self.partitions)
        self.close()

    def _position(self, partition: Any, start: int) -> int:
        """The consumer passes over markers and aborted records, which it never returns."""
        with suppress(IllegalStateError, KeyError):
            if (self._consumer.highwater(partition) or 0) > start:
                return int(self._consumer.position(partition, timeout_ms=0) or 0)
        return start

    def _own(self) -> dict[Any, int]:
        assigned = self._consumer.assignment()
        return {at: offset for at, offset in dict(self.stored).items() if at in assigned}

    def _on_commit(self, offsets: Any, outcome: Any) -> None:
        if isinstance(outcome, Exception):
            self._committed = {}


def _as_offsets(positions: dict[Any, int]) -> dict[Any, Any]:
    return {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in positions.items()}
