"""Results as CSV, and the rule by which no cell of any CSV that we write acts as a formula."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

from joinable_query.search.results import Hit, Result
from joinable_query.search.table_results import TableResult

Row = Sequence[object]

_HIT_FIELDS = ("id", "table", "column", "score", "overlap", "size", "exact")
_SPACE = "[\t-\r\x1c- \x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]"
_GAP = "[ \xa0\u202f]"
_DIGITS = f"(?:[0-9]+(?:(?:[.,']|{_GAP})[0-9]+)*[.]?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_NUMBER = f"[-+](?:[$€£¥]?{_DIGITS}(?:{_GAP}?[%$€£¥])?|[Ii]nf(?:inity)?)"
_TELEPHONE = f"[+] ?[(]?[0-9](?:(?:[-./()]|{_GAP}){{0,3}}[0-9]){{6,16}}(?: (?:x|ext[.]? ?)[0-9]+)?"
_HANDLE = "@[A-Za-z0-9_]+(?:[.][A-Za-z0-9_]+|-[A-Za-z]+)*"

# A cell gets an apostrophe if it begins as a formula does, unless all of it is harmless: it can
# call no function, and reach no other file or program. Python and Arrow read both patterns alike.
FORMULA_START = f"[\t\r\n]|{_SPACE}*[-=+@＝＋－＠]"
HARMLESS = f" *(?:{_NUMBER}|{_TELEPHONE}|{_HANDLE}|-+|[+]) *"

_starts_as_formula, _is_harmless = re.compile(FORMULA_START).match, re.compile(HARMLESS).fullmatch


def lines(rows: Iterable[Row]) -> Iterator[str]:
    for row in rows:
        line = io.StringIO()
        csv.writer(line).writerow(map(_cell, row))
        yield line.getvalue()


def unguarded(cell: str) -> str:
    """A cell without the apostrophe that `lines` may have put before it."""
    return cell[1:] if cell.startswith("'") and _starts_as_formula(cell[1:]) else cell


def result_rows(result: Result) -> Iterator[Row]:
    yield _HIT_FIELDS
    yield from map(_hit_row, result.hits)


def table_rows(result: TableResult) -> Iterator[Row]:
    """A row for each pair. It ends with what a join with its table would do, if there is one."""
    joining = ("row_coverage", "rows_exact", "route", "via", "via_columns", "needs", "columns")
    yield ("query_column", *_HIT_FIELDS, "trivial", *joining)
    for table in result.tables:
        own = (getattr(table, name) if table.on else None for name in joining)
        cells = [", ".join(one) if isinstance(one, list) else one for one in own]
        for pair in table.pairs:
            yield (pair.column, *_hit_row(pair.hit), pair.trivial, *cells)


def _hit_row(hit: Hit) -> Row:
    return [getattr(hit, field) for field in _HIT_FIELDS]


def _cell(value: object) -> object:
    """A leading apostrophe makes a spreadsheet read the cell as text."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and _starts_as_formula(value) and not _is_harmless(value):
        return "'" + value
    return value
