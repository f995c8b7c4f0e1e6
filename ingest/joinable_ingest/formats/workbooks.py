"""Excel and OpenDocument workbooks: a table for each sheet."""

import json
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from itertools import chain
from pathlib import Path
from typing import IO, Any

from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_index.values.local.serials import date_of, is_serial
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.spelling import Canonical, spelled
from joinable_ingest.columns.table import Table
from joinable_ingest.formats.date_columns import date_columns
from joinable_ingest.formats.grid import grid_table
from joinable_ingest.formats.unsupported import locked, why_no_workbook

SHEET_CELLS = 50_000_000
MEMORY_BYTES = 3 * 2**30
_PROGRAM = Path(__file__).with_name("sheet_process.py")
_PARSERS: dict[str, Callable[[Any], object]] = {
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "time": time.fromisoformat,
    "timedelta": lambda microseconds: timedelta(microseconds=microseconds),
}


class _Damaged(InvalidInput):
    pass


def read_workbook(path: Path, name: str, dialect: Dialect) -> Iterator[Table]:
    """Each sheet that has a cell, hidden ones too."""
    command = [sys.executable, "-P", _PROGRAM, path, SHEET_CELLS, MEMORY_BYTES]
    with subprocess.Popen(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        assert process.stdout is not None
        dated = date_columns(path)
        try:
            while (sheet := _received(process.stdout)) is not None:
                sheet, first_column = sheet
                rows = _rows(process.stdout)
                if dialect.serials != "numbers" and (ranges := dated.by_sheet.get(sheet)):
                    rows = _with_dates(rows, ranges, first_column, dated.shift_days)
                if first := next(rows, None):
                    yield grid_table(chain([first], rows), f"{name}/{sheet}", dialect)
        except json.JSONDecodeError:
            raise _refusal("large" if process.wait() == -signal.SIGABRT else "damaged") from None
        except _Damaged as error:
            raise why_no_workbook(path) or error from None
        finally:
            process.kill()


def _rows(pipe: IO[bytes]) -> Iterator[list[str]]:
    while batch := _received(pipe):
        for row in batch:
            cells = [cell if isinstance(cell, str) else _typed(cell) for cell in row]
            if any(map(str.strip, cells)):
                yield cells


def _typed(cell: Any) -> Canonical:
    return Canonical(spelled(_PARSERS[cell[0]](cell[1]) if isinstance(cell, list) else cell))


def _with_dates(
    rows: Iterator[list[str]], ranges: list[range], first_column: int, shift_days: int
) -> Iterator[list[str]]:
    """Calamine goes by each cell's own format. A row of a sheet is as wide as the others."""
    places: list[int] | None = None
    for row in rows:
        if places is None:
            places = [at for at in range(len(row)) if any(at + first_column in r for r in ranges)]
        for at in places:
            if is_serial(cell := row[at].strip()):
                row[at] = Canonical(date_of(cell, shift_days))
        yield row


def _received(pipe: IO[bytes]) -> Any:
    kind, content = json.loads(pipe.readline())
    if kind not in ("sheet", "rows", "done"):
        raise _refusal(kind)
    return content


def _refusal(kind: str) -> InvalidInput:
    if kind == "large":
        return LimitExceeded(
            f"A sheet spans over {SHEET_CELLS:,} cells or needs over {MEMORY_BYTES >> 30} GiB, "
            "which are the limits. Delete any stray cell far from the table, or save it as CSV."
        )
    if kind == "locked":
        return locked()
    return _Damaged("It is damaged, far too large, or no workbook. Open it and save it again.")
