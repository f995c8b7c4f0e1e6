"""What a table search returns."""

from dataclasses import dataclass, field
from typing import Literal

from joinable_index.serialisation import Serialisable
from joinable_query.search.results import Hit

Direction = Literal["refers-to", "referred-by", "shares"]


@dataclass(slots=True)
class ColumnPair(Serialisable):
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


@dataclass(slots=True)
class TableMatch(Serialisable):
    """`evidence` grows with the odds of the best pair and with the query's rows that it covers.

    `editions` are the lesser matches among the other days, versions or copies of this table.
    """

    table: str
    evidence: float
    pairs: list[ColumnPair]
    editions: list[str] = field(default_factory=list)


@dataclass(slots=True)
class TableResult(Serialisable):
    """`total` counts lines before the limit; `hidden`, those left out as only chance matches."""

    tables: list[TableMatch]
    total: int
    hidden: int
    warnings: list[str]
