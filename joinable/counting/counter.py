"""Has a database count a link under its terms. It needs no index, and brings back only figures."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from joinable_index.decisions import Decision
from joinable_index.errors import InvalidInput
from joinable_index.keys.key import Key, KeyColumn, column_named
from joinable_index.keys.table_ids import short_name
from joinable_index.keys.terms import Terms
from joinable_index.keys.types import family_of, key_type
from joinable_index.values.storage import Layout, Quirks
from joinable_ingest.columns.arrow_text import source_quirks, source_type
from joinable_ingest.columns.spelling import column_names
from joinable_ingest.sources.database import ROWS_HIDDEN, TOO_SLOW, Database
from joinable_ingest.sources.pushdown.tables import FIRST_ROWS
from joinable_ingest.sources.statements import Statements
from joinable_query.inference.nesting import Nesting
from joinable_query.model.figures import Figures, Obstacle
from joinable_query.sql import counting
from joinable_query.sql.counting import Counting
from joinable_query.sql.dialects import dialect_named
from joinable_query.sql.plan import TEXTUAL, End, NoSql, Plan, PlanColumn

# No cell has been seen, so the SQL must be right for any.
_ANY_TEXT = ("blanks", "strays", "non-ascii")
# A server's own words may quote a cell. So a failure is told by the advice that follows them.
_CAUSES = {
    TOO_SLOW: "its statement took too long. Raise --statement-timeout or the server's own limit",
    "with --exclude-table.": "this user may not read one of its tables",
    "when that has ended.": "another session has locked one of its tables",
    "the server is up.": "the connection to its database was lost",
}
_OTHER_CAUSE = (
    "its database refused the statement, as it does where a date or JSON is not valid. "
    "Run the one that --dry-run prints to see why"
)


class _Stopped(Exception):
    """Its argument is the `Obstacle`."""


class DatabaseCounter:
    """Counts the links between the tables of one database, which has been listed.

    In a `dry_run` it reads no row, and notes in `planned` each statement that it might send.
    """

    def __init__(self, database: Database, *, dry_run: bool = False) -> None:
        self._database, self._dry_run = database, dry_run
        self.planned: list[str] = []
        self.warnings: list[str] = []
        self._columns, self._numbers = cache(self._described), cache(self._send)

    def figures(self, link: Decision) -> Figures | Obstacle:
        try:
            return self._figures(link, link.terms or Terms())
        except _Stopped as stopped:
            obstacle: Obstacle = stopped.args[0]
            return obstacle
        except NoSql as error:
            return Obstacle(str(error).partition("since ")[2].rpartition(". `")[0])
        except InvalidInput as error:
            return Obstacle(f"its database could not be read. {str(error).removesuffix('.')}")

    def _figures(self, link: Decision, terms: Terms) -> Figures:
        keys = terms.keys(link)
        child, parent = map(self._end, keys)
        value = link.filter.value if link.filter else ""
        includes_end = bool(terms.window and terms.window.includes_end)
        plan = Plan(child, parent, value, includes_end).under(terms)
        is_fixed = any(one.type or one.steps for key in keys for one in key.columns)
        is_untyped = self._database.syntax.engine.is_untyped
        are_unlike = [not (is_untyped or counting.are_comparable(*pair)) for pair in plan.pairs]
        respell = counting.as_texts if is_fixed else counting.leniently
        pairs = zip(plan.pairs, are_unlike, strict=True)
        plan = counting.with_pairs(plan, [respell(*one) if odd else one for one, odd in pairs])
        tables = [self._statements(key.table) for key in keys]
        dialect = dialect_named(self._database.syntax.engine.dialect or self._database.url.scheme)
        sources = tables[0].source(), tables[1].source()
        found = self._counted(Counting(plan, dialect, sources, terms.placeholders))
        if any(are_unlike) and not is_fixed:  # A plain `=` finds none of them.
            found = replace(
                found,
                lost_keys=found.keys,
                orphans=found.values,
                respelled_keys=found.keys - found.lost_keys + found.respelled_keys,
                respelled_values=found.values - found.orphans + found.respelled_values,
            )
        if not is_untyped:
            found = replace(found, child_types=_types(child), parent_types=_types(parent))
        is_whole = not any(table.is_sampled for table in tables)
        return replace(found, is_exact=is_whole, rows_exact=is_whole)

    def _counted(self, sql: Counting) -> Figures:
        for end, key, cast, query in sql.refusals():
            if refused := self._total(query, 1)[0]:
                said = f"{short_name(end.table)}.{key.column} has {refused:,} cells that fail the "
                raise _Stopped(Obstacle(f"{said}cast to {cast.name}.", "retyped"))
        found = counting.figures_from(self._counts(sql.matches()))
        may_be_respelled = counting.lenient(sql.plan) != sql.plan
        if may_be_respelled and (found.lost_keys or self._dry_run):
            found = counting.figures_from(self._counts(sql.matches(with_respelled=True)))
        if sql.plan.child.keys[0].has_many:
            rows, filled_rows = self._total(sql.listing_rows(), 2)
            found = replace(found, rows=rows, empty_rows=rows - filled_rows)
        rows, repeats = self._total(sql.parents(), 2)
        return replace(found, parent_rows=rows, idle_duplicates=max(repeats - found.duplicates, 0))

    def _end(self, key: Key) -> End:
        if key.table not in self._database.listed:
            raise _Stopped(Obstacle(f"The table {key.table} is not in its database.", "missing"))

        def found(column: KeyColumn) -> PlanColumn:
            return self._column(key.table, column.name)

        return End(
            key.table,
            tuple(map(found, key.columns)),
            in_database=True,
            layout=Layout(self._database.url.scheme),
            dates=tuple(map(found, key.dates)),
            type_key=found(key.filtered) if key.filtered else None,
        )

    def _column(self, table: str, name: str) -> PlanColumn:
        columns = self._columns(table)
        if found := column_named(name, columns, self._database.url.scheme):
            return replace(columns[found], column=name)
        raise _Stopped(Obstacle(f"{short_name(table)} has no column {name}.", "missing"))

    def _described(self, table: str) -> dict[str, PlanColumn]:
        """A table's columns, by the names that the index gives them."""
        database, said = self._database, list[str]()
        relation = database.listed[table]
        with database.transaction() as cursor:
            fields = database.fields(cursor, relation, said)
            query = Statements(database.syntax, relation).rows(fields, 0)
            schema = next(iter(list(database.batches(cursor, query, fields)))).schema
        self.warnings += [f"{table}: {warning}" for warning in said if warning == ROWS_HIDDEN]
        columns = {}
        for name, field, own in zip(column_names(schema.names), fields, schema, strict=True):
            quirks = source_quirks(own)
            type_name = (quirks.base_type or source_type(own, own.type)).lower()
            held = family_of(type_name, database.url.scheme)
            if database.syntax.engine.is_untyped and held not in ("text", "float", "float32"):
                held = "mixed"
            flags = _ANY_TEXT if held in TEXTUAL else ()
            columns[name] = PlanColumn(
                name,
                held,
                kind="text" if held in TEXTUAL else "integer",
                type=type_name,
                quirks=Quirks(flags, title=field.name, collation=quirks.collation),
                nulls=1,
                nesting=Nesting(field.name, "nested", (None,))
                if field.family == "nested"
                else None,
            )
        return columns

    def _statements(self, table: str) -> Statements:
        """As in reading it, a sample leaves a small table whole."""
        sql = self._database.statements_for(self._database.listed[table])
        if sql.share < 1:
            [rows] = self._total(sql.unsampled.row_count(FIRST_ROWS + 1), 1)
            return sql.unsampled if rows <= FIRST_ROWS and not self._dry_run else sql
        return sql

    def _total(self, query: str, width: int) -> Sequence[int]:
        return next(iter(self._counts(query)), [0] * width)

    def _counts(self, query: str) -> Sequence[Sequence[int]]:
        try:
            return self._numbers(query)
        except InvalidInput as error:
            causes = (cause for advice, cause in _CAUSES.items() if str(error).endswith(advice))
            raise _Stopped(Obstacle(next(causes, _OTHER_CAUSE))) from None

    def _send(self, query: str) -> Sequence[Sequence[int]]:
        if self._dry_run:
            self.planned.append(query)
            return []
        with self._database.transaction() as cursor:
            return self._database.numbers(cursor, query)


def _types(end: End) -> tuple[tuple[str, ...], ...]:
    return tuple(tuple(filter(None, [key_type(key.held)])) for key in end.used)
