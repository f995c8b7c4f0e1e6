"""All that it takes to write a link's SQL or to run its join, without the index."""

from dataclasses import dataclass

from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import TableId
from joinable_index.serialisation import Serialisable, sparse
from joinable_index.values.storage import Layout, Quirks
from joinable_query.inference.nesting import Nesting

# The types whose cells are text, or must be made text to be compared.
TEXTUAL = frozenset({"text", "untyped", "mixed", "other"})
UUID_SHAPE = "00000000-0000-0000-0000-000000000000"
NUMBERS = frozenset({"integer", "decimal", "money", "float", "float32"})
# One query of these may join the databases or catalogues of a server.
SPANNING = ("mysql", "trino", "snowflake")

_DIALECTS = {"postgresql": "postgres", "mssql": "tsql", "awsathena": "athena"}


class NoSql(InvalidInput):
    """No SQL would give a link's rows. It is made with the cause, as a clause."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"It has no SQL, since {cause}. `joinable join` gives its rows.")


@dataclass(frozen=True, slots=True)
class Change:
    """What a near miss does to one end: `loose`, `float`, `digits` or `head`.

    `chars` is the length of the prefix that a loose form drops, or of the head that is kept.
    """

    how: str
    chars: int = sparse(0)
    marks: str = sparse("")
    zeros: bool = sparse(False)


@dataclass(frozen=True, slots=True)
class Key:
    """A column of a link. `held` is the family of its type, and `type` the source's own name.

    `twins` counts the cells that differ as they are written and are one value to the index.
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
    change: Change | None = sparse()

    def has(self, *flags: str) -> bool:
        """Whether it has any of these quirks."""
        return any(flag in self.quirks.flags for flag in flags)

    @property
    def has_many(self) -> bool:
        return bool(self.nesting and self.nesting.has_many)


@dataclass(frozen=True, slots=True)
class End:
    """A table of a link. `dates` are the columns of a window, and `type_key` that of a filter."""

    table: str
    keys: tuple[Key, ...]
    source: str = sparse("")
    schema: str = sparse("")
    name: str = ""
    in_database: bool = sparse(False)
    layout: Layout = Layout()  # noqa: RUF009 (It is immutable.)
    dates: tuple[Key, ...] = sparse(())
    type_key: Key | None = sparse()

    @property
    def parts(self) -> TableId:
        return TableId(self.source, self.name, self.in_database, self.schema)

    @property
    def engine(self) -> str:
        """The dialect of the database that holds it, or nothing."""
        return _DIALECTS.get(self.layout.format, self.layout.format) * self.in_database

    @property
    def used(self) -> tuple[Key, ...]:
        return (*self.keys, *self.dates, *filter(None, [self.type_key]))


@dataclass(frozen=True, slots=True)
class Plan(Serialisable):
    """What SQL needs to know of a link.

    With `as_written` the database compares the keys itself, as it does for a declared key.
    """

    child: End
    parent: End
    type_value: str = sparse("")
    includes_end: bool = sparse(False)
    keep_case: bool = sparse(False)
    as_written: bool = sparse(False)

    @property
    def pairs(self) -> list[tuple[Key, Key]]:
        return list(zip(self.child.keys, self.parent.keys, strict=True))

    @property
    def is_near_miss(self) -> bool:
        return any(key.change for pair in self.pairs for key in pair)


# Where this share of a parent's keys have a twin, that is by design, as in ids of base 62.
_DESIGNED_TWINS = 0.02


def is_exact(child: Key, parent: Key) -> bool:
    """Whether the keys are matched exactly as they are written, since their case counts."""
    are_alike = child.case == parent.case == "mixed" and not (child.change or parent.change)
    return are_alike and parent.twins > _DESIGNED_TWINS * parent.size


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
