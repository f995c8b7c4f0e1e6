"""Where a record was first written. A dead letter and its replay both keep that place."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput
from joinable_index.kafka.broker import Headers, Record
from joinable_index.store.changes import TOMBSTONE_MS, Change, History, Origin, State
from joinable_ingest.streams.generations import log_name

# Older than this, a letter may have outlived the memory of a delete. A day is left for lag.
REPLAYABLE_MS = TOMBSTONE_MS - 86_400_000

_HEADERS = ("joinable_topic_id", "joinable_partition", "joinable_offset", "joinable_timestamp")


class Place(NamedTuple):
    topic_id: str
    partition: int
    offset: int
    timestamp_ms: int

    @classmethod
    def of(cls, record: Record, topic_id: str) -> Self:
        return cls(topic_id, record.partition, record.offset, max(0, record.timestamp))

    @classmethod
    def named_by(cls, record: Record) -> Self | None:
        """The source that a record's headers give; None for a record that is no copy."""
        headers = dict(record.headers)
        if _HEADERS[0] not in headers:
            return None
        topic_id, *numbers = (headers.get(name) or b"" for name in _HEADERS)
        is_id = topic_id.isascii() and 0 < len(topic_id) <= 64
        if not is_id or not all(n.isdigit() and len(n) < 20 and int(n) < 2**63 for n in numbers):
            raise InvalidInput(
                f"A replayed record needs {', '.join(_HEADERS)} as its dead letter has them."
            )
        return cls(topic_id.decode(), *map(int, numbers))

    @property
    def origin(self) -> Origin:
        return Origin(self.timestamp_ms, log_name(self.topic_id, self.partition), self.offset)

    def headers(self) -> Headers:
        return [(name, str(part).encode()) for name, part in zip(_HEADERS, self, strict=True)]

    def __str__(self) -> str:
        return f"{self.topic_id}:{self.partition}:{self.offset}"


@dataclass(frozen=True, slots=True, kw_only=True)
class Replay(Change):
    """Stands in the log at `origin`, but is judged and remembered as the `first` writing."""

    first: Change

    @classmethod
    def of(cls, change: Change, source: Place) -> Self:
        here, there = change.origin, source.origin
        if there.log == here.log and there.offset >= here.offset:
            raise InvalidInput("A replayed record must name an earlier offset than its own.")
        there = there._replace(timestamp_ms=min(there.timestamp_ms, here.timestamp_ms))
        first = replace(change, origin=there, replayed=True)
        return cls(change.id, change.op, change.signature, origin=here, first=first)

    def applied_to(self, state: State, definition: Definition) -> State | None:
        if is_superseded(self.first, state.history, self.origin.timestamp_ms):
            return None
        return self.first.applied_to(state, definition)


def is_superseded(change: Change, history: History | None, replayed_ms: int) -> bool:
    """A higher version is not enough: the later write may have been a delete without one."""
    if history is None:
        return replayed_ms - change.origin.timestamp_ms > REPLAYABLE_MS
    version, stored = change.version, history.version
    if version is not None and stored is not None and version <= stored:
        return True
    return not change.origin.follows(history.origin)
