"""The tables that an index holds: those of its domains that were written with a table's name."""

from collections.abc import Sequence
from dataclasses import dataclass

from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_index.store.entries import Entry
from joinable_index.store.shard import Shard

_CALL_TABLES = 32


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
        while len(names) < limit and (entries := _listed(shard, start, stop)):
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
    entries, names = (
        shard.all_entries() if tables is None else [],
        list(dict.fromkeys(tables or ())),
    )
    for at in range(0, len(names), _CALL_TABLES):
        flat = shard.run("columns", *names[at : at + _CALL_TABLES])
        entries += map(Entry.from_bytes, map(bytes.decode, flat[::2]), flat[1::2])
    return [entry for entry in entries if entry.is_live and entry.labels.table]


def _listed(shard: Shard, start: bytes, stop: bytes) -> list[bytes]:
    found: list[bytes] = shard.command(
        "ZRANGEBYLEX", "columns", b"[" + start, b"(" + stop, "LIMIT", 0, 500
    )
    return found
