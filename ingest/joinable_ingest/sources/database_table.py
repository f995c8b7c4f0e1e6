"""One table of a database: its rows copied, or counted where they lie, and its declared keys."""

from collections.abc import Hashable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import compress
from typing import Any

from joinable_index.errors import InvalidInput
from joinable_index.values.profiles import Place
from joinable_index.values.row_hashes import Reference
from joinable_index.values.storage import Extent, UniqueKey
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.arrow_text import with_written
from joinable_ingest.columns.builder import arrow_table
from joinable_ingest.columns.declared import orphans_query, with_references
from joinable_ingest.columns.table import Table
from joinable_ingest.engines.relations import ALWAYS, Field, ForeignKey, Relation
from joinable_ingest.sources.database import Database
from joinable_ingest.sources.pushdown.columns import joinable_fields, with_exact_groups
from joinable_ingest.sources.pushdown.tables import FIRST_ROWS, Pushdown, planned, with_extent
from joinable_ingest.sources.source import Item


class DatabaseSource(Database):
    """What each kind of server builds on: a database whose tables are its items."""

    def items(self) -> Iterator[Item]:
        return iter([DatabaseTable(self, relation) for relation in self.list_tables()])


class DatabaseTable(Item):
    """A table or view of a database.

    It has no digest: a server's statistics lag and get reset, so they cannot vouch for it.
    """

    def __init__(self, database: Database, relation: Relation) -> None:
        super().__init__(database.id_of(relation), database.address_of(relation))
        self._database, self._relation = database, relation
        self._place = Place(database.prefix, *relation[:2])
        self._sql = database.statements_for(relation)

    def mark(self) -> Hashable:
        return self._relation.mark

    def tables(self, dialect: Dialect) -> list[Table]:
        database, warnings = self._database, list[str]()
        pushes_down = database.pushes_down and not (dialect.receiver or dialect.is_wanted)
        semantics = database.semantics if pushes_down else None
        with database.transaction() as cursor:
            catalogue = database.catalogue(cursor)
            fields = database.fields(cursor, self._relation, warnings)
            chosen = dialect.chosen([field.name for field in fields])
            fields = [field for field in fields if field.name in chosen]
            keys = [] if dialect.receiver else catalogue.foreign_keys(self._relation)
            unique = catalogue.unique_keys(self._relation)
            if not fields:
                table = Table(self.name, 0, [])
            elif pushes_down:
                fields = with_exact_groups(fields, database.engine, semantics, warnings)
                pushdown = Pushdown(database, cursor, self._sql, self.name, self._place, dialect)
                table = pushdown.table(fields, _names_in(keys, unique))
            else:
                table = self._copied(cursor, fields, dialect)
            if not (dialect.receiver or dialect.is_wanted):
                comment = database.comment(cursor, self._relation, warnings)
                table = table.commented(comment, [(one.name, one.comment) for one in fields])
        if self._sql.conditions and fields and not (table.rows or table.left_out):
            raise InvalidInput("Its filter lets no row through. Check --where.")
        table = replace(table, warnings=[*warnings, *table.warnings]).laid_out(
            format=database.url.scheme,
            unique_keys=tuple(UniqueKey(tuple(own)) for own in unique),
            zero_defaults=tuple(field.name for field in fields if field.has_zero_default),
            flags=("view",) * self._relation.is_view,
        )
        return [with_references(table, map(self._reference, keys))]

    def statements(self) -> Iterator[str]:
        """All that reading it may send, by its catalogue alone. A comment says when one is sent."""
        database, sql = self._database, self._sql
        with database.transaction() as cursor:
            fields = database.fields(cursor, self._relation, [])
            keys = database.catalogue(cursor).foreign_keys(self._relation)
            unique = database.catalogue(cursor).unique_keys(self._relation)
        if database.pushes_down:
            chosen = joinable_fields(fields, _names_in(keys, unique), database.scan.all_columns)
            yield from planned(sql, chosen, database.max_values)
        elif fields:
            if sql.share < 1:
                yield sql.unsampled.row_count(FIRST_ROWS + 1)
                yield f"-- If it has at most {FIRST_ROWS:,} rows:\n{sql.unsampled.rows(fields)}"
            yield sql.rows(fields)
        yield from filter(None, map(self._orphans_query, keys))

    def _copied(self, cursor: Any, fields: list[Field], dialect: Dialect) -> Table:
        database, sql = self._database, self._sql
        if sql.share < 1:
            [[rows]] = database.numbers(cursor, sql.unsampled.row_count(FIRST_ROWS + 1))
            sql = sql.unsampled if rows <= FIRST_ROWS else sql
        gives_rows = dialect.receiver and not dialect.is_wanted
        read = [*fields, *(self._as_written(cursor, fields) if gives_rows else ())]
        with closing(database.batches(cursor, sql.rows(read), read)) as batches:  # type: ignore[type-var]
            marked = (with_written(batch, len(fields)) for batch in batches)
            table = arrow_table(self.name, marked, dialect, cuts=True, place=self._place)
        if sql.share < 1 and not table.rows:
            raise InvalidInput("Its sample has no row. Give --sample a larger share.")
        return with_extent(table, Extent(sampled=True)) if sql.is_sampled else table

    def _as_written(self, cursor: Any, fields: list[Field]) -> list[Field]:
        """The columns to read once more as text, since some cell would otherwise be changed.

        The server is asked first, because a column's type cannot change after its first rows.
        """
        database, changed = self._database, [one for one in fields if one.changed == ALWAYS]
        if doubtful := [one for one in fields if one.changed not in ("", ALWAYS)]:
            [counts] = database.numbers(cursor, self._sql.changed_cells(doubtful))
            changed += compress(doubtful, counts)
        return [database.text_field._replace(name=one.name) for one in changed]

    def _orphans_query(self, key: ForeignKey) -> str | None:
        """The index has the values of single columns, but only a sample of rows."""
        parent = self._database.statements_for(key.parent)
        if len(key.columns) < 2 or self._sql.is_sampled or parent.is_sampled:
            return None
        ours, theirs = (
            list(map(parent.engine.quoted, one)) for one in (key.columns, key.parent_columns)
        )
        return orphans_query(self._sql.source(), ours, parent.source(), theirs, parent.engine.count)

    def _reference(self, key: ForeignKey) -> Reference:
        database, counts = self._database, list[int]()
        if (query := self._orphans_query(key)) and self._counts_orphans():
            with (
                suppress(InvalidInput),
                database.transaction() as cursor,
            ):  # It may be closed to us.
                [counts] = database.numbers(cursor, query)
        parent = database.id_of(key.parent)
        return Reference(tuple(key.columns), parent, tuple(key.parent_columns), *counts)

    def _counts_orphans(self) -> bool:
        semantics = self._database.semantics
        return bool(semantics and semantics.marks_unmatched)


def _names_in(keys: list[ForeignKey], unique: list[list[str]]) -> set[str]:
    return {name for own in (*(key.columns for key in keys), *unique) for name in own}
