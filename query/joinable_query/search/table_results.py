"""What a table search returns."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

from joinable_query.search.results import Hit

Direction = Literal["refers-to", "referred-by", "shares"]


@dataclass(slots=True)
class ColumnPair:
    """One of the query's columns, and a column that it matches.

    The query's column `refers-to` the hit's key, or is `referred-by` the hit, or just `shares`
    values with it. `coverage` is the share of the referring column's values in the other,
    and is an estimate unless it is `exact`.
    """

    column: str
    hit: Hit
    trivial: bool
    direction: Direction = "shares"
    coverage: float = 0.0
    reasons: list[str] = field(default_factory=list)
    exact: bool = False

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__} | {"hit": self.hit.to_dict()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        fields = {name: data[name] for name in cls.__slots__ if name in data}
        fields["hit"] = Hit.from_dict(data["hit"])
        return cls(**fields)


@dataclass(slots=True)
class TableMatch:
    """`evidence` grows with the odds of the best pair and with the query's rows that it covers.

    `editions` are the lesser matches among the other days, versions or copies of this table.
    """

    table: str
    evidence: float
    pairs: list[ColumnPair]
    editions: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        pairs = [pair.to_dict() for pair in self.pairs]
        return {name: getattr(self, name) for name in self.__slots__} | {"pairs": pairs}


@dataclass(slots=True)
class TableResult:
    """`total` counts lines before the limit; `hidden`, those left out as only chance matches."""

    tables: list[TableMatch]
    total: int
    hidden: int
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {
            "tables": [table.to_dict() for table in self.tables],
            "total": self.total,
            "hidden": self.hidden,
            "warnings": self.warnings,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        tables = [
            TableMatch(one["table"], one["evidence"], pairs, one.get("editions", []))
            for one in data["tables"]
            for pairs in [list(map(ColumnPair.from_dict, one["pairs"]))]
        ]
        return cls(tables, data["total"], data["hidden"], data["warnings"])
