"""What a table search returns."""

from dataclasses import dataclass, field
from typing import Literal

from joinable_index.serialisation import Serialisable, sparse
from joinable_query.model.route import on_options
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
    """A table that the query joins with, and what a join would add.

    A join pairs the columns in `on`, the query's first. It may cross the bridge `via`, from one of
    its `via_columns` to the other. It brings the `columns` to the share `row_coverage` of the
    query's rows, which is an estimate unless `rows_exact`. `route` has the texts for `--on`,
    or none where `join` does better by itself.
    Where the table is a series, `needs` has the column of time that `--only` must fix first.

    `evidence` grows with the odds of the best pair and with the query's rows that it covers.
    `editions` are the lesser matches among the other days, versions or copies of this table.
    """

    table: str
    evidence: float
    pairs: list[ColumnPair]
    editions: list[str] = field(default_factory=list)
    on: list[tuple[str, str]] = field(default_factory=list)
    via: str | None = None
    via_columns: list[str] = sparse(list)
    row_coverage: float = 0.0
    rows_exact: bool = False
    columns: list[str] = field(default_factory=list)
    route: list[str] = field(default_factory=list)
    needs: list[str] = sparse(list)

    def join_command(self, child: str) -> list[str]:
        """The words of the command that adds its columns to a table, or none if it has no route."""
        words = ["joinable", "join", child, self.table, *on_options(self.route)]
        return words if self.on and self.columns and (self.row_coverage or self.needs) else []


@dataclass(slots=True)
class TableResult(Serialisable):
    """`total` counts lines before the limit; `hidden`, those left out as only chance matches.

    `command` joins the best table, if a join can add anything.
    """

    tables: list[TableMatch]
    total: int
    hidden: int
    warnings: list[str]
    command: str | None = None

    def best(self) -> TableMatch | None:
        """The first table that a join can add columns from."""
        return next((t for t in self.tables if t.join_command("")), None)
