"""What someone who writes SQL must know of a table: its rows, columns, types and keys."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from joinable_index.serialisation import Serialisable, sparse
from joinable_index.store import Store
from joinable_index.store.catalogue import columns_in
from joinable_index.store.changes import Labels
from joinable_query.inference.conventions import learn
from joinable_query.inference.tables import Column, Table
from joinable_query.search.stored_tables import StoredTables
from joinable_query.sql.planning import layout_of


@dataclass(frozen=True, slots=True)
class ColumnSchema:
    """`type` is the source's name for it, or else the `kind` of its values, which `size` counts."""

    column: str
    type: str
    kind: str
    size: int
    nulls: int | None
    unique: bool | None
    comment: str = sparse("")


@dataclass(frozen=True, slots=True)
class TableKey:
    """A key is `declared` by its database, or else found to be unique in every row."""

    columns: tuple[str, ...]
    declared: bool


@dataclass(frozen=True, slots=True)
class TableSchema(Serialisable):
    """`rows` is None where no reader has counted them."""

    table: str
    rows: int | None
    columns: list[ColumnSchema]
    keys: list[TableKey]
    empty_columns: list[str] = sparse(list)
    comment: str = sparse("")


@dataclass(frozen=True, slots=True)
class TableSchemas(Serialisable):
    tables: list[TableSchema]


def schemas_of(store: Store, names: Sequence[str]) -> list[TableSchema]:
    tables = {one.id: one for one in StoredTables(store).tables(names, with_values=False)}
    for table in tables.values():
        learn([table])
    shards = store.each(lambda shard: columns_in(shard, names))
    labels = {entry.id: entry.labels for entries in shards for entry in entries}
    return [_commented(tables[name], labels) for name in names if name in tables]


def _commented(table: Table, labels: dict[str, Labels]) -> TableSchema:
    """The table's schema with its comments, which a description outranks."""
    schema, own = schema_of(table), [labels.get(one.id, Labels()) for one in table.columns]
    columns = [
        replace(column, comment=said.description or said.comment or "")
        for column, said in zip(schema.columns, own, strict=True)
    ]
    of_table = (*(one.table_description for one in own), *(one.table_comment for one in own))
    return replace(schema, columns=columns, comment=next(filter(None, of_table), ""))


def schema_of(table: Table) -> TableSchema:
    """A table's columns and key.

    Its source's conventions must have been learned, since they say what its key is.
    """
    flat = [one.profile.rows for one in table.columns if None not in one.profile.path]
    rows = max(flat or [one.profile.rows for one in table.columns])
    empty = [name for one in table.columns for name in one.profile.empty_columns]
    return TableSchema(
        table.id, rows or None, list(map(_column, table.columns)), _keys(table), empty
    )


def _column(column: Column) -> ColumnSchema:
    own = column.profile
    nulls = own.nulls if own.rows else None
    return ColumnSchema(
        column.name, own.type or own.kind, own.kind, column.size, nulls, column.unique
    )


def _keys(table: Table) -> list[TableKey]:
    if declared := layout_of(table).unique_keys:
        return [TableKey(key.columns, True) for key in declared]
    single = [(one.name,) for one in table.columns if one.is_primary and one.unique]
    by_place = {one.profile.position: one.name for one in table.columns if not one.profile.nulls}
    found = (
        key.positions for one in table.columns for key in one.row_hashes.keys if not key.repeats
    )
    several = [tuple(by_place[at] for at in key) for key in found if by_place.keys() >= {*key}]
    return [TableKey(columns, False) for columns in single or several[:1]]
