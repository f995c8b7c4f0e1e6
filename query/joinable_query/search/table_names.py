"""Finds the tables that people mean by a short name, a folder, a database or a schema."""

from collections.abc import Iterable

from joinable_index.limits import checked_name
from joinable_index.store import Store
from joinable_index.store.catalogue import table_names, unknown_table
from joinable_query.inference.table_ids import parts_of, short_name

_MOST_TABLES = 10**7
_MOST_COMPARED = 20_000  # In a larger index, a table goes only by its id.


def table_named(store: Store, name: str) -> str:
    """The id of the table that has this id, or that alone has this short name in any case."""
    if found := _table(store, checked_name(name, "table name")):
        return found
    raise unknown_table(store, name)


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
    if inside := [table for table in begun if parts_of(table).schema]:
        return inside
    inside = [
        table for table in _all(store) if parts_of(table).schema.casefold() == name.casefold()
    ]
    return inside if len({parts_of(table).source for table in inside}) == 1 else []


def _all(store: Store) -> list[str]:
    tables = table_names(store, limit=_MOST_COMPARED + 1)
    return tables if len(tables) <= _MOST_COMPARED else []
