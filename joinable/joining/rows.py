"""Reads a table for a join: batch by batch, only its beginning, or whole into memory."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from joinable.joining.columns import Columns
from joinable.joining.tables import Tables
from joinable_index.arrays import Counts, Hashes, mix
from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.arrays import TEXT, numbers_in, text_array
from joinable_ingest.columns.row_builder import Rows, Take
from joinable_ingest.columns.spelling import column_name
from joinable_query.inference.conventions import learn
from joinable_query.inference.tables import Column, Table
from joinable_query.relationships.catalogue import schemas_of
from joinable_query.search.stored_tables import StoredTables
from joinable_query.sql.plan import PlanColumn
from joinable_query.sql.planning import end_of

NO_ROW = -1

_SAMPLE_ROWS = 50_000
# In these a cell cannot be null, so an empty one stands for that.
_WITHOUT_NULLS = ("csv", "workbook", "json", "xml", "sqlite", "avro")
_WITHOUT_TYPES = ("csv", "workbook", "json", "xml", "sqlite")


class _Enough(Exception):
    """Ends a reading early."""


class Reader:
    """An indexed table, with what the index knows of it and a way to its rows."""

    def __init__(self, tables: Tables, id: str) -> None:
        self.tables, self.id, self.warnings = tables, id, dict[str, None]()
        self._stored, self._seen = StoredTables(tables.store), set[str]()
        [self.facts] = self._stored.tables([id], with_values=False)
        learn([self.facts])
        self.end = end_of(self.facts.columns[:1])
        self._spelled = set[str]()

    def with_values(self) -> Table:
        self._stored.read_values(c for c in self.facts.columns if c.profile.kind != "decimal")
        return self.facts

    def column(self, name: str) -> Column:
        return next(one for one in self.facts.columns if one.name == name)

    def is_untyped(self, column: str) -> bool:
        """Whether it may be text only for want of a type, as a server's decimals also are."""
        return self.end.layout.format in _WITHOUT_TYPES or column in self._spelled

    def read(self, take: Take) -> None:
        def noting(rows: Rows) -> None:
            self._seen.update(rows.columns)
            self._spelled.update(name for name in rows.typed if rows.shown[name].type == TEXT)
            take(rows)

        warnings = self.tables.read(self.end, noting)
        self.warnings |= dict.fromkeys(f"{self.id}: {warning}" for warning in warnings)

    def require(self, keys: Iterable[PlanColumn]) -> None:
        """Refuse a table that was read, and lacked one of these columns."""
        for key in keys if self._seen else ():
            top = column_name(key.nesting.column) if key.nesting else ""
            if not any(f"{key.column}.".startswith(f"{own}.") or own == top for own in self._seen):
                raise InvalidInput(
                    f"{self.id} no longer has a column {key.column!r}. Index it again."
                )

    @cached_property
    def sample(self) -> Rows:
        """Its first rows."""
        batches = list[Rows]()

        def take(rows: Rows) -> None:
            batches.append(rows)
            if sum(one.size for one in batches) >= _SAMPLE_ROWS:
                raise _Enough

        with suppress(_Enough):
            self.read(take)
        return self._joined(batches)

    def whole(self) -> Rows:
        self.read((batches := list[Rows]()).append)
        return self._joined(batches)

    def columns_of(self, first: Sequence[Rows]) -> Columns:
        """The index knows the columns that only later rows have. A database says them itself."""
        layout = self.end.layout
        may_grow = "parts" in layout.flags or layout.format in ("avro", "frame", "workbook")
        may_grow |= layout.format == "csv" and bool(layout.names)
        is_told = bool(first and first[0].columns) and not may_grow
        known = [] if is_told else schemas_of(self.tables.store, [self.id])
        names = [
            name for one in known for name in (*(c.column for c in one.columns), *one.empty_columns)
        ]
        columns = Columns(self.id, names, first)
        # A separator at the end of each line makes a column with no name and no cell.
        empty = {name for one in self.facts.columns for name in one.profile.empty_columns}
        if (last := f"column {len(columns.types)}") in empty:
            columns.types.pop(last, None)
        return columns

    def cells_of(self, columns: Columns, rows: Rows) -> list[Any]:
        return columns.of(rows, empty_is_null=self.end.layout.format in _WITHOUT_NULLS)

    def _joined(self, batches: list[Rows]) -> Rows:
        """Each batch is let go as soon as it is copied."""
        columns, size = self.columns_of(batches), sum(rows.size for rows in batches)
        pieces = [[pa.nulls(0, kind)] for kind in columns.types.values()]
        keys = {
            name: pa.concat_arrays([rows.columns[name] for rows in batches])
            for name in (batches[0].written if batches else ())
        }
        while batches:
            for own, cells in zip(pieces, self.cells_of(columns, batches.pop(0)), strict=True):
                own.append(cells)
        shown = {name: pa.concat_arrays(pieces.pop(0)) for name in columns.types}
        return Rows(size, shown | keys, {}, written={name: shown[name] for name in keys})


class Parent:
    """A table in memory. `label` stands for it before the names of its columns."""

    def __init__(self, reader: Reader, label: str) -> None:
        self.reader, self.label, self.rows = reader, label, reader.whole()
        self.fixed: list[str] = []  # The columns by which its rows were picked.
        self._codes: dict[str, Counts] = {}

    def keep(self, places: Counts, column: str) -> None:
        self.rows, self._codes = taken(self.rows, places), {}
        self.fixed.append(column)

    def codes(self, column: str) -> Counts:
        """A number for each row, which is the same where this column's cells are."""
        if column not in self._codes:
            cells = self.rows.shown[column]
            try:
                coded = cells.dictionary_encode(null_encoding="encode")
            except pa.ArrowNotImplementedError:
                coded = text_array(list(map(repr, cells.to_pylist()))).dictionary_encode()
            self._codes[column] = numbers_in(coded.indices, np.int32).astype(np.int64)
        return self._codes[column]

    def digests(self, columns: Iterable[str]) -> Hashes:
        """A number for each row, which is the same where rows have the same in these columns."""
        digests = np.zeros(self.rows.size, np.uint64)
        for column in columns:
            digests = mix(digests + self.codes(column).astype(np.uint64) + np.uint64(1))
        return digests


def picks_of(places: Counts) -> Any:
    """Places as Arrow takes them, where `NO_ROW` gives a null."""
    valid = pa.py_buffer(np.packbits(places != NO_ROW, bitorder="little"))
    return pa.Array.from_buffers(pa.int64(), len(places), [valid, pa.py_buffer(places.clip(0))])


def taken(rows: Rows, places: Counts) -> Rows:
    picks = picks_of(places)
    columns, written = (
        {name: cells.take(picks) for name, cells in own.items()}
        for own in (rows.columns, rows.written)
    )
    return Rows(len(places), columns, {}, written=written)
