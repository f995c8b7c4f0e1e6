"""Stands in for the table builder where a table's rows are wanted, and not its counts."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable_index.keys.types import key_types_of
from joinable_index.values.profiles import Place
from joinable_index.values.storage import Layout
from joinable_index.values.traits import BINARY, FLOAT
from joinable_ingest.cleaning.arrays import NOTHING, number_array, text_array
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.arrow_text import TYPED, WRITTEN, source_quirks, source_type
from joinable_ingest.columns.builder import TableBuilder
from joinable_ingest.columns.cells import Cells
from joinable_ingest.columns.column_builder import ColumnBuilder
from joinable_ingest.columns.spelling import column_names
from joinable_ingest.columns.table import Table


class Rows(NamedTuple):
    """Some rows of a table: an Arrow array for each column, by the name that the index gives it.

    `typed` has the cells that were not written as text in the source, where a column has any.
    `types` has the key types of each column that is not nested, and `format` names the source's.
    `written` has a column in its source's own text, where `columns` lacks or respells some of its
    cells, such as a date of `infinity`. It is what a result shows, and is never a key.
    """

    size: int
    columns: dict[str, Any]
    typed: dict[str, Any]
    types: Mapping[str, frozenset[str]] = MappingProxyType({})
    format: str = ""
    written: Mapping[str, Any] = MappingProxyType({})

    @property
    def shown(self) -> dict[str, Any]:
        """Each column as a result has it."""
        return {**self.columns, **self.written}


Take = Callable[[Rows], None]


class RowBuilder(TableBuilder):
    """Passes each batch on at once. With nothing to `take` them, the rows are dropped."""

    def __init__(self, dialect: Dialect, take: Take | None, format: str) -> None:
        super().__init__(dialect)
        self.layout = Layout(format)
        self._take = take
        self._pieces: dict[ColumnBuilder, list[Cells]] = {}
        self._written: dict[str, Any] = {}

    def add(self, batch: Any, counts: object = None) -> None:
        """Nested cells stay whole."""
        again = [at for at, field in enumerate(batch.schema) if field.metadata == WRITTEN]
        self._written = {batch.field(at).name: batch.column(at) for at in again}
        batch = batch.select(range(again[0])) if again else batch
        columns = self.named(batch.schema.names)
        for column, field, cells in zip(columns, batch.schema, batch.columns, strict=True):
            if not pa.types.is_nested(field.type) and field.type != pa.null():
                column.type = source_quirks(field).base_type or source_type(field, field.type)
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
        types = {
            name: self._key_types(column, own[name])
            for name, column in zip(names, self.columns, strict=True)
            if name in own and not pa.types.is_nested(columns[name].type)
        }
        written = {
            name: self._written[column.title]
            for name, column in zip(names, self.columns, strict=True)
            if column.title in self._written
        }
        self._take(Rows(rows, columns, typed, types, self.layout.format, written))

    def table(self, name: str, place: Place | None = None) -> Table:
        """It has no columns. `empty` names all that it has, whether or not they had any cell."""
        names = column_names([column.title for column in self.columns])
        return Table(name, self.rows, [], names, list(self.warnings))

    def _key_types(self, column: ColumnBuilder, pieces: list[Cells]) -> frozenset[str]:
        if self.layout.format != "sqlite":
            return key_types_of(column.type, self.layout.format)
        # In SQLite each cell has its own type. A word among numbers is merely a wrong key.
        found = {
            "binary" if one.saved & BINARY else "fraction" if one.saved & FLOAT else "number"
            for one in pieces
            if not one.is_text
        }
        if any(pc.any(pc.ascii_is_decimal(one.array)).as_py() for one in pieces if one.is_text):
            found.add("text")
        return frozenset(found)


def _merged(pieces: list[Cells]) -> Any:
    """The text and the typed cells of a column come apart, each with gaps for the other."""
    first, *others = (cells.array for cells in pieces)
    return pc.binary_join_element_wise(first, *others, NOTHING) if others else first
