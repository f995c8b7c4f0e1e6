"""Resolves the names that people type for tables: ids, short names, folders and schemas."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from joinable_index.errors import UnknownDomain
from joinable_index.keys.table_ids import TableId, short_name
from joinable_index.limits import checked_name
from joinable_index.store import Store
from joinable_index.store.catalogue import StoredTable, stored_table, table_names

_MOST_TABLES = 10**7
_MOST_COMPARED = 20_000  # In a larger index, a table goes only by its id.
_COMPARED_CHARS = 100
_NEAREST = 3


def table_named(store: Store, name: str, gone: Collection[str] = ()) -> str:
    """The id of the table that has this id, or that alone has this short name in any case.

    `gone` are tables that have left the index and can still be named, such as watched ones.
    """
    if name in gone:
        return name
    if found := _table(store, checked_name(name, "table name")):
        return found
    former = [table for table in gone if short_name(table).casefold() == name.casefold()]
    if len(former) != 1:
        raise _unknown(store, name)
    return former[0]


def tables_named(store: Store, names: Iterable[str]) -> list[str]:
    """Each name is a table's, or that of a folder, workbook, database or schema."""
    tables: list[str] = []
    for name in names:
        if _is_id(store, name):
            tables.append(name)
        else:
            inside = table_names(store, name.rstrip("/") + "/", limit=_MOST_TABLES)
            tables += inside or _in_schema(store, name) or [table_named(store, name)]
    return list(dict.fromkeys(tables))


def known_table(store: Store, table: str) -> StoredTable:
    """The table that has exactly this id."""
    if not (found := stored_table(store, checked_name(table, "table name"))).columns:
        raise _unknown(store, table)
    return found


def _is_id(store: Store, name: str) -> bool:
    return table_names(store, name, limit=1) == [name]


def _table(store: Store, name: str) -> str | None:
    if _is_id(store, name):
        return name
    spellings = {table: (short_name(table), table.rpartition("/")[2]) for table in _all(store)}
    found = [table for table, own in spellings.items() if name in own] or [
        table for table, own in spellings.items() if name.casefold() in map(str.casefold, own)
    ]
    return found[0] if len(found) == 1 else None


def _in_schema(store: Store, name: str) -> list[str]:
    """A schema goes by `database/schema`, or by its name alone if only one database has it."""
    begun = table_names(store, f"{name}.", limit=_MOST_TABLES)
    if inside := [table for table in begun if TableId.of(table).schema]:
        return inside
    inside = [
        table for table in _all(store) if TableId.of(table).schema.casefold() == name.casefold()
    ]
    return inside if len({TableId.of(table).source for table in inside}) == 1 else []


def _all(store: Store) -> list[str]:
    tables = table_names(store, limit=_MOST_COMPARED + 1)
    return tables if len(tables) <= _MOST_COMPARED else []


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
