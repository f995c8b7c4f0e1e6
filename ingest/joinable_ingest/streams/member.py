"""A member of a consumer group that reads each of its partitions from where Redis says."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from kafka import OffsetAndMetadata, TopicPartition
from kafka.errors import IllegalStateError, KafkaError, LogTruncationError, OffsetOutOfRangeError

from joinable_index.kafka.broker import Broker, Record
from joinable_index.kafka.epochs import end_of_epoch
from joinable_index.kafka.groups import OFFSETS_TIMEOUT_MS, GroupConsumer
from joinable_index.store import Mark


class Run(NamedTuple):
    """All that a partition has from `start` up to `end`. Markers and aborted records leave gaps."""

    start: int
    end: int
    records: Sequence[Record]
    mark: Mark | None = None

    def before(self, end: int) -> "Run":
        return self._replace(end=end, records=[one for one in self.records if one.offset < end])

    def split(self, most_records: int) -> Iterator["Run"]:
        start = self.start
        for first in range(0, len(self.records) or 1, most_records):
            some = self.records[first : first + most_records]
            is_last = first + most_records >= len(self.records)
            yield Run(start, start := self.end if is_last else some[-1].offset + 1, some, self.mark)


class EndLost(Exception):
    """Kafka has lost a partition's last `count` records, and reading must go back to `offset`."""

    def __init__(self, partition: Any, offset: int, count: int) -> None:
        super().__init__(
            f"Kafka has lost {count} or more records at the end of {partition.topic}, partition "
            f"{partition.partition}. What was stored of them stays, and reading goes on from "
            f"offset {offset}."
        )
        self.offset, self.count = offset, count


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
        fetch_bytes: int = 8 * 2**20,
    ) -> None:
        self.is_held = True
        self.stored: dict[Any, int] = {}
        self._cursors: dict[Any, int] = {}
        self._marks: dict[Any, Mark | None] = {}
        self._committed: dict[Any, int] = {}
        self._on_revoked = on_revoked
        # Unless `most_records` is given a fetch is taken whole, so no partition is left waiting.
        # One partition may fill it, as a commit is of one. Kafka serves the partitions in turn.
        super().__init__(
            broker,
            group,
            topics,
            auto_offset_reset="none",
            max_poll_records=most_records,
            max_partition_fetch_bytes=fetch_bytes,
            fetch_max_bytes=fetch_bytes,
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
        except (OffsetOutOfRangeError, LogTruncationError):
            self.hold()
            return {}
        runs = {}
        for partition, start in cursors.items() if cursors is self._cursors else ():
            if not (records := polled.get(partition)):
                if (end := self._position(partition, start)) > start:
                    runs[partition] = Run(start, end, [])
                continue
            epoch, end = records[-1].leader_epoch, records[-1].offset + 1
            # kafka-python looks for a loss only where it has read records since the last seek.
            last = self._marks[partition]
            if last and last.epoch != epoch and self._lost_from(partition, last) is not None:
                self.hold()
                return {}
            mark = self._marks[partition] = Mark(epoch, end) if epoch >= 0 else None
            if end > start:
                runs[partition] = Run(start, end, [r for r in records if r.offset >= start], mark)
        if cursors is not self._cursors:
            return {}
        cursors |= {partition: run.end for partition, run in runs.items()}
        return runs

    def go_to(self, partition: Any, position: int, mark: Mark | None) -> int:
        """Note what is stored, and read on from there. Gives how many records Kafka has dropped.

        Raises `EndLost` if the partition no longer has all that `position` and `mark` say it had.
        """
        cursors = self._cursors
        if cursors.get(partition) == position:
            self.stored[partition] = position
            return 0
        first = self._consumer.beginning_offsets([partition], OFFSETS_TIMEOUT_MS)[partition]
        end = self._consumer.end_offsets([partition], OFFSETS_TIMEOUT_MS)[partition]
        if mark and (kept := self._lost_from(partition, mark)) is not None:
            raise EndLost(partition, min(kept, position), max(mark.end, position) - kept)
        if position > end:
            raise EndLost(partition, end, position - end)
        self.stored[partition], self._marks[partition] = position, mark
        with suppress(IllegalStateError, KeyError, AssertionError):
            self._consumer.seek(partition, max(position, first))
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

    def _lost_from(self, partition: Any, mark: Mark) -> int | None:
        """The first offset whose record is gone, if the marked one is."""
        end = end_of_epoch(self._consumer, partition, mark.epoch)
        return end if end is not None and end < mark.end else None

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
