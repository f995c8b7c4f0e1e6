"""A path between two tables as users get it, with its warnings and its SQL."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, Literal, Self

from joinable_index.keys.table_ids import short_name
from joinable_index.serialisation import Serialisable, sparse
from joinable_query.inference.nearest import NoLink
from joinable_query.relationships.link import SURE, Relationship
from joinable_query.sql.plan import NoSql, dialect_of


@dataclass(frozen=True, slots=True)
class Step(Relationship):
    """A link as a path takes it: from the child to the parent, or the other way."""

    direction: Literal["to-parent", "to-child"] = "to-parent"

    @classmethod
    def of(cls, link: Relationship, is_up: bool) -> Self:
        own = {one.name: getattr(link, one.name) for one in fields(Relationship)}
        return cls(**own, direction="to-parent" if is_up else "to-child")

    @property
    def start(self) -> str:
        return self.child if self.direction == "to-parent" else self.parent

    @property
    def end(self) -> str:
        return self.parent if self.direction == "to-parent" else self.child

    @property
    def repeats_rows(self) -> bool:
        return repeats_rows(self, self.direction == "to-parent")

    @property
    def doubts(self) -> list[str]:
        """Why the link itself may be the wrong one to take."""
        found = [self.alarm] if self.problems else []
        if self.confidence < SURE:
            child = f"{short_name(self.child)}.{','.join(self.child_columns)}"
            found.append(
                f"It is doubtful that {child} refers to {short_name(self.parent)}: the confidence "
                f"is {math.floor(round(self.confidence * 100, 6)) / 100:.2f}."
            )
        return found

    @property
    def warnings(self) -> list[str]:
        start, end = short_name(self.start), short_name(self.end)
        found = self.doubts
        if self.repeats_rows and not (self.direction == "to-parent" and self.duplicates):
            found.append(
                f"Rows repeat: each row of {start} comes out once for each of its rows in {end}"
                f"{self._fan_out()}. Sums and counts over {start} and the tables before it will "
                "be too large."
            )
        lost = self._lost_children() if self.direction == "to-parent" else self._lost_parents()
        return [*found, *(f"Rows are lost: {cause}." for cause in lost), *self.caveats]

    def to_dict(self, dialect: str | None = None) -> dict[str, Any]:
        more = {"start": self.start, "end": self.end, "repeats_rows": self.repeats_rows}
        return Relationship.to_dict(self, dialect) | more

    def _fan_out(self) -> str:
        key, *more = self.planned().child.keys
        if self.direction == "to-parent" or more or key.nesting or self.filter or not key.rows:
            return ""
        return f", which are {(key.rows - key.nulls) / max(key.size, 1):,.1f} on average"

    def _lost_children(self) -> Iterator[str]:
        child, parent = short_name(self.child), short_name(self.parent)
        if self.filter:
            yield f"{child} keeps only those whose {self.filter.column} is {self.filter.value}"
        for key in self.planned().child.keys:
            if key.has_many:
                yield f"any row of {child} whose {key.column} lists nothing is left out"
            elif key.nulls:
                yield f"{child}.{key.column} is empty in {key.nulls:,} of {key.rows:,} rows"
        if self.lost_rows:
            yield f"{self.lost_rows} in {child} find none in {parent}"
        elif self.coverage < 1:
            yield f"some rows of {child} find no row in {parent}"

    def _lost_parents(self) -> Iterator[str]:
        (ours, theirs), *more = self.planned().pairs
        child, parent = short_name(self.child), short_name(self.parent)
        is_counted = self.exact and theirs.rows == theirs.size + theirs.nulls
        if more or self.filter or self.window or self.live_rows or not is_counted:
            yield f"any row of {parent} that has none in {child} is left out"
        elif (unused := theirs.size + theirs.nulls - round(ours.size * self.coverage)) > 0:
            have = "has" if unused == 1 else "have"
            yield f"{unused:,} of the {theirs.rows:,} rows of {parent} {have} none in {child}"


@dataclass(frozen=True, slots=True)
class JoinPath(Serialisable):
    """One way to join two tables. Its SQL is in the `dialect` that was asked for, if one was.

    `returns_rows` is None where the index cannot tell. `empty_step` is the place of the step
    after which no row is left, or is likely to be.
    """

    steps: tuple[Step, ...]
    dialect: str | None = None
    returns_rows: bool | None = None
    empty_step: int | None = sparse()

    @property
    def tables(self) -> list[str]:
        return [self.steps[0].start, *(step.end for step in self.steps)]

    @property
    def bridges(self) -> list[str]:
        """The tables that it crosses between two of their parents, as in many-to-many."""
        crossed = pairwise(self.steps)
        return [
            a.end for a, b in crossed if (a.direction, b.direction) == ("to-child", "to-parent")
        ]

    @property
    def repeats_rows(self) -> bool:
        """Whether a row of the first table can come out more than once."""
        return self.returns_rows is not False and any(step.repeats_rows for step in self.steps)

    @property
    def warnings(self) -> list[str]:
        found = self._emptiness()
        if self.returns_rows is False:  # No row is there to be repeated or lost.
            return [*found, *(doubt for step in self.steps for doubt in step.doubts)]
        found += [warning for step in self.steps for warning in step.warnings]
        found += [
            f"This path pairs rows of {short_name(a.start)} and {short_name(b.end)} only because "
            f"they refer to the same row of {short_name(a.end)}."
            for a, b in pairwise(self.steps)
            if (a.direction, b.direction) == ("to-parent", "to-child")
            and repeats_rows(a, is_up=False)
            and b.repeats_rows
        ]
        return list(dict.fromkeys(found))

    @property
    def sql(self) -> str | None:
        return self._query()[0]

    @property
    def no_sql(self) -> str | None:
        return self._query()[1]

    def sql_for(self, dialect: str) -> str:
        """Raises `NoSql` where no query would give the right rows."""
        from joinable_query.sql import queries

        return queries.select(self.steps[0].start, self.steps, dialect)

    def to_dict(self) -> dict[str, Any]:
        names = "tables", "bridges", "repeats_rows", "warnings"
        said = {name: getattr(self, name) for name in names}
        return (
            said
            | dict(zip(("sql", "no_sql"), self._query(), strict=True))
            | Serialisable.to_dict(self)
        )

    def _emptiness(self) -> list[str]:
        if self.empty_step is None:
            return []
        step = self.steps[self.empty_step]
        start, end = short_name(step.start), short_name(step.end)
        rows = f"row of {start} that it reaches" if self.empty_step else f"row of {start}"
        if self.returns_rows is False:
            return [f"It returns no rows: no {rows} has one in {end}."]
        return [f"It may return no rows: by an estimate, no {rows} has one in {end}."]

    def _query(self) -> tuple[str | None, str | None]:
        ends = [end for plan in map(Step.planned, self.steps) for end in (plan.child, plan.parent)]
        try:
            return self.sql_for(self.dialect or dialect_of(ends)), None
        except NoSql as error:
            return None, str(error)


@dataclass(frozen=True, slots=True)
class JoinPaths(Serialisable):
    """Where there is no path, `no_link` says why two of the tables have no link."""

    paths: list[JoinPath]
    no_link: NoLink | None = sparse()


def repeats_rows(link: Relationship, is_up: bool) -> bool:
    """Whether a row can find several across a link, taken towards its parent or the other way."""
    plan = link.planned()
    if is_up:
        return bool(link.duplicates) or any(key.has_many for pair in plan.pairs for key in pair)
    key, *more = plan.child.keys
    if key.rows and not (more or key.nesting or key.near_miss):
        return key.rows - key.nulls > key.size
    return link.kind == "many-to-one" or bool(key.twins)
