"""Resolves the names that people type for tables: ids, short names, folders and schemas."""

import threading
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from functools import partial

from joinable_index.errors import UnknownDomain
from joinable_index.keys.table_ids import TableId, short_name
from joinable_index.limits import checked_name
from joinable_index.store import Store
from joinable_index.store.catalogue import StoredTable, stored_table, table_names
from joinable_index.store.names import TABLE
from joinable_index.store.snapshot import Snapshot

_MOST_TABLES = 10**7
_MOST_COMPARED = 20_000  # The nearest names to a misspelt one are sought among so many.
_COMPARED_CHARS = 100
_NEAREST, _LISTED_CANDIDATES = 3, 10

_SegmentKey = tuple[int, str, int]  # Its shard, its name and its number of live pieces.


def table_named(store: Store, name: str, gone: Collection[str] = ()) -> str:
    """The id of the table that has this id, or that alone has this short name."""
    return resolve_tables(store, [name], gone)[0]


def resolve_tables(store: Store, names: Sequence[str], gone: Collection[str] = ()) -> list[str]:
    """The ids of tables that are named together, one for each name.

    A short name that several tables have goes by its exact case first, and then by the source
    that the other names are in. `gone` are tables that have left the index and can still be
    named, such as watched ones.
    """
    return _chosen(names, [_candidates(store, name, gone) for name in names])


def tables_named(store: Store, names: Iterable[str]) -> list[str]:
    """Each name is a table's, or that of a folder, workbook, database or schema."""
    groups = {name: _group(store, name) for name in names}
    short = [name for name, tables in groups.items() if not tables]
    candidates = [_candidates(store, name) for name in short]
    chosen = _chosen(short, candidates, [tables for tables in groups.values() if tables])
    groups |= {name: [table] for name, table in zip(short, chosen, strict=True)}
    return list(dict.fromkeys(table for tables in groups.values() for table in tables))


def known_table(store: Store, table: str) -> StoredTable:
    """The table that has exactly this id."""
    if not (found := stored_table(store, checked_name(table, "table name"))).columns:
        raise _unknown(store, table)
    return found


def _is_id(store: Store, name: str) -> bool:
    return table_names(store, name, limit=1) == [name]


def _group(store: Store, name: str) -> list[str]:
    """The table that has this id, or else the tables inside what has this name."""
    if _is_id(store, name):
        return [name]
    inside = table_names(store, name.rstrip("/") + "/", limit=_MOST_TABLES)
    return inside or _in_schema(store, name)


def _candidates(store: Store, name: str, gone: Collection[str] = ()) -> list[str]:
    """The tables that a name may mean. Those that spell it just so hide the others."""
    if name in gone or _is_id(store, checked_name(name, "table name")):
        return [name]
    found = store.companion(_Spellings).tables(name) or sorted(
        table for table in gone if short_name(table).casefold() == name.casefold()
    )
    if not found:
        raise _unknown(store, name)
    return [table for table in found if name in _spellings_of(table)] or found


def _chosen(
    names: Sequence[str], candidates: Sequence[list[str]], beside: Sequence[list[str]] = ()
) -> list[str]:
    """Of each name's candidates, the one in the source that has most of the named tables."""
    named = {tuple(tables) for tables in (*candidates, *beside)}
    votes = Counter(source for tables in named for source in set(map(_source, tables)))
    chosen = []
    for name, tables in zip(names, candidates, strict=True):
        most = max(votes[_source(table)] for table in tables)
        best = [table for table in tables if votes[_source(table)] == most]
        if len(best) > 1:
            raise _ambiguous(name, best)
        chosen += best
    return chosen


def _source(table: str) -> str:
    return TableId.of(table).source


def _spellings_of(table: str) -> tuple[str, str]:
    return short_name(table), table.rpartition("/")[2]


def _in_schema(store: Store, name: str) -> list[str]:
    """A schema goes by `database/schema`, or by its name alone if only one database has it."""
    begun = table_names(store, f"{name}.", limit=_MOST_TABLES)
    if inside := [table for table in begun if TableId.of(table).schema]:
        return inside
    inside = store.companion(_Spellings).in_schema(name)
    return inside if len(set(map(_source, inside))) == 1 else []


class _Spellings:
    """A store's tables by their short names and by their schemas, in any case.

    Each segment is read once, so keeping up costs only what has been written since.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._segments: dict[_SegmentKey, set[str]] = {}
        self._uses: Counter[str] = Counter()  # The number of segments that have each table.
        self._by_name: dict[str, set[str]] = {}
        self._by_schema: dict[str, set[str]] = {}

    def tables(self, name: str) -> list[str]:
        return self._look_up(self._by_name, name)

    def in_schema(self, schema: str) -> list[str]:
        return self._look_up(self._by_schema, schema)

    def _look_up(self, listing: dict[str, set[str]], name: str) -> list[str]:
        with self._lock:
            self._refresh()
            return sorted(table for table in listing.get(name.casefold(), ()) if self._uses[table])

    def _refresh(self) -> None:
        read = self._store.each(lambda shard: shard.read(partial(self._read, shard.number)))
        now = {key: tables for own in read for key, tables in own.items()}
        for key in now.keys() - self._segments.keys():
            for table in now[key].difference(self._uses):
                self._list(table)
            self._uses.update(now[key])
        for key in self._segments.keys() - now.keys():
            self._uses.subtract(self._segments[key])
        self._segments = now
        if len(self._uses) > 2 * sum(map(len, now.values())):
            self._forget_dropped()

    def _read(self, shard: int, snapshot: Snapshot) -> dict[_SegmentKey, set[str]]:
        found = {}
        for view in (view for view in snapshot.views if len(view.places)):
            key = shard, view.segment.name, len(view.places)
            if (tables := self._segments.get(key)) is None:
                tables = set(filter(None, view.segment.names(view.places)[:, TABLE]))
            found[key] = tables
        return found

    def _list(self, table: str) -> None:
        for spelling in _spellings_of(table):
            self._by_name.setdefault(spelling.casefold(), set()).add(table)
        if schema := TableId.of(table).schema:
            self._by_schema.setdefault(schema.casefold(), set()).add(table)

    def _forget_dropped(self) -> None:
        self._uses = +self._uses
        self._by_name.clear()
        self._by_schema.clear()
        for table in self._uses:
            self._list(table)


def _ambiguous(name: str, tables: list[str]) -> UnknownDomain:
    named = ", ".join(f"{table!r:.200}" for table in tables[:_LISTED_CANDIDATES])
    if len(tables) > _LISTED_CANDIDATES:
        named += f" and {len(tables) - _LISTED_CANDIDATES:,} more"
    return UnknownDomain(
        f"{len(tables):,} tables have the name {name!r:.200}: {named}. Give the id of one."
    )


def _unknown(store: Store, table: str) -> UnknownDomain:
    """People leave out a table's folder or ending as often as they misspell it."""
    names = table_names(store, limit=_MOST_COMPARED)
    spellings: dict[str, list[str]] = {}
    for name in names:
        last = name.rpartition("/")[2]
        for spelling in dict.fromkeys((name, last, last.partition(".")[0])):
            spellings.setdefault(spelling.casefold()[-_COMPARED_CHARS:], []).append(name)
    wanted = table.casefold()[-_COMPARED_CHARS:]
    close = get_close_matches(wanted, spellings, _NEAREST, 0.7) or get_close_matches(
        wanted.rpartition("/")[2], spellings, _NEAREST, 0
    )
    nearest = list(dict.fromkeys(name for spelling in close for name in spellings[spelling]))
    named = ", ".join(f"{name!r:.200}" for name in nearest[:_NEAREST])
    advice = f"The nearest: {named}." if named else "The index has no tables yet."
    return UnknownDomain(f"No table has the name {table!r:.200}. {advice}")
