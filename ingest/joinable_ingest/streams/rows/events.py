"""What one record does to a followed table."""

from typing import Any, NamedTuple

from xxhash import xxh3_64_intdigest

from joinable_index.kafka.broker import Record

NO_KEY = 0

Row = dict[str, Any]


class Shape(NamedTuple):
    """A database table's columns at one time. A type is empty where no schema tells it."""

    fields: tuple[str, ...]
    types: tuple[str, ...]
    defaults: frozenset[str] = frozenset()


class Change(NamedTuple):
    """What Debezium tells besides the row.

    `order` is the change's place among the database's, and `origin` the table that it was made in.
    `before` is the old row where no key leads to it, and empty if that did not come. `former_key`
    is the text of the key that the row had, and `is_moving` marks the delete that precedes it.
    """

    order: int = 0
    origin: str = ""
    shape: Shape | None = None
    key: bytes = b""
    key_fields: tuple[str, ...] = ()
    before: Row | None = None
    former_key: bytes = b""
    is_moving: bool = False
    is_truncate: bool = False


PLAIN = Change()


class Event(NamedTuple):
    """A row, or with no `row` its delete. `key` is the hash of the record's key."""

    record: Record
    key: int
    row: Row | None
    change: Change = PLAIN


def key_hash(key: bytes) -> int:
    return (xxh3_64_intdigest(key) or 1) if key else NO_KEY
