"""All that it takes to write a link's SQL or to run its join, without the index."""

from dataclasses import dataclass, replace

from joinable_index.decisions import Decision
from joinable_index.errors import InvalidInput
from joinable_index.keys.key import KeyColumn, LiveRows
from joinable_index.keys.steps import KeyStep, path_in
from joinable_index.keys.table_ids import TableId
from joinable_index.keys.terms import Side, Terms
from joinable_index.keys.types import key_type
from joinable_index.serialisation import Serialisable, sparse
from joinable_index.values.storage import Layout, Quirks
from joinable_query.inference.nesting import Nesting

# The types whose cells are text, or must be made text to be compared.
TEXTUAL = frozenset({"text", "untyped", "mixed", "other"})
UUID_SHAPE = "00000000-0000-0000-0000-000000000000"
FLOAT32_DIGITS = 7.2  # As a logarithm. Up to there it holds every integer.
# One query of these may join the databases or catalogues of a server.
SPANNING = ("mysql", "trino", "snowflake")

_DIALECTS = {"postgresql": "postgres", "mssql": "tsql", "awsathena": "athena"}


class NoSql(InvalidInput):
    """No SQL would give a link's rows. It is made with the cause, as a clause."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"It has no SQL, since {cause}. `joinable join` gives its rows.")
        self.cause = cause


@dataclass(frozen=True, slots=True)
class PlanColumn:
    """A column of a link. `held` is the family of its type, and `type` the source's own name.

    `twins` counts the cells that differ as they are written and are one value to the index, and
    `twins_apart` is as in `Key`. `steps` are all that it takes, of which a `near_miss` has some.
    """

    column: str
    held: str = "untyped"
    kind: str = "text"
    case: str = "none"
    type: str = sparse("")
    quirks: Quirks = Quirks()  # noqa: RUF009 (It is immutable.)
    size: int = sparse(0)
    rows: int = sparse(0)
    nulls: int = sparse(0)
    twins: int = sparse(0)
    digits: float = sparse(0.0)
    nesting: Nesting | None = sparse()
    near_miss: tuple[KeyStep, ...] = sparse(())
    steps: tuple[KeyStep, ...] = sparse(())
    twins_apart: bool = sparse(False)

    def has(self, *flags: str) -> bool:
        """Whether it has any of these quirks."""
        return any(flag in self.quirks.flags for flag in flags)

    @property
    def has_many(self) -> bool:
        return bool(self.nesting and self.nesting.has_many)

    @property
    def in_terms(self) -> KeyColumn:
        """What a link's terms fix of it."""
        return KeyColumn(self.column, key_type(self.held, self.type), self.steps)

    def under(self, column: KeyColumn) -> "PlanColumn":
        """The column with the steps that some terms give it, in place of its own."""
        nesting, first = self.nesting, column.steps[0] if column.steps else None
        if first and first.unpacks and first not in self.steps:
            top, path = (nesting.column, nesting.path) if nesting else (self.title, ())
            if first.name == "json":
                nesting = Nesting(top, "json", (*path, *path_in(first.argument)))
            else:
                nesting = Nesting(top, "list", path, first.argument)
        return replace(self, nesting=nesting, steps=column.steps)

    @property
    def title(self) -> str:
        """The name of the column that holds it, in its source."""
        return self.nesting.column if self.nesting else self.quirks.title or self.column


@dataclass(frozen=True, slots=True)
class End:
    """A table of a link. `dates` are the columns of a window, and `type_key` that of a filter."""

    table: str
    keys: tuple[PlanColumn, ...]
    source: str = sparse("")
    schema: str = sparse("")
    name: str = ""
    in_database: bool = sparse(False)
    layout: Layout = Layout()  # noqa: RUF009 (It is immutable.)
    dates: tuple[PlanColumn, ...] = sparse(())
    type_key: PlanColumn | None = sparse()

    @property
    def parts(self) -> TableId:
        return TableId(self.source, self.name, self.in_database, self.schema)

    @property
    def engine(self) -> str:
        """The dialect of the database that holds it, or nothing."""
        return _DIALECTS.get(self.layout.format, self.layout.format) * self.in_database

    @property
    def used(self) -> tuple[PlanColumn, ...]:
        return (*self.keys, *self.dates, *filter(None, [self.type_key]))

    @property
    def in_terms(self) -> Side:
        columns = {key.column: key.in_terms for key in self.used[::-1]}
        telling = (column for _, column in sorted(columns.items()) if column.type or column.steps)
        return Side(tuple(telling), self.layout.options)

    def under(self, side: Side) -> "End":
        keys, dates = (
            tuple(key.under(side.column(key.column)) for key in own)
            for own in (self.keys, self.dates)
        )
        kind = self.type_key and self.type_key.under(side.column(self.type_key.column))
        return replace(self, keys=keys, dates=dates, type_key=kind)


@dataclass(frozen=True, slots=True)
class Plan(Serialisable):
    """What SQL needs to know of a link.

    With `as_written` the database compares the keys itself, as it does for a declared key.
    `placeholders` are those that the child has and the parent lacks. The child's `type_key` must
    have the `type_value`, and the parent's is the column of its `live_rows`. A route that
    only `join` can follow has the cause in `no_sql`.
    """

    child: End
    parent: End
    type_value: str = sparse("")
    includes_end: bool = sparse(False)
    keep_case: bool = sparse(False)
    as_written: bool = sparse(False)
    placeholders: tuple[str, ...] = sparse(())
    live_rows: LiveRows | None = sparse()
    no_sql: str = sparse("")

    @classmethod
    def of(cls, link: Decision, child: End, parent: End) -> "Plan":
        """The plan of a link between these ends, before its steps are chosen."""
        terms = link.terms or Terms()
        value = link.filter.value if link.filter else ""
        includes_end = bool(terms.window and terms.window.includes_end)
        return cls(child, parent, value, includes_end, live_rows=terms.live_rows)

    @property
    def pairs(self) -> list[tuple[PlanColumn, PlanColumn]]:
        return list(zip(self.child.keys, self.parent.keys, strict=True))

    def under(self, terms: Terms) -> "Plan":
        """The plan with the steps that these terms fix, whatever its columns need today."""
        parent = self.parent.under(terms.parent)
        keys = (replace(k, twins_apart=terms.twins_apart and bool(k.steps)) for k in parent.keys)
        child, parent = self.child.under(terms.child), replace(parent, keys=tuple(keys))
        is_same = [k.steps for k in (*child.keys, *parent.keys)] == [
            k.steps for k in (*self.child.keys, *self.parent.keys)
        ]
        return replace(self, child=child, parent=parent, as_written=self.as_written and is_same)


# Where this share of a parent's keys have a twin, that is by design, as in ids of base 62.
_DESIGNED_TWINS = 0.02
_STRAY_TWINS = 3  # So few are slips, however short the table.


def is_exact(child: PlanColumn, parent: PlanColumn) -> bool:
    """Whether the keys are matched exactly as they are written, since their case counts."""
    are_alike = child.case == parent.case == "mixed" and not (child.near_miss or parent.near_miss)
    return are_alike and parent.twins > max(_DESIGNED_TWINS * parent.size, _STRAY_TWINS)


def dialect_of(ends: list[End]) -> str:
    """The dialect of the database that has all these tables, or else DuckDB's, which can attach
    any.
    """
    engines, sources = {end.engine for end in ends}, {end.source for end in ends}
    servers = {end.parts.server for end in ends}
    places = {"postgres": sources, "sqlite": {""}} | dict.fromkeys(SPANNING, servers)
    if (engine := engines.pop()) and engine not in places and "://" in ends[0].source:
        from sqlglot.dialects import DIALECT_MODULE_NAMES

        places |= {engine: sources} if engine in DIALECT_MODULE_NAMES else {}
    return engine if not engines and len(places.get(engine, ())) == 1 else "duckdb"
