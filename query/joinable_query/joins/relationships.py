"""How tables join: which columns refer to which keys, how surely, and why."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from joinable_index.definition import MOST_KEY_VALUES
from joinable_index.limits import LEAST_CONFIDENCE, checked_number
from joinable_index.sketches.vocabulary import vocabulary
from joinable_index.store import Store
from joinable_index.store.catalogue import tables_named
from joinable_query.clues.names import short_name
from joinable_query.joins import sql
from joinable_query.joins.columns import Column, Table, read_tables
from joinable_query.joins.composite import CompositeLink, composite_links
from joinable_query.joins.coverage import Coverage, coverage_of
from joinable_query.joins.declared import DeclaredLink, declared_links
from joinable_query.joins.evidence import Link, probability
from joinable_query.joins.links import candidate_links, chosen, untested_pairs
from joinable_query.joins.near_links import NearLink, near_links
from joinable_query.joins.reasons import composite_reasons, reasons_of
from joinable_query.search.options import checked_names

_SURE = 0.8
_NEARLY_AS_SURE = 0.05
_MOST_WARNINGS = 20
# What the reply of an earlier release leaves out.
_UNSAID = {"declared": False, "exact": False, "rows_exact": False}


@dataclass(frozen=True, slots=True)
class Relationship:
    """The child's columns refer to the parent's, which are unique. `on` is the SQL condition.

    `near_miss` names the change without which the values do not match, and which `on` makes.
    `orphans` are the child's values with no parent. They and `coverage` are estimates unless the
    link is `exact`. `row_coverage` is the share of the child's filled rows that find a parent, and
    is an estimate unless `rows_exact`.
    """

    child: str
    child_columns: tuple[str, ...]
    parent: str
    parent_columns: tuple[str, ...]
    confidence: float
    coverage: float
    kind: Literal["many-to-one", "one-to-one"]
    reasons: tuple[str, ...]
    on: str
    near_miss: str | None = None
    declared: bool = False
    orphans: int | None = None
    exact: bool = True
    row_coverage: float | None = None
    rows_exact: bool = False

    @property
    def sql(self) -> str:
        """A query that joins the two tables."""
        return sql.select(self.child, [self])

    @property
    def label(self) -> str:
        """The columns, for a diagram."""
        ends = dict.fromkeys(map(", ".join, (self.child_columns, self.parent_columns)))
        return (
            " → ".join(ends)
            + (", near miss" if self.near_miss else "")
            + ("" if self.exact else ", estimated")
        )

    @property
    def lost_rows(self) -> str | None:
        """The share of the child's filled rows that an inner join would lose, if any, in words."""
        if self.row_coverage is None or self.row_coverage == 1:
            return None
        if (percent := 100 * (1 - self.row_coverage)) < 1:
            return "under 1% of rows"
        shown = min(round(percent), 99) if self.row_coverage else 100
        return f"{'' if self.rows_exact else 'about '}{shown}% of rows"

    def to_dict(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in (*self.__slots__, "sql")}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in fields.items()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        fields: list[Any] = [(_UNSAID | data).get(name) for name in cls.__slots__]
        return cls(*(tuple(v) if isinstance(v, list) else v for v in fields))  # type: ignore[arg-type]


@dataclass(frozen=True, slots=True)
class Relationships:
    """The reply to a request for relationships, best first. It warns of links it could not test."""

    relationships: list[Relationship]
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        links = [one.to_dict() for one in self.relationships]
        return {"relationships": links} | ({"warnings": self.warnings} if self.warnings else {})

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(
            list(map(Relationship.from_dict, data["relationships"])), data.get("warnings", [])
        )


def table_labels(links: Iterable[Relationship]) -> dict[str, str]:
    """Each table's short name, or its id where another table has the same short name."""
    tables = sorted({table for link in links for table in (link.child, link.parent)})
    uses = Counter(short_name(table).casefold() for table in tables)
    return {t: short_name(t) if uses[short_name(t).casefold()] == 1 else t for t in tables}


def relationships(
    store: Store, tables: Iterable[str] | None = None, least_confidence: float = LEAST_CONFIDENCE
) -> Relationships:
    least = checked_number(least_confidence, "least_confidence", 0, 1)
    names = None if tables is None else tables_named(store, sorted(checked_names(tables, "tables")))
    return relationships_among(store, read_tables(store, names), least)


def relationships_among(
    store: Store, tables: Sequence[Table], least: float, around: str | None = None
) -> Relationships:
    """With `around`, only those from and to that table."""
    links = _links_among(store, tables, least)
    linked = {(one.child, one.child_columns) for one in links}
    untested = [
        (one.child, one.child_columns, one.parent, one.parent_columns)
        for one in links
        if one.declared and one.orphans is None
    ]
    untested += [
        (child.table.id, (child.name,), parent.table.id, (parent.name,))
        for child, parent in untested_pairs([c for table in tables for c in table.columns])
        if (child.table.id, (child.name,)) not in linked
    ]
    warnings = [_untested(*ends) for ends in untested if around in (None, ends[0], ends[2])]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [
            f"{len(warnings) - _MOST_WARNINGS:,} more links could not be tested."
        ]
    return Relationships(
        [one for one in links if around in (None, one.child, one.parent)], warnings
    )


def _untested(child: str, columns: Sequence[str], parent: str, keys: Sequence[str]) -> str:
    link = f"The link from {child} ({', '.join(columns)}) to {parent} ({', '.join(keys)})"
    if len(columns) > 1:
        return f"{link} could not be tested, since its database did not count its orphans."
    return (
        f"{link} could not be tested, since the index keeps only a sample of the parent. "
        f"The default profile and keep hold a key of up to {MOST_KEY_VALUES:,} values whole."
    )


def _links_among(store: Store, tables: Sequence[Table], least: float) -> list[Relationship]:
    singles = single_links(store, tables)
    composites = _needed(composite_links(tables), singles)
    # A nearly unique column gives way to the whole key of which it is a part.
    parts = {
        pair
        for link in composites
        if link.odds > 0
        for pair in zip(link.children, link.parents, strict=True)
    }
    near = _better(near_links(tables, singles), singles)
    replaced = {one.child for one in near if _rounded(one.confidence) >= least}
    found = [
        _single(link, sure)
        for link, sure in singles
        if _rounded(sure) >= least and (link.child, link.parent) not in parts
        if link.child not in replaced
    ]
    found += [_near_miss(one) for one in near if _rounded(one.confidence) >= least]
    found += [one for one in map(_composite, composites) if one.confidence >= least]
    declared = list(map(_declared, declared_links(tables)))
    settled = {(one.child, frozenset(one.child_columns)) for one in declared}
    ends = {frozenset(_ends(one)) for one in declared}
    found = declared + [
        one
        for one in found
        if (one.child, frozenset(one.child_columns)) not in settled
        and frozenset(_ends(one)) not in ends
    ]
    return sorted(
        found, key=lambda r: (-r.confidence, not r.declared, r.child, r.child_columns, r.parent)
    )


def single_links(store: Store, tables: Sequence[Table]) -> list[tuple[Link, float]]:
    columns = [column for table in tables for column in table.columns]
    return chosen(candidate_links(columns, vocabulary(store.definition.hashing).sentinels))


def _single(link: Link, confidence: float) -> Relationship:
    ends = (link.child,), (link.parent,)
    coverage = coverage_of(link.child, link.parent, link.shared, link.exact)
    unique = bool(link.child.unique and link.parent.unique)
    return _relationship(*ends, confidence, coverage, unique, reasons_of(link))


def _declared(link: DeclaredLink) -> Relationship:
    unique = any(column.unique for column in link.children)
    one = _relationship(link.children, link.parents, 1.0, link.coverage, unique, link.reasons)
    on = sql.declared_condition(one.child, one.child_columns, one.parent, one.parent_columns)
    return replace(one, on=on, declared=True)


def _ends(link: Relationship) -> list[tuple[str, frozenset[str]]]:
    return [
        (link.child, frozenset(link.child_columns)),
        (link.parent, frozenset(link.parent_columns)),
    ]


def _better(near: list[NearLink], singles: list[tuple[Link, float]]) -> list[NearLink]:
    """A near miss must be about as sure as the link that its child has as written."""
    best = {link.child: sure for link, sure in sorted(singles, key=lambda one: one[1])}
    return [one for one in near if one.confidence >= best.get(one.child, 0) - _NEARLY_AS_SURE]


def _near_miss(near: NearLink) -> Relationship:
    link = _single(near.link, near.confidence)
    why = f"A near miss: {near.written:.0%} of the values match as written, and more after "
    reasons = (f"{why}{near.change}.", *link.reasons)
    on = sql.loose_condition(near.child, near.parent, near.link.child.loose, near.link.parent.loose)
    return replace(link, reasons=reasons, on=on, near_miss=near.change)


def _composite(link: CompositeLink) -> Relationship:
    figures = probability(link.odds), link.coverage
    return _relationship(
        link.children, link.parents, *figures, link.unique, composite_reasons(link)
    )


def _needed(links: list[CompositeLink], singles: list[tuple[Link, float]]) -> list[CompositeLink]:
    """Not where one column joins the two tables by itself, nor where paired columns disagree."""
    keys = {
        link.child: link.parent for link, sure in singles if sure >= _SURE and link.parent.unique
    }

    def fits(child: Column, parent: Column) -> bool:
        if not (key := keys.get(child)):
            return True
        theirs = keys.get(parent, key)
        return key.table is not parent.table and keys.get(key, key) is keys.get(theirs, theirs)

    return [link for link in links if all(map(fits, link.children, link.parents))]


def _relationship(
    children: Sequence[Column],
    parents: Sequence[Column],
    confidence: float,
    coverage: Coverage,
    unique: bool,
    reasons: Iterable[str],
) -> Relationship:
    return Relationship(
        children[0].table.id,
        tuple(column.name for column in children),
        parents[0].table.id,
        tuple(column.name for column in parents),
        _rounded(confidence),
        coverage.values,
        "one-to-one" if unique else "many-to-one",
        tuple(reasons),
        sql.condition(children, parents),
        orphans=coverage.orphans,
        exact=coverage.is_exact,
        row_coverage=coverage.rows,
        rows_exact=coverage.rows_exact,
    )


def _rounded(confidence: float) -> float:
    return round(confidence, 4)
