"""DuckDB files, read-only. A view can reach no other file, no address and no extension."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from joinable_index.errors import InvalidInput
from joinable_index.values.profiles import Place
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.arrow_text import typed_field
from joinable_ingest.columns.builder import arrow_table, no_rows
from joinable_ingest.columns.declared import with_references
from joinable_ingest.columns.table import Table
from joinable_ingest.engines.catalogue import Catalogue
from joinable_ingest.engines.embedded import DuckDB
from joinable_ingest.engines.references import references_of
from joinable_ingest.engines.relations import Field, Relation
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
        catalogue = Catalogue(DuckDB(), lambda query: database.execute(query).fetchall())
        for table in catalogue.relations():
            id = _table_id(name, table)
            if not dialect.selection.has(*table[:3]):
                yield Table(id, 0, [], unread="")
                continue
            try:
                fields, _ = catalogue.fields(table)
                batches = _batches(database, catalogue, table, fields, dialect)
                place = Place(name, *table[:2])
                read = arrow_table(id, batches, dialect, cuts=True, place=place, format="duckdb")
                comments = [(field.name, field.comment) for field in fields]
                read = read.commented(catalogue.comment(table), comments)
                keys = references_of(catalogue, table, partial(_table_id, name))
                yield with_references(read, () if dialect.receiver else keys)
            except (duckdb.Error, OSError) as error:
                reason = str(error).partition("\n")[0].rstrip(".")
                yield Table(id, 0, [], unread=f"DuckDB cannot read it: {reason:.300}.")


def _table_id(name: str, table: Relation) -> str:
    return f"{name}/{table.name if table.schema == 'main' else '.'.join(table[:2])}"


def _batches(
    database: Any, catalogue: Catalogue, table: Relation, every: list[Field], dialect: Dialect
) -> Iterator[Any]:
    source, quoted = catalogue.engine.name_of(table), catalogue.engine.quoted
    described = [field[:2] for field in every]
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


def _why_closed(said: str) -> str:
    if "lock" in said or "different configuration" in said:
        return "A program has it open, and DuckDB allows no second one. Close it, or read a copy."
    reason = said.partition("\n")[0].rstrip(".")
    return f"DuckDB cannot open it: {reason:.300}."
