"""Writes a join's rows as CSV or Parquet. The file appears only when it is whole."""

import json
import os
import re
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.arrays import TEXT
from joinable_ingest.columns.arrow_text import as_text, is_binary
from joinable_ingest.columns.spelling import spelled
from joinable_query.output.spreadsheet import FORMULA_STARTS

_PARQUET, _CSV = (".parquet", ".pq"), (".csv", ".tsv")
_GROUP_BYTES = 2**25
_FORMULA = rf"^(?:[\t\r\n]|[\s\p{{Z}}]*[{re.escape(''.join(FORMULA_STARTS))}])"
_NUMBER = r"^[-+]?(?:\d[\d.,]*|\.\d+)(?:[eE][-+]?\d+)?$"
_MOST_CODED_SHARE = 0.1
_lacks_type = re.compile(r"month_day_nano_interval|(?:sparse|dense)_union<").search


def check_target(path: Path, sources: Iterable[str]) -> None:
    """`sources` are the addresses of what has been indexed. That of a dataset ends in a slash."""
    if path.suffix.lower() not in (*_PARQUET, *_CSV):
        raise InvalidInput(f"{path} must end in .csv, .tsv or .parquet, which chooses its format.")
    real = os.path.realpath(path)
    for source in sources:
        if source.endswith("/") and real.startswith(source):
            raise InvalidInput(f"{path} would be a part of the table {source}. Write it elsewhere.")
        if path.exists() and os.path.exists(source) and path.samefile(source):  # noqa: PTH110
            raise InvalidInput(f"{path} is a source, and is never overwritten. Give another name.")


@contextmanager
def writing(path: Path) -> Iterator["Output"]:
    """Takes Arrow batches, which another thread writes while the next ones are matched."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with ExitStack() as stack:
            writer = Output(stack, stack.enter_context(draft.open("wb")), path.suffix.lower())
            try:
                yield writer
                writer.flush()
            finally:
                writer.wait()
        draft.replace(path)
    except OSError as error:
        raise InvalidInput(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        draft.unlink(missing_ok=True)


class Output:
    """Once it is closed, `guarded` counts the cells that got an apostrophe."""

    def __init__(self, stack: ExitStack, file: Any, suffix: str) -> None:
        self._stack, self._file, self._suffix = stack, file, suffix
        self._thread = stack.enter_context(ThreadPoolExecutor(1, "joinable-write"))
        self._waiting, self._waiting_bytes = list[Any](), 0
        self._running: Future[None] | None = None
        self._writer: Any = None
        self.guarded, self.warnings = 0, list[str]()

    def put(self, batch: Any, untyped: Collection[str] = ()) -> None:
        """The columns that are `untyped` are text only because their source has no types."""
        self._waiting.append(
            (_for_parquet if self._suffix in _PARQUET else _for_spreadsheets)(batch)
        )
        self._waiting_bytes += batch.nbytes
        if self._waiting_bytes >= _GROUP_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            table, self._waiting, self._waiting_bytes = pa.Table.from_batches(self._waiting), [], 0
            self.wait()
            self._writer = self._writer or self._stack.enter_context(self._opened(table))
            self._running = self._thread.submit(self._writer.write_table, table)

    def wait(self) -> None:
        running, self._running = self._running, None
        if running:
            running.result()

    def _opened(self, first: Any) -> Any:
        if self._suffix in _CSV:
            options = csv.WriteOptions(delimiter="\t" if self._suffix == ".tsv" else ",")
            return csv.CSVWriter(self._file, first.schema, write_options=options)
        coded = [
            name
            for name, cells in zip(first.column_names, first.columns, strict=True)
            if _repeats(cells)
        ]
        return parquet.ParquetWriter(self._file, first.schema, use_dictionary=coded)


def _repeats(cells: Any) -> bool:
    """A dictionary of mostly different cells is slow to make, and is then given up anyway."""
    try:
        return bool(pc.count_distinct(cells).as_py() < _MOST_CODED_SHARE * len(cells))
    except pa.ArrowNotImplementedError:
        return False


def _for_parquet(batch: Any) -> Any:
    """A batch in types that Parquet has. Intervals and unions become text."""
    columns = (
        _as_cells(cells) if _lacks_type(str(cells.type)) else cells for cells in batch.columns
    )
    return pa.record_batch(list(columns), names=batch.schema.names)


def _for_spreadsheets(batch: Any) -> Any:
    names = _guarded(pa.array(batch.schema.names, TEXT)).to_pylist()
    return pa.record_batch(list(map(_as_cells, batch.columns)), names=names)


def _as_cells(cells: Any) -> Any:
    kind = cells.type
    if pa.types.is_nested(kind):
        texts = (
            one if one is None else json.dumps(one, default=spelled, ensure_ascii=False)
            for one in cells.to_pylist()
        )
        return pa.array(texts, TEXT)
    if isinstance(kind, pa.BaseExtensionType) and kind != pa.uuid():
        return _as_cells(cells.storage)
    is_odd = (
        is_binary(kind)
        or kind == pa.uuid()
        or pa.types.is_interval(kind)
        or pa.types.is_duration(kind)
    )
    return _guarded(as_text(cells)) if is_odd or kind == TEXT else cells


def _guarded(texts: Any) -> Any:
    """A leading apostrophe makes a spreadsheet read the cell as text. A number needs none."""
    if not pc.any(is_risky := pc.match_substring_regex(texts, _FORMULA)).as_py():
        return texts
    is_risky = pc.and_not(is_risky, pc.match_substring_regex(texts, _NUMBER))
    return pc.if_else(is_risky, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)
