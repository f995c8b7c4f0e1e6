"""Stands in for the table builder where a table's rows are wanted, and not its counts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from joinable_index.values.profiles import Place
from joinable_ingest.cleaning.arrays import NOTHING, number_array, text_array
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.arrow_text import TYPED
from joinable_ingest.columns.builder import TableBuilder
from joinable_ingest.columns.cells import Cells
from joinable_ingest.columns.column_builder import ColumnBuilder
from joinable_ingest.columns.spelling import column_names
from joinable_ingest.columns.table import Table


class Rows(NamedTuple):
    """Some rows of a table: an Arrow array for each column, by the name that the index gives it.

    `typed` has the cells that were not written as text in the source, where a column has any.
    """

    size: int
    columns: dict[str, Any]
    typed: dict[str, Any]


Take = Callable[[Rows], None]


class RowBuilder(TableBuilder):
    """Passes each batch on at once. With nothing to `take` them, the rows are dropped."""

    def __init__(self, dialect: Dialect, take: Take | None) -> None:
        super().__init__(dialect)
        self._take = take
        self._pieces: dict[ColumnBuilder, list[Cells]] = {}

    def add(self, batch: Any, counts: object = None) -> None:
        """Nested cells stay whole."""
        columns = self.named(batch.schema.names)
        for column, field, cells in zip(columns, batch.schema, batch.columns, strict=True):
            is_spelled = TYPED.items() <= (field.metadata or {}).items()
            self.put(column, Cells.of_typed(cells, self.rows, is_spelled=is_spelled))
        self.advance(len(batch))

    def put(self, column: ColumnBuilder, cells: Cells) -> None:
        if cells.row == self.rows and self._take:
            self._pieces.setdefault(column, []).append(cells)

    def advance(self, rows: int) -> None:
        self.rows += rows
        pieces, self._pieces = self._pieces, {}
        if not pieces or not self._take:
            return
        names = column_names([column.title for column in self.columns])
        own = {n: pieces[c] for n, c in zip(names, self.columns, strict=True) if c in pieces}
        columns = {name: _merged(cells) for name, cells in own.items()}
        for name, cell in self.partition.items():
            if name not in columns:
                picks = number_array(np.zeros(rows, np.int32))
                columns[name] = text_array([cell or ""]).take(picks)
        typed = {name: cells[-1].array for name, cells in own.items() if not cells[-1].is_text}
        self._take(Rows(rows, columns, typed))

    def table(self, name: str, place: Place | None = None) -> Table:
        return Table(name, self.rows, [], [], list(self.warnings))


def _merged(pieces: list[Cells]) -> Any:
    """The text and the typed cells of a column come apart, each with gaps for the other."""
    first, *others = (cells.array for cells in pieces)
    return pc.binary_join_element_wise(first, *others, NOTHING) if others else first
