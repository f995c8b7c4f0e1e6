"""SQLite files, read-only. Only stored cells are read, so no SQL of the file's own is run."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from joinable_index.errors import InvalidInput
from joinable_index.values.profiles import TYPE_CHARS, Place
from joinable_index.values.row_hashes import Reference
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.builder import builder_for
from joinable_ingest.columns.declared import orphans_query, quoted, with_references
from joinable_ingest.columns.table import Table

_BATCH_ROWS, _KEY_ROWS = 512, 2**15
_COMPUTED = 2  # The mark of a generated column that is not stored.
_TABLES = r"""
    SELECT name FROM sqlite_master
    WHERE type = 'table' AND rootpage > 0 AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY name
"""


def read_sqlite(path: Path, name: str, dialect: Dialect) -> Iterator[Table]:
    """Each ordinary table, all as of one moment."""
    with closing(sqlite3.connect(_address(path), uri=True)) as database:
        database.text_factory = lambda text: text.decode(errors="replace")
        try:
            database.execute("PRAGMA trusted_schema = OFF")
            database.execute("BEGIN")
            tables = [table for (table,) in database.execute(_TABLES)]
            for table in tables:
                if dialect.selection.has("main", table, is_view=False):
                    read = _table(database, Place(name, "main", table), dialect)
                    keys = () if dialect.receiver else _references(database, table, name, tables)
                    yield with_references(read, keys)
                else:
                    yield Table(f"{name}/{table}", 0, [], unread="")
        except sqlite3.Error as error:
            raise InvalidInput(f"SQLite cannot read it: {error}.") from None


def _address(path: Path) -> str:
    """The URI by which to open a database without writing.

    Even a reader leaves files beside a database in WAL mode, unless told it is at rest.
    """
    path = path.resolve()
    with path.open("rb") as file:
        logged = file.read(19)[18:] == b"\2"
    at_rest = logged and not Path(f"{path}-wal").exists()
    return f"{path.as_uri()}?mode=ro&immutable={int(at_rest)}"


def _table(database: sqlite3.Connection, place: Place, dialect: Dialect) -> Table:
    described = database.execute(f"PRAGMA table_xinfo({quoted(place.name)})")
    types = {column[1]: column[2] for column in described if column[6] != _COMPUTED}
    types = {title: types[title] for title in dialect.chosen(types)}
    builder = builder_for(f"{place.source}/{place.name}", dialect, "sqlite")
    # The one table of a file goes by the file's name, so its own is kept here.
    builder.layout = replace(builder.layout, inside=(place.name,))
    columns = builder.named(types)
    for column in columns:
        column.type = types[column.title][:TYPE_CHARS]
    cursor = database.execute(f"SELECT {', '.join(map(quoted, types))} FROM {quoted(place.name)}")
    while batch := cursor.fetchmany(_KEY_ROWS if dialect.is_wanted else _BATCH_ROWS):
        builder.add_rows(columns, zip(*batch, strict=True), has_types=True)
    return builder.table(f"{place.source}/{place.name}", place)


def _references(
    database: sqlite3.Connection, table: str, name: str, tables: list[str]
) -> Iterator[Reference]:
    """SQLite lets a key name a table that is not there, or leave out the parent's columns."""
    keys: defaultdict[tuple[int, str], list[tuple[str, str | None]]] = defaultdict(list)
    for id, _, parent, own, theirs, *_ in database.execute(
        f"PRAGMA foreign_key_list({quoted(table)})"
    ):
        keys[id, parent.casefold()].append((own, theirs))
    for (_, folded), pairs in keys.items():
        for parent in (one for one in tables if one.casefold() == folded):
            found = database.execute(f"PRAGMA table_info({quoted(parent)})").fetchall()
            primary = [one[1] for one in sorted(found, key=lambda one: one[5]) if one[5]]
            spellings = {one[1].casefold(): one[1] for one in found}
            named = [spellings.get(theirs.casefold()) for _, theirs in pairs if theirs]
            columns, referred = [own for own, _ in pairs], list(filter(None, named or primary))
            if len(referred) == len(columns):
                ours, theirs = (list(map(quoted, names)) for names in (columns, referred))
                query = orphans_query(quoted(table), ours, quoted(parent), theirs)
                counts = database.execute(query).fetchone()[:2] if len(columns) > 1 else ()
                yield Reference(tuple(columns), f"{name}/{parent}", tuple(referred), *counts)
