"""Data frames of pandas, polars and Arrow, or any other that offers Arrow's stream interface."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_name
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.builder import no_rows
from joinable_ingest.columns.spelling import column_name
from joinable_ingest.columns.table import Table
from joinable_ingest.formats.records import record_column
from joinable_ingest.sources.source import Item, Source, sentence

_PIECE_ROWS = 2**17  # Of a pandas frame, whose objects are copied into Arrow.


def is_frame(table: object) -> bool:
    is_stream = hasattr(table, "__arrow_c_stream__") and type(table).__name__ != "Series"
    return is_stream or _is_pandas(table) or _is_lazy(table)


def frame_table(frame: Any) -> Table:
    """The columns of a frame that is searched with, which keep their names as they are."""
    _check(frame, "The table")
    names = list(map(_title, getattr(frame, "column_names", None) or getattr(frame, "columns", ())))
    if len(set(names)) < len(names):
        raise InvalidInput("Some of the table's columns have the same name. Rename them.")
    [table], own = _Frame("frame", frame).tables(Dialect()), {column_name(n): n for n in names}
    return replace(table, columns=[replace(c, name=own.get(c.name, c.name)) for c in table.columns])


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
    """A frame in memory, as a table.

    It has no digest, since hashing it would cost as much as reading it.
    """

    format = "frame"

    def __init__(self, name: str, frame: Any) -> None:
        super().__init__(name, f"frame://{name}")
        self._frame = frame

    def batches(self) -> Iterator[Any]:
        if _is_pandas(self._frame):
            yield from _pandas_batches(self._frame)
            return
        if objects := _object_names(self._frame):
            yield from _polars_batches(self._frame, objects)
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


def _object_names(frame: Any) -> list[str]:
    if (polars := sys.modules.get("polars")) is None or not isinstance(frame, polars.DataFrame):
        return []
    return [name for name, kind in frame.schema.items() if kind == polars.Object]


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
        yield from _batches_of(
            [one for name, cells in named for one in _pandas_column(_title(name), cells)]
        )


def _pandas_column(title: str, cells: Any) -> Iterator[tuple[Any, Any]]:
    """Arrow would force objects of several types into one, so it converts none but text."""
    pandas = sys.modules["pandas"]
    if cells.dtype == "category" and cells.dtype.categories.dtype.kind not in "biufM":
        cells = cells.astype(object)
    kind = pandas.api.types.infer_dtype(cells, skipna=True)
    if cells.dtype != object or kind == "string":
        with suppress(pa.ArrowException, UnicodeError):
            array = pa.array(cells, from_pandas=True)
            if not type(array.type).__module__.startswith("pandas"):
                return iter([(pa.field(title, array.type), array)])
    objects = cells.astype(str if kind in ("period", "interval") else object)
    return _object_column(
        title, [None if gap else one for one, gap in zip(objects, cells.isna(), strict=True)]
    )


def _polars_batches(frame: Any, objects: list[str]) -> Iterator[Any]:
    """A polars frame's batches.

    Its stream would give the addresses of Python objects, so those columns are read apart.
    """
    for rows in frame.iter_slices(_PIECE_ROWS):
        others, found = pa.table(rows.drop(objects)), list[tuple[Any, Any]]()
        for name in rows.columns:
            if name in objects:
                found += _object_column(name, rows[name].to_list())
            else:
                found.append((others.schema.field(name), others[name]))
        yield from _batches_of(found)


def _object_column(title: str, cells: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Objects are read as the fields of JSON records are."""
    listed = [list(one) if isinstance(one, set | frozenset | np.ndarray) else one for one in cells]
    try:
        yield from record_column(title, listed)
    except TypeError:
        raise InvalidInput(
            f"Column {title!r:.60} holds objects that are no values. Drop it, or convert it."
        ) from None


def _batches_of(columns: list[tuple[Any, Any]]) -> Iterator[Any]:
    if columns:
        fields, arrays = zip(*columns, strict=True)
        yield no_rows(schema := pa.schema(fields))
        yield from pa.table(list(arrays), schema=schema).to_batches()


def _title(name: object) -> str:
    return ".".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
