"""A link between two tables as users get it, and the reply that lists them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal, Self

from joinable_index.decisions import Decider, Ends
from joinable_index.keys.key import Filter, LiveRows, Window
from joinable_index.keys.table_ids import short_name
from joinable_index.serialisation import Serialisable, sparse
from joinable_query.inference.copies import Copy
from joinable_query.inference.nearest import NoLink
from joinable_query.inference.nesting import Nesting
from joinable_query.model.evidence import Evidence, Rename, TableChange
from joinable_query.model.figures import Problem
from joinable_query.sql.plan import NoSql, Plan, dialect_of, is_exact
from joinable_query.sql.planning import bare_plan

Kind = Literal["many-to-one", "one-to-one"]
Status = Literal["inferred", "declared", "confirmed"]

# An inferred link of this confidence is watched from then on.
SURE = 0.9
# Less sure links are most of all candidates and hardly ever right, so they are found on request.
LEAST_LIKELY = 0.01

_READER = ContextVar("reader", default="anyone")


@dataclass(frozen=True, slots=True)
class Rival:
    """Another parent that a link's child may have."""

    parent: str
    parent_columns: tuple[str, ...]
    confidence: float
    coverage: float


@dataclass(frozen=True, slots=True)
class Sent:
    sql: str | None
    no_sql: str | None = None
    dialect: str | None = None
    caveats: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Relationship(Serialisable):
    """The child's columns refer to the parent's, which are unique. `on` is the SQL condition.

    `near_miss` names the change without which the values do not match, and which `on` makes.
    `orphans` are the child's values with no parent. They and `coverage` are estimates unless the
    link is `exact`. `row_coverage` is the share of the child's filled rows that find a parent, and
    is an estimate unless `rows_exact`.

    A `filter` picks the child's rows, `live_rows` the parent's, a `window` picks among a parent's
    versions, and `nesting` says where the keys lie inside the child's cells. `duplicates` counts
    the parent's rows that repeat a key, of those that are picked. A link is `sampled` if its
    figures rest on a part of either table.

    A link with `problems` is broken, and its `findings` say by how much. Its `evidence` has the
    rows at fault, and its `changes` and `renames` what has become of its tables. One that could not
    be measured says why in `unchecked`. A link that is asked as a question has its `rivals`, and
    the number of columns that the answer `settles`.

    Where no SQL would give its rows, `sql` is None and `no_sql` says why. `on` is then None too,
    unless the tables need only be loaded first.
    """

    child: str
    child_columns: tuple[str, ...]
    parent: str
    parent_columns: tuple[str, ...]
    confidence: float
    coverage: float
    kind: Kind
    reasons: tuple[str, ...]
    on: str | None
    near_miss: str | None = None
    declared: bool = False
    orphans: int | None = None
    exact: bool = True
    row_coverage: float | None = None
    rows_exact: bool = False
    filter: Filter | None = None
    window: Window | None = None
    nesting: Nesting | None = None
    duplicates: int = 0
    status: Status = "inferred"
    confirmed_by: Decider | None = sparse()
    problems: tuple[Problem, ...] = field(default=(), compare=False)
    findings: tuple[str, ...] = sparse((), compare=False)
    broken_since_ms: int | None = sparse(compare=False)
    evidence: tuple[Evidence, ...] = sparse((), compare=False)
    changes: tuple[TableChange, ...] = sparse((), compare=False)
    renames: tuple[Rename, ...] = sparse((), compare=False)
    unchecked: str | None = sparse(compare=False)
    sampled: bool = sparse(False)
    rivals: tuple[Rival, ...] = sparse((), compare=False)
    settles: int = sparse(0, compare=False)
    live_rows: LiveRows | None = sparse()
    plan: Plan | None = sparse(compare=False, repr=False)
    # A link that came without its plan keeps the SQL that came with it.
    sent: Sent | None = sparse(compare=False, repr=False)

    @property
    def ends(self) -> Ends:
        return Ends.of(self)

    @property
    def is_unused(self) -> bool:
        """Whether it is a declared key whose child has no value yet, and so nothing to watch."""
        return self.declared and self.exact and self.row_coverage is None and self.orphans == 0

    @property
    def has_keys(self) -> bool:
        """Whether both of its ends are there, with something to join."""
        return "missing" not in self.problems and (
            "empty" not in self.problems or bool(self.coverage)
        )

    @property
    def shown_confidence(self) -> float:
        """An inference is never shown as certain."""
        return 1 if self.declared or self.status == "confirmed" else min(self.confidence, 0.99)

    @property
    def dialect(self) -> str:
        """The dialect of `on` and `sql`, by sqlglot's name."""
        if self.sent and self.sent.dialect:
            return self.sent.dialect
        plan = self.planned()
        return dialect_of([plan.child, plan.parent])

    @property
    def sql(self) -> str | None:
        """A query that joins the two tables."""
        return self._query()[0]

    @property
    def no_sql(self) -> str | None:
        return self._query()[1]

    @property
    def problem_sql(self) -> str | None:
        """For a broken link, a query that lists the rows at fault. `evidence` has any others."""
        return self.evidence[0].sql if self.evidence else None

    @property
    def problem_rows(self) -> int | None:
        """How many rows `problem_sql` lists, unless they were only estimated."""
        return self.evidence[0].rows if self.evidence else None

    def sql_for(self, dialect: str) -> str:
        """The query in another dialect. Raises `NoSql` where none would give the right rows."""
        return _select(self, self.plan, dialect)

    def planned(self) -> Plan:
        return self.plan or bare_plan(
            Ends(self.child, self.child_columns, self.parent, self.parent_columns)
        )

    @property
    def caveats(self) -> list[str]:
        """Why its join may give more or fewer rows than `row_coverage` suggests."""
        if self.sent and self.sent.dialect:
            return list(self.sent.caveats)
        parent, found = short_name(self.parent), []
        if self.duplicates:
            rows = "1 row" if self.duplicates == 1 else f"{self.duplicates:,} rows"
            found.append(f"{parent} repeats a key in {rows}, so the join repeats rows.")
        for ours, theirs in self.plan.pairs if self.plan and not self.plan.as_written else ():
            if theirs.twins and is_exact(ours, theirs):
                found.append(f"Case counts, since keys of {parent} differ only in that.")
            elif theirs.twins_apart:
                found.append(
                    f"Some keys of {parent} differ only in their spelling. Each of those is "
                    "matched only as it is written."
                )
        if self.live_rows:
            found.append(f"Only the rows of {parent} whose {self.live_rows} are joined.")
        if self.window:
            found.append(f"A row is lost if no version in {parent} was valid at its time.")
        return list(dict.fromkeys(found))

    def _query(self, dialect: str | None = None) -> tuple[str | None, str | None]:
        if self.sent and dialect in (None, self.dialect):
            return self.sent.sql, self.sent.no_sql
        try:
            return self.sql_for(dialect or self.dialect), None
        except NoSql as error:
            return None, str(error)

    @property
    def summary(self) -> str:
        """The link in one line, for a comment above its query."""
        sure = self.shown_confidence
        about = f"{self.child} to {self.parent}: {self.kind}, confidence {sure:.2f}"
        about += f", broken ({', '.join(self.problems)})" if self.problems else ""
        about += ", with orphans that only a LEFT JOIN keeps" if self.coverage < 1 else ""
        about += "" if self.exact else ", by an estimate of its coverage"
        about += f", a near miss that needs {self.near_miss}" if self.near_miss else ""
        about += ", with a row for each item" if self.nesting and self.nesting.has_many else ""
        return " ".join([f"{about}.", *self.caveats])

    @property
    def alarm(self) -> str:
        """What is wrong with a broken link, in whole sentences."""
        ends = Ends(self.child, self.child_columns, self.parent, self.parent_columns)
        return " ".join([f"The link from {ends} is broken.", *self.findings])

    @property
    def qualifiers(self) -> list[str]:
        """What it needs besides equal columns, in a few words each."""
        words = ["near miss"] if self.near_miss else []
        words += ["sampled"] * self.sampled
        if self.filter:
            words.append(f"if {self.filter.column} is {self.filter.value}")
        if self.live_rows:
            words.append(f"parent's {self.live_rows}")
        if self.window:
            words.append(f"as of {self.window.at}" if self.window.at else "current version")
        if (nesting := self.nesting) and nesting.form == "json":
            words.append(f"JSON {'.'.join(step or '*' for step in nesting.path)}")
        elif nesting and nesting.has_many:
            words.append("list")
        return words

    @property
    def label(self) -> str:
        """The columns, for a diagram."""
        ends = dict.fromkeys(map(", ".join, (self.child_columns, self.parent_columns)))
        marks = ["estimated"] * (not self.exact and not self.sampled) + ["broken"] * bool(
            self.problems
        )
        return ", ".join([" → ".join(ends), *self.qualifiers, *marks])

    @property
    def lost_rows(self) -> str | None:
        """The share of the child's filled rows that an inner join would lose, if any, in words."""
        if self.row_coverage is None or self.row_coverage == 1:
            return None
        if (percent := 100 * (1 - self.row_coverage)) < 1:
            return "under 1% of rows"
        shown = min(round(percent), 99) if self.row_coverage else 100
        return f"{'' if self.rows_exact else 'about '}{shown}% of rows"

    def to_dict(self, dialect: str | None = None) -> dict[str, Any]:
        """The link as JSON.

        With a `dialect`, `sql` is in that, and `on` stays in the link's own.
        """
        found, reader = Serialisable.to_dict(self), _READER.get()
        found.pop("sent", None)
        if reader in ("anyone", "page"):
            found.pop("plan", None)
        if self.problems and reader != "store":
            found |= {"problem_sql": self.problem_sql, "problem_rows": self.problem_rows}
        if reader in ("store", "page"):
            return found
        sql, no_sql = self._query(dialect)
        said = {"no_sql": no_sql, "caveats": self.caveats}
        found |= {"sql": sql, "dialect": dialect or self.dialect}
        return found | {name: value for name, value in said.items() if value}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The reply of an earlier release does not say what it counted, and so is not `exact`."""
        earlier = {"exact": False, "status": "declared" if data.get("declared") else "inferred"}
        sent = {"sent": data} if "sql" in data and "plan" not in data else {}
        return super(Relationship, cls).from_dict(earlier | data | sent)


@lru_cache(2**14)
def _select(link: Relationship, _: Plan | None, dialect: str) -> str:
    """A server gives the same links again and again. Equal links may differ in their plans."""
    from joinable_query.sql import queries

    return queries.select(link.child, [link], dialect)


@dataclass(frozen=True, slots=True)
class Relationships(Serialisable):
    """The reply to a request for relationships, best first. It warns of links it could not test.

    `broken` has the watched links that are broken, listed or not. `copies` come only on request.
    Where two tables were asked about and have no link, `no_link` says why.
    """

    relationships: list[Relationship]
    warnings: list[str] = sparse(list)
    copies: list[Copy] = sparse(list)
    broken: list[Relationship] = sparse(list)
    no_link: NoLink | None = sparse()

    @property
    def unlisted(self) -> list[Relationship]:
        """The broken links that are no longer among the relationships."""
        listed = {link.ends for link in self.relationships if link.problems}
        return [link for link in self.broken if link.ends not in listed]


@contextmanager
def with_plans(reader: Literal["client", "store", "page"]) -> Iterator[None]:
    """Meanwhile a link's JSON has its plan, which only our own code has use for."""
    token = _READER.set(reader)
    try:
        yield
    finally:
        _READER.reset(token)


def without_sql() -> AbstractContextManager[None]:
    """Meanwhile a link's JSON has no SQL. A client still gets the plan to write it from."""
    return with_plans("page" if _READER.get() == "anyone" else "store")


def in_order(links: Iterable[Relationship]) -> list[Relationship]:
    """The surest first."""
    return sorted(links, key=lambda r: (-r.confidence, r.status == "inferred", *r.ends))


def table_labels(links: Iterable[Relationship]) -> dict[str, str]:
    return labels_of(table for link in links for table in (link.child, link.parent))


def labels_of(ids: Iterable[str]) -> dict[str, str]:
    """Each table's short name, or its id where another table has the same short name."""
    tables = sorted(set(ids))
    uses = Counter(short_name(table).casefold() for table in tables)
    return {t: short_name(t) if uses[short_name(t).casefold()] == 1 else t for t in tables}
