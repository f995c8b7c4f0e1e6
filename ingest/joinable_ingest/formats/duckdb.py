"""DuckDB files, read-only. A view can reach no other file, no address and no extension."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import pyarrow as pa

from joinable_index.errors import InvalidInput
from joinable_index.values.profiles import Place
from joinable_index.values.row_hashes import Reference
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.arrow_text import typed_field
from joinable_ingest.columns.builder import arrow_table, no_rows
from joinable_ingest.columns.declared import orphans_query, quoted, with_references
from joinable_ingest.columns.table import Table
from joinable_ingest.extras import required

_SETTINGS = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "enable_external_access": False,
    "python_enable_replacements": False,
    "arrow_large_buffer_size": True,
    # Its cache would otherwise grow with the file, up to most of the machine's memory.
    "memory_limit": "512MB",
}
_BATCH_ROWS = 2_048  # One of DuckDB's own vectors. The builder gathers them by their bytes.
_KEY_ROWS = 2**17
_TABLES = """
    SELECT table_schema, table_name, table_type = 'VIEW' FROM information_schema.tables
    WHERE table_catalog = current_database() ORDER BY 1, 2
"""
_KEYS = """
    SELECT constraint_column_names, referenced_table, referenced_column_names
    FROM duckdb_constraints()
    WHERE constraint_type = 'FOREIGN KEY' AND schema_name = ? AND table_name = ?
"""
# Arrow would be given these in DuckDB's own binary forms, or without their last digits.
_AS_TEXT = ("HUGEINT", "UHUGEINT", "BIGNUM", "VARINT", "BIT", "TIME WITH TIME ZONE", "VARIANT")


def read_duckdb(path: Path, name: str, dialect: Dialect) -> Iterator[Table]:
    """A table outside the schema `main` is named `schema.table`."""
    duckdb = required("duckdb", "duckdb")
    try:
        database = duckdb.connect(str(path.resolve()), read_only=True, config=_SETTINGS)
    except duckdb.Error as error:
        raise InvalidInput(_why_closed(str(error))) from None
    with closing(database):
        database.execute("SET enable_progress_bar = false")  # It would go to standard output.
        listed = database.execute(_TABLES).fetchall()
        for schema, table, is_view in listed:
            id = _table_id(name, schema, table)
            if not dialect.selection.has(schema, table, is_view):
                yield Table(id, 0, [], unread="")
                continue
            try:
                batches = _batches(database, schema, table, dialect)
                place = Place(name, schema, table)
                read = arrow_table(id, batches, dialect, cuts=True, place=place, format="duckdb")
                siblings = {one[1].casefold(): one[1] for one in listed if one[0] == schema}
                keys = _references(database, name, schema, table, siblings)
                yield with_references(read, () if dialect.receiver else keys)
            except (duckdb.Error, OSError) as error:
                reason = str(error).partition("\n")[0].rstrip(".")
                yield Table(id, 0, [], unread=f"DuckDB cannot read it: {reason:.300}.")


def _table_id(name: str, schema: str, table: str) -> str:
    return f"{name}/{table}" if schema == "main" else f"{name}/{schema}.{table}"


def _batches(database: Any, schema: str, table: str, dialect: Dialect) -> Iterator[Any]:
    source = f"{quoted(schema)}.{quoted(table)}"
    described = [found[:2] for found in database.execute(f"DESCRIBE {source}").fetchall()]
    chosen = dialect.chosen([column for column, _ in described])
    described = [one for one in described if one[0] in chosen]
    columns = [
        f"CAST({quoted(column)} AS VARCHAR) AS {quoted(column)}"
        if kind in _AS_TEXT
        else quoted(column)
        for column, kind in described
    ]
    rows = _KEY_ROWS if dialect.is_wanted else _BATCH_ROWS
    reader = database.sql(f"SELECT {', '.join(columns)} FROM {source}").to_arrow_reader(rows)
    fields = zip(reader.schema, described, strict=True)
    yield no_rows(pa.schema([typed_field(f.name, f.type, own) for f, (_, own) in fields]))
    yield from reader


def _references(
    database: Any, name: str, schema: str, table: str, siblings: dict[str, str]
) -> Iterator[Reference]:
    """A key stays within its schema, and may spell its parent in another case."""
    for columns, parent, keys in database.execute(_KEYS, [schema, table]).fetchall():
        parent, counts = siblings.get(parent.casefold(), parent), ()
        if len(columns) > 1:
            own, theirs = (f"{quoted(schema)}.{quoted(one)}" for one in (table, parent))
            query = orphans_query(own, list(map(quoted, columns)), theirs, list(map(quoted, keys)))
            counts = database.execute(query).fetchone()[:2]
        yield Reference(tuple(columns), _table_id(name, schema, parent), tuple(keys), *counts)


def _why_closed(said: str) -> str:
    if "lock" in said or "different configuration" in said:
        return "A program has it open, and DuckDB allows no second one. Close it, or read a copy."
    reason = said.partition("\n")[0].rstrip(".")
    return f"DuckDB cannot open it: {reason:.300}."
