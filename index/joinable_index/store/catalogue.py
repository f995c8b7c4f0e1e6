"""The tables that an index holds: those of its domains that were written with a table's name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_index.store.entries import Entry, listed
from joinable_index.store.shard import Shard

_FEWEST_TABLES_TO_SCAN = 500


@dataclass(frozen=True, slots=True)
class StoredColumn:
    id: str
    column: str | None
    size: int
    unique: bool | None


@dataclass(frozen=True, slots=True)
class StoredTable(Serialisable):
    table: str
    columns: list[StoredColumn]
    tags: list[str]


def table_names(store: Store, prefix: str = "", after: str = "", limit: int = 100) -> list[str]:
    """The first names that begin with `prefix` and come after `after`."""

    def names_in(shard: Shard) -> list[bytes]:
        names: list[bytes] = []
        start, stop = max(prefix.encode(), after.encode() + b"\1"), prefix.encode() + b"\xff"
        while len(names) < limit and (entries := _entries(shard, start, stop, "LIMIT", 0, 500)):
            names += dict.fromkeys(entry.partition(b"\0")[0] for entry in entries)
            start = names[-1] + b"\1"
        return names

    return [name.decode() for name in sorted(set[bytes]().union(*store.each(names_in)))[:limit]]


def stored_table(store: Store, table: str) -> StoredTable:
    """A table that the index does not hold has no columns."""
    entries = [e for found in store.each(lambda shard: columns_in(shard, [table])) for e in found]
    columns = [StoredColumn(e.id, e.labels.column, e.size, e.labels.unique) for e in entries]
    tags = {tag for entry in entries for tag in entry.labels.tags or ()}
    return StoredTable(table, sorted(columns, key=lambda column: column.id), sorted(tags))


def columns_in(shard: Shard, tables: Sequence[str] | None) -> list[Entry]:
    """The live columns that a shard has of these tables, or of every table."""
    if tables is None or len(tables) >= _FEWEST_TABLES_TO_SCAN:
        entries = shard.all_entries()
    else:
        names = [table.encode() for table in tables]
        found = (one for name in names for one in _entries(shard, name + b"\0", name + b"\1"))
        entries = shard.entries([listed(one)[1] for one in found])
    wanted = None if tables is None else set(tables)
    return [
        entry
        for entry in entries
        if entry.is_live and entry.labels.table and (wanted is None or entry.labels.table in wanted)
    ]


def _entries(shard: Shard, start: bytes, stop: bytes, *more: Any) -> list[bytes]:
    found: list[bytes] = shard.command("ZRANGEBYLEX", "columns", b"[" + start, b"(" + stop, *more)
    return found
