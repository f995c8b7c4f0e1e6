"""Excel and OpenDocument workbooks: a table for each sheet."""

import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import IO, Any

from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_ingest.tables.fields import spelled
from joinable_ingest.tables.grid import grid_table
from joinable_ingest.tables.table import Dialect, Table
from joinable_ingest.tables.tally import Canonical

SHEET_CELLS = 50_000_000
MEMORY_BYTES = 3 * 2**30
_PROGRAM = Path(__file__).with_name("sheet_process.py")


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
        try:
            while (sheet := _received(process.stdout)) is not None:
                rows = _rows(process.stdout)
                if first := next(rows, None):
                    yield grid_table(chain([first], rows), f"{name}/{sheet}", dialect)
        except (EOFError, pickle.UnpicklingError):
            raise _refusal("large" if process.wait() == -signal.SIGABRT else "damaged") from None
        finally:
            process.kill()


def _rows(pipe: IO[bytes]) -> Iterator[list[str]]:
    while batch := _received(pipe):
        for row in batch:
            cells = [cell if isinstance(cell, str) else Canonical(spelled(cell)) for cell in row]
            if any(map(str.strip, cells)):
                yield cells


def _received(pipe: IO[bytes]) -> Any:
    kind, content = pickle.load(pipe)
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
        return InvalidInput("It is protected by a password. Save a copy without one.")
    return InvalidInput("It is damaged, far too large, or no workbook. Open it and save it again.")
