"""Results as CSV, in which no name can act as a formula."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

from joinable_query.search.results import Hit, Result
from joinable_query.search.table_results import TableResult

Row = Sequence[object]

_HIT_FIELDS = ("id", "table", "column", "score", "overlap", "size", "exact")
FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def lines(rows: Iterable[Row]) -> Iterator[str]:
    for row in rows:
        line = io.StringIO()
        csv.writer(line).writerow(map(_cell, row))
        yield line.getvalue()


def unguarded(cell: str) -> str:
    """A cell without the apostrophe that `lines` may have put before it."""
    return cell[1:] if cell.startswith("'") and _cell(cell[1:]) == cell else cell


def result_rows(result: Result) -> Iterator[Row]:
    yield _HIT_FIELDS
    yield from map(_hit_row, result.hits)


def table_rows(result: TableResult) -> Iterator[Row]:
    yield ("query_column", *_HIT_FIELDS, "trivial")
    for table in result.tables:
        yield from ((pair.column, *_hit_row(pair.hit), pair.trivial) for pair in table.pairs)


def _hit_row(hit: Hit) -> Row:
    return [getattr(hit, field) for field in _HIT_FIELDS]


def _cell(value: object) -> object:
    """A leading apostrophe makes a spreadsheet read the cell as text."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and (
        value.lstrip().startswith(FORMULA_STARTS) or value.startswith(("\t", "\r", "\n"))
    ):
        return "'" + value
    return value
