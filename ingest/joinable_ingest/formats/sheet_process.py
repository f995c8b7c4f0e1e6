"""The program that opens a workbook, and writes its sheets' rows as lines of JSON.

Calamine lays each sheet out as a full grid, and ends its process when memory is refused. So it
gets a process of its own, with a cap. This file imports nothing of ours, to start quickly.
"""

import json
import sys
from contextlib import suppress
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum


def _send(kind: str, content: object = None) -> None:
    print(json.dumps([kind, content], default=_tagged))


def _tagged(cell: date | time | timedelta) -> tuple[str, object]:
    if isinstance(cell, timedelta):
        return "timedelta", cell // timedelta.resolution
    return type(cell).__name__, cell.isoformat()


def _send_sheets(path: Path, most_cells: int) -> str:
    with path.open("rb") as file:  # Given a path, calamine would trust its suffix.
        workbook = CalamineWorkbook.from_filelike(file)
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = workbook.get_sheet_by_name(about.name)
        if sheet.height * sheet.width > most_cells:
            return "large"
        if sheet.height:
            _send("sheet", (about.name, (sheet.start or (0, 0))[1]))
            rows = (row for row in sheet.iter_rows() if row.count("") < len(row))
            while batch := list(islice(rows, 256)):
                _send("rows", batch)
            _send("rows", [])
    return "done"


def _main(path: str, most_cells: str, most_bytes: str) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system has such caps.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(most_bytes), int(most_bytes)))
    try:
        _send(_send_sheets(Path(path), int(most_cells)))
    except PasswordError:
        _send("locked")
    except MemoryError:
        _send("large")
    except BaseException as error:  # A panic in Rust is no `Exception`.
        _send("large" if "limit exceeded" in str(error) else "damaged")


if __name__ == "__main__":
    _main(*sys.argv[1:])
