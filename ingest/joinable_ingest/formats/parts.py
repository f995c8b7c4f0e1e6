"""The files of a dataset as one table, each with the columns that its folders' names give."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any, BinaryIO

import ijson
import pyarrow as pa

from joinable_ingest.cleaning.batches import Coded
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.arrow_builder import ArrowBuilder
from joinable_ingest.columns.arrow_text import TEXT
from joinable_ingest.columns.table import Table
from joinable_ingest.formats.delimited import read_delimited
from joinable_ingest.formats.records import record_batches


class Part:
    """Takes one file's rows into the builder of the whole. `partition` is the same for each."""

    def __init__(self, builder: ArrowBuilder, partition: Mapping[str, str | None]) -> None:
        self._builder, self._partition = builder, partition
        self.names: set[str] = set()

    def add(self, batches: Iterable[Any]) -> None:
        for batch in batches:
            self.names.update(own := batch.schema.names)
            for name, value in self._partition.items():
                if name not in own:
                    batch = batch.append_column(name, pa.repeat(pa.scalar(value, TEXT), len(batch)))
            self._builder.add(batch)

    def add_json(self, file: BinaryIO) -> None:
        documents = ijson.items(file, "", multiple_values=True)
        records = (one for top in documents for one in (top if isinstance(top, list) else [top]))
        self.add(record_batches(records))

    def add_delimited(self, file: BinaryIO, usual_delimiter: str) -> None:
        def sink(header: Sequence[str], _: Dialect) -> _Rows:
            return _Rows(self, self._builder, header)

        [notes] = read_delimited(file, "", self._builder.dialect, usual_delimiter, sink)
        self._builder.warnings += [w for w in notes.warnings if w not in self._builder.warnings]


class _Rows:
    """Turns the rows of a delimited file into batches. Its table has only the warnings."""

    def __init__(self, part: Part, builder: ArrowBuilder, header: Sequence[str]) -> None:
        self._part, self._builder, self.rows = part, builder, 0
        self._header = [title.strip() for title in header]
        self._add([pa.array([], TEXT)] * len(header))

    def add(self, rows: Sequence[Sequence[str]], *, typed: bool) -> None:
        self._add([pa.array(cells, TEXT) for cells in zip_longest(*rows)])

    def add_coded(self, columns: Sequence[Coded]) -> None:
        self._add([pa.array(list(cells), TEXT).take(picks) for cells, picks in columns])

    def table(self, name: str, warnings: Iterable[str], *, semicolons: bool) -> Table:
        self._builder.semicolons |= semicolons
        return Table(name, self.rows, [], warnings=list(warnings))

    def _add(self, columns: list[Any]) -> None:
        if columns:
            self.rows += len(columns[0])
            names = (self._header + [""] * len(columns))[: len(columns)]
            self._part.add([pa.record_batch(columns, names=names)])
