"""What one record does to a followed table."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from xxhash import xxh3_64_intdigest

from joinable_index.kafka.broker import Record

NO_KEY = 0
# How far apart the clocks of a topic's producers, and of their database, may be.
CLOCK_MARGIN_MS = 60_000

Row = dict[str, Any]


class Shape(NamedTuple):
    """A database table's columns at one time. A type is empty where no schema tells it."""

    fields: tuple[str, ...]
    types: tuple[str, ...]
    defaults: frozenset[str] = frozenset()


@dataclass(frozen=True, slots=True)
class Order:
    """A change's place among the database's, by PostgreSQL's log where both have a place in it.

    The rows of an incremental snapshot have none, nor do other databases' changes. Those go by when
    the connector sent them. A new server's log starts over, which the times of commits show.
    """

    sent_us: int = 0
    lsn: int = 0
    committed_ms: int = 0

    def __lt__(self, other: Self) -> bool:
        if not (self.lsn and other.lsn):
            return self.sent_us < other.sent_us
        gap_ms = self.committed_ms and other.committed_ms and other.committed_ms - self.committed_ms
        return gap_ms > 0 if abs(gap_ms) > CLOCK_MARGIN_MS else self.lsn < other.lsn


NO_ORDER = Order()


class Change(NamedTuple):
    """What Debezium tells besides the row.

    `origin` is the table that it was made in. `before` is the old row where no key leads to it, and
    empty if that did not come. `former_key` is the text of the key that the row had, and
    `is_moving` marks the delete that precedes it. `starts_over` marks the first row of a snapshot
    whose rows have no key by which to replace earlier ones. `position` is the place in the
    database's log of a change without a key, and `made_us` when the connector made its message.
    """

    order: Order = NO_ORDER
    origin: str = ""
    shape: Shape | None = None
    key: bytes = b""
    key_fields: tuple[str, ...] = ()
    before: Row | None = None
    former_key: bytes = b""
    is_moving: bool = False
    is_truncate: bool = False
    starts_over: bool = False
    position: str = ""
    made_us: int = 0


PLAIN = Change()


class Event(NamedTuple):
    """A row, or with no `row` its delete. `key` is the hash of the record's key."""

    record: Record
    key: int
    row: Row | None
    change: Change = PLAIN


def key_hash(key: bytes) -> int:
    return (xxh3_64_intdigest(key) or 1) if key else NO_KEY
