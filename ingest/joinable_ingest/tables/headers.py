"""Finding the header among a table's first filled rows."""

from collections.abc import Sequence
from itertools import pairwise

from joinable_ingest.tables.dates import date_parts
from joinable_ingest.tables.numerals import looks_numeric

Rows = Sequence[Sequence[str]]

MOST_TITLE_ROWS = 20
_YEARS = range(1500, 2200)
_GAPS = {"", "-", "NA", "N/A", "n/a", "NaN", "null", "NULL"}


def title_rows(rows: Rows) -> int:
    """How many rows at the top are a title or notes: a cell or two, above a far fuller row."""
    counts = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if len(rows[0]) == 2 and not rows[0][0].strip():
        return 0  # Data frames save their row labels in a first column with no name.
    for place, count in enumerate(counts[: MOST_TITLE_ROWS + 1]):
        if count > 2 or (count == 2 and max(counts) < 4):
            above = max(counts[:place], default=0)
            return place if 2 * above <= count and place + 1 < len(rows) else 0
    return 0


def starts_with_data(rows: Rows) -> bool:
    """Whether the first row is like those below it, and so names nothing."""
    first = [cell.strip() for cell in rows[0]]
    if len(first) > 1 and first == list(map(str, range(len(first)))):
        return False  # A data frame whose columns were never named.
    below = [_column(rows[1:], place) for place in range(len(first))]
    pairs = [(cell, cells) for cell, cells in zip(first, below, strict=True) if cell]
    figures = [(cell, cells) for cell, cells in pairs if cells and all(map(is_figure, cells))]
    if figures:
        names_figures = any(not is_figure(cell) and cell not in _GAPS for cell, _ in figures)
        return not names_figures and not _are_labels(figures) and bool(first[0] or not below[0])
    repeats = sum(cell in cells for cell, cells in pairs)
    return repeats > 1 and 2 * repeats >= len(pairs) and rows[0] not in rows[1:]


def is_figure(cell: str) -> bool:
    """Whether a cell has the shape of a number or a date."""
    return bool(looks_numeric(cell) or date_parts(cell.partition("T")[0]))


def _column(rows: Rows, place: int) -> set[str]:
    return {row[place].strip() for row in rows if place < len(row)} - _GAPS


def _are_labels(figures: list[tuple[str, set[str]]]) -> bool:
    """Whether figures head their columns, as years, dates or 1, 2, 3 do."""
    for kind in (_is_year, date_parts):
        if all(kind(cell) and not all(map(kind, cells)) for cell, cells in figures):
            return True
    if not all(cell.isdecimal() and len(cell) < 5 for cell, _ in figures):
        return False
    numbers = [int(cell) for cell, _ in figures]
    steps = {after - before for before, after in pairwise(numbers)}
    return len(numbers) > 2 and len(steps) == 1 and min(steps) > 0


def _is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isdecimal() and int(cell) in _YEARS
