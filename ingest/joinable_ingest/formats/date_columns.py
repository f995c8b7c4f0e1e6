"""The columns of an .xlsx that are formatted as dates as a whole, where their cells may not be."""

import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from defusedxml import ElementTree

_PART_BYTES = 2**24
_SHEET_HEAD_BYTES = 2**18
_BUILT_IN_DATES = {*range(14, 18), 22, *range(27, 32), 36, *range(50, 59)}
_DAYS_TO_1904 = 1_462
_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|\\.')
_columns = re.compile(rb"<(?:\w+:)?col\s([^>]*)>").findall
_numbers = re.compile(rb'(\w+)="(\d{1,9})"').findall


class DateColumns(NamedTuple):
    """Each sheet's ranges of columns, from 0, and the days to add to their serials."""

    by_sheet: dict[str, list[range]]
    shift_days: int = 0


def date_columns(path: Path) -> DateColumns:
    """There are none in other formats, nor in a damaged file, which calamine reports."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive)
    except Exception:  # Parsers raise nearly anything at damaged bytes.
        return DateColumns({})


def _read(archive: zipfile.ZipFile) -> DateColumns:
    def start_of(name: str, size: int) -> bytes:
        with archive.open(name) as file:
            return file.read(size)

    def part(name: str) -> Any:
        return ElementTree.fromstring(start_of(name, _PART_BYTES))

    if not (styles := _date_styles(part("xl/styles.xml"))):
        return DateColumns({})
    book, by_sheet = part("xl/workbook.xml"), {}
    targets = {link.get("Id"): link.get("Target") for link in part("xl/_rels/workbook.xml.rels")}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        [link] = (value for key, value in sheet.items() if key.endswith("}id"))
        head = start_of(str(PurePosixPath("xl", targets[link])).lstrip("/"), _SHEET_HEAD_BYTES)
        columns = ({key: int(n) for key, n in _numbers(one)} for one in _columns(head))
        by_sheet[sheet.get("name")] = [
            range(one[b"min"] - 1, one[b"max"]) for one in columns if one.get(b"style") in styles
        ]
    is_1904 = any(one.get("date1904") in ("1", "true") for one in book.iterfind("{*}workbookPr"))
    return DateColumns(by_sheet, _DAYS_TO_1904 * is_1904)


def _date_styles(styles: Any) -> set[int]:
    formats = _BUILT_IN_DATES | {
        int(one.get("numFmtId"))
        for one in styles.iterfind("{*}numFmts/{*}numFmt")
        if re.search("(?i)yy|d.*m|m.*d", _LITERALS.sub("", one.get("formatCode", "")))
    }
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {at for at, style in enumerate(used) if int(style.get("numFmtId", 0)) in formats}
