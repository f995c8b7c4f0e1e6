"""A link between two tables as users get it, and the reply that lists them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, Self

from joinable_query.inference.candidates import Filter
from joinable_query.inference.copies import Copy
from joinable_query.inference.history import Window
from joinable_query.inference.nesting import Nesting
from joinable_query.inference.table_ids import short_name
from joinable_query.sql import queries

_PARTS: dict[str, Any] = {"filter": Filter, "window": Window, "nesting": Nesting}


@dataclass(frozen=True, slots=True)
class Relationship:
    """The child's columns refer to the parent's, which are unique. `on` is the SQL condition.

    `near_miss` names the change without which the values do not match, and which `on` makes.
    `orphans` are the child's values with no parent. They and `coverage` are estimates unless the
    link is `exact`. `row_coverage` is the share of the child's filled rows that find a parent, and
    is an estimate unless `rows_exact`.

    A `filter` picks the child's rows, a `window` picks among a parent's versions, and `nesting`
    says where the keys lie inside the child's cells. `duplicates` counts the parent's rows that
    repeat a key.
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
    filter: Filter | None = None
    window: Window | None = None
    nesting: Nesting | None = None
    duplicates: int = 0

    @property
    def sql(self) -> str:
        """A query that joins the two tables."""
        return queries.select(self.child, [self])

    @property
    def summary(self) -> str:
        """The link in one line, for a comment above its query."""
        sure = 1 if self.declared else min(self.confidence, 0.99)
        about = f"{self.child} to {self.parent}: {self.kind}, confidence {sure:.2f}"
        about += ", with orphans that only a LEFT JOIN keeps" if self.coverage < 1 else ""
        about += "" if self.exact else ", by an estimate of its coverage"
        about += f", a near miss that needs {self.near_miss}" if self.near_miss else ""
        return about + (", with DuckDB's functions for nested values" if self.nesting else "")

    @property
    def qualifiers(self) -> list[str]:
        """What it needs besides equal columns, in a few words each."""
        words = ["near miss"] if self.near_miss else []
        if self.filter:
            words.append(f"if {self.filter.column} is {self.filter.value}")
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
        return ", ".join([" → ".join(ends), *self.qualifiers, *["estimated"] * (not self.exact)])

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
        return asdict(self, dict_factory=_with_lists) | {"sql": self.sql}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The reply of an earlier release does not say what it counted, and so is not `exact`."""
        parts = {name: _built(kind, data[name]) for name, kind in _PARTS.items() if data.get(name)}
        link: Self = _built(cls, {"exact": False} | data | parts)
        return link


@dataclass(frozen=True, slots=True)
class Relationships:
    """The reply to a request for relationships, best first. It warns of links it could not test.

    `copies` are listed only on request.
    """

    relationships: list[Relationship]
    warnings: list[str] = field(default_factory=list)
    copies: list[Copy] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        more = {"warnings": self.warnings, "copies": list(map(asdict, self.copies))}
        links = [one.to_dict() for one in self.relationships]
        return {"relationships": links} | {name: one for name, one in more.items() if one}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        links = list(map(Relationship.from_dict, data["relationships"]))
        copies = [_built(Copy, one) for one in data.get("copies", [])]
        return cls(links, data.get("warnings", []), copies)


def table_labels(links: Iterable[Relationship]) -> dict[str, str]:
    """Each table's short name, or its id where another table has the same short name."""
    tables = sorted({table for link in links for table in (link.child, link.parent)})
    uses = Counter(short_name(table).casefold() for table in tables)
    return {t: short_name(t) if uses[short_name(t).casefold()] == 1 else t for t in tables}


def _with_lists(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: list(value) if isinstance(value, tuple) else value for name, value in items}


def _built(kind: Any, data: dict[str, Any]) -> Any:
    known = {one.name: data[one.name] for one in fields(kind) if one.name in data}
    return kind(**{name: tuple(v) if isinstance(v, list) else v for name, v in known.items()})
