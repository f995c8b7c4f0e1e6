"""The tables that an index holds: those of its domains that were written with a table's name."""

from dataclasses import dataclass
from typing import Any

from joinable_index.changes import now_ms
from joinable_index.errors import UnknownDomain
from joinable_index.limits import checked_name
from joinable_index.store import Store
from joinable_index.store.records import Record
from joinable_index.store.shard import Shard, numbers_in

# An entry of a shard's `tables` is a table's name, a NUL and a packed number, in byte order.
_NUMBER_BYTES = 4


@dataclass(frozen=True, slots=True)
class StoredColumn:
    id: str
    column: str | None
    size: int
    unique: bool | None


@dataclass(frozen=True, slots=True)
class StoredTable:
    table: str
    columns: list[StoredColumn]
    tags: list[str]


def table_names(store: Store, prefix: str = "", after: str = "", limit: int = 100) -> list[str]:
    """The first names that begin with `prefix` and come after `after`."""

    def names_in(shard: Shard) -> list[bytes]:
        names: list[bytes] = []
        start, stop = max(prefix.encode(), after.encode() + b"\1"), prefix.encode() + b"\xff"
        while len(names) < limit and (entries := _entries(shard, start, stop, "LIMIT", 0, 500)):
            names += dict.fromkeys(entry[: -_NUMBER_BYTES - 1] for entry in entries)
            start = names[-1] + b"\1"
        return names

    return [name.decode() for name in sorted(set[bytes]().union(*store.each(names_in)))[:limit]]


def stored_table(store: Store, table: str) -> StoredTable:
    """A table that the index does not hold has no columns."""

    def records_in(shard: Shard) -> list[Record]:
        entries = _entries(shard, table.encode() + b"\0", table.encode() + b"\1")
        stored = shard.records(numbers_in(b"".join(entry[-_NUMBER_BYTES:] for entry in entries)))
        return [Record.from_bytes(data) for data in stored if data]

    records = [
        record
        for found in store.each(records_in)
        for record in found
        if record.labels.table == table and not 0 < record.expires_ms <= now_ms()
    ]
    columns = [StoredColumn(r.id, r.labels.column, r.size, r.labels.unique) for r in records]
    tags = {tag for record in records for tag in record.labels.tags or ()}
    return StoredTable(table, sorted(columns, key=lambda column: column.id), sorted(tags))


def known_table(store: Store, table: str) -> StoredTable:
    if not (found := stored_table(store, checked_name(table, "table name"))).columns:
        raise UnknownDomain(f"No table has the name {table!r:.200}.")
    return found


def _entries(shard: Shard, start: bytes, stop: bytes, *more: Any) -> list[bytes]:
    found: list[bytes] = shard.command("ZRANGEBYLEX", "tables", b"[" + start, b"(" + stop, *more)
    return found
