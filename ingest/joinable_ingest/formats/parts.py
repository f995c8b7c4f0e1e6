"""The files of a dataset as one table, each with the columns that its folders' names give."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import ijson
import numpy as np
import pyarrow as pa

from joinable_index.values.storage import Layout
from joinable_ingest.cleaning.arrays import number_array, text_array
from joinable_ingest.columns.builder import TableBuilder
from joinable_ingest.columns.cells import Cells
from joinable_ingest.formats.delimited import add_delimited
from joinable_ingest.formats.records import record_batches

_PIECE_ROWS = 2**20


class Part:
    """Takes one file's rows into the builder of the whole. `partition` is the same for each."""

    def __init__(self, builder: TableBuilder, partition: Mapping[str, str | None]) -> None:
        self._builder, self._partition, self._first_row = builder, partition, builder.rows
        self.names: set[str] = set()
        builder.partition, builder.layout = partition, Layout(options=builder.layout.options)

    def note(self, **found: Any) -> None:
        """Fields of this part's layout."""
        self._builder.layout = replace(self._builder.layout, **found)

    def add(self, batches: Iterable[Any]) -> None:
        for batch in batches:
            self.names.update(batch.schema.names)
            self._builder.add(batch)

    def add_json(self, file: BinaryIO) -> None:
        documents = ijson.items(file, "", multiple_values=True)
        records = (one for top in documents for one in (top if isinstance(top, list) else [top]))
        self.add(record_batches(records))

    def add_delimited(self, file: BinaryIO, usual_delimiter: str) -> None:
        titles, _ = add_delimited(file, self._builder, usual_delimiter)
        self.names.update(titles or [""])

    def finish(self) -> None:
        """Give the file's rows the cells of its partition, in the columns that it lacks."""
        builder = self._builder
        missing = [name for name in self._partition if self.names and name not in self.names]
        for name, column in zip(missing, builder.named(missing), strict=True):
            cell = text_array([self._partition[name] or ""])
            for row in range(self._first_row, builder.rows, _PIECE_ROWS):
                picks = number_array(np.zeros(min(builder.rows - row, _PIECE_ROWS), np.int32))
                cells = pa.DictionaryArray.from_arrays(picks, cell)
                builder.put(column, Cells.of_typed(cells, row, is_spelled=False))
                builder.advance(0)
