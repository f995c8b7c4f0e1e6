"""Data frames of pandas, polars and Arrow, or any other that offers Arrow's stream interface."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_name
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.builder import no_rows
from joinable_ingest.columns.table import Table
from joinable_ingest.formats.records import record_column
from joinable_ingest.sources.source import Item, Source, sentence

_PIECE_ROWS = 2**17  # Of a pandas frame, whose objects are copied into Arrow.


def is_frame(table: object) -> bool:
    return _is_pandas(table) or hasattr(table, "__arrow_c_stream__") or _is_lazy(table)


def frame_table(frame: Any) -> Table:
    """The columns of a frame that is searched with, and so has no name."""
    _check(frame, "The table")
    names = list(map(_title, getattr(frame, "column_names", None) or getattr(frame, "columns", ())))
    if len(set(names)) < len(names):
        raise InvalidInput("Some of the table's columns have the same name. Rename them.")
    return _Frame("frame", frame).tables(Dialect())[0]


class Frames(Source):
    """Frames by the ids that their tables are to have."""

    def __init__(self, frames: Mapping[str, Any]) -> None:
        self.label = "the mapping of frames"
        for name, frame in frames.items():
            _check(frame, f"The table {checked_name(name, 'table id')!r:.100}")
        self._frames = frames

    def items(self) -> Iterator[Item]:
        return (_Frame(name, frame) for name, frame in self._frames.items())


class _Frame(Item):
    """It has no digest, since hashing it would cost as much as reading it."""

    def __init__(self, name: str, frame: Any) -> None:
        super().__init__(name, f"frame://{name}")
        self._frame = frame

    def batches(self) -> Iterator[Any]:
        if _is_pandas(self._frame):
            yield from _pandas_batches(self._frame)
            return
        try:
            reader = pa.RecordBatchReader.from_stream(self._frame)
            yield no_rows(reader.schema)
            yield from reader
        except pa.ArrowException as error:
            raise InvalidInput(f"It cannot be read as a table: {sentence(error)}") from None


def _check(frame: object, what: str) -> None:
    if _is_lazy(frame):
        raise InvalidInput(f"{what} is a lazy frame. Call its collect() first.")
    if not is_frame(frame):
        raise InvalidInput(
            f"{what} must be a frame of pandas, polars or Arrow; got {type(frame).__name__}."
        )


def _is_pandas(table: object) -> bool:
    return (pandas := sys.modules.get("pandas")) is not None and isinstance(table, pandas.DataFrame)


def _is_lazy(table: object) -> bool:
    return type(table).__name__ == "LazyFrame"


def _pandas_batches(frame: Any) -> Iterator[Any]:
    """A named index is data, and comes last as in a Parquet file. Mere row labels are left out."""
    for start in range(0, len(frame) or 1, _PIECE_ROWS):
        rows = frame.iloc[start : start + _PIECE_ROWS]
        named = [(name, rows.iloc[:, at]) for at, name in enumerate(rows.columns)]
        named += [
            (name, rows.index.get_level_values(at))
            for at, name in enumerate(rows.index.names)
            if name is not None and name not in rows.columns
        ]
        if found := [one for name, cells in named for one in _pandas_column(_title(name), cells)]:
            fields, arrays = zip(*found, strict=True)
            yield from pa.table(list(arrays), schema=pa.schema(fields)).to_batches() or [
                no_rows(pa.schema(fields))
            ]


def _pandas_column(title: str, cells: Any) -> Iterator[tuple[Any, Any]]:
    """Objects of several types are read as the fields of JSON records are."""
    try:
        array = pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):
        array = None
    if array is None or type(array.type).__module__.startswith("pandas"):
        objects = cells.astype(object if array is None else str)
        listed = [None if gap else one for one, gap in zip(objects, cells.isna(), strict=True)]
        yield from record_column(title, listed)
    else:
        yield pa.field(title, array.type), array


def _title(name: object) -> str:
    return ".".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
