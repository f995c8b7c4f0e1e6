"""Finding the delimiter from a file's first lines."""

import csv
import re
from collections import Counter
from collections.abc import Set
from itertools import islice

from joinable_ingest.cleaning.headers import MOST_TITLE_ROWS, is_figure

NO_DELIMITER = "\x1f"  # The unit separator, which ordinary text does not hold.

_DELIMITERS = ",\t;|"
_GLANCE_CELLS = 200
_comma_outside_a_number = re.compile(r"(?<!\d),|,(?!\d)").search


def delimiter_of(lines: list[str], usual: str) -> str:
    """The delimiter that splits the header, and gives most rows the header's width."""
    only_in_numbers = not _comma_outside_a_number(text := "".join(lines))

    def fit(delimiter: str) -> tuple[float, bool, int, bool]:
        share, width = _regularity(lines, delimiter) if delimiter in text else (0, 0)
        return share, not (delimiter == "," and only_in_numbers), width, delimiter == usual

    best, delimiter = max((fit(delimiter), delimiter) for delimiter in _DELIMITERS)
    return delimiter if best[0] else NO_DELIMITER


def unsplit_warnings(cells: Set[str]) -> list[str]:
    """For a file that was read as one column, since a title may have hidden its delimiter."""
    glance = list(islice(cells, _GLANCE_CELLS))
    for delimiter in _DELIMITERS:
        split = [c for c in glance if delimiter in c and f"{delimiter} " not in c]
        if 2 * sum(not is_figure(cell) for cell in split) > max(len(glance), 4):
            return [
                f"It was read as one column, but most cells hold {delimiter!r}. If it is a table "
                "under a title, give --header with the header's row; otherwise give --header 1."
            ]
    return []


def _regularity(lines: list[str], delimiter: str) -> tuple[float, int]:
    """The share of rows that are as wide as the header, and that width."""
    try:
        rows = [row for row in csv.reader(lines, delimiter=delimiter) if any(row)]
    except csv.Error:
        return 0, 0
    widths = [len(row) for row in rows]
    if max(widths, default=1) == 1:
        return 0, 0
    from_top = widths.count(widths[0]) / len(widths) if widths[0] > 1 else 0
    width = Counter(width for width in widths if width > 1).most_common(1)[0][0]
    start = widths.index(width)
    if not 0 < start <= MOST_TITLE_ROWS or not _is_table(rows[start:], rows[0][0]):
        return from_top, widths[0]
    share = widths.count(width) / len(widths[start:])
    # A title is the less likely story, so it loses a tie.
    below_title = share - 0.001 if share > 0.9 else share / 2 if share > 0.5 else 0
    return max((from_top, widths[0]), (below_title, width))


def _is_table(rows: list[list[str]], title: str) -> bool:
    """Whether rows below a title are a table, and not one column of cells like `Doe, Jane`."""
    header = rows[0]
    if len(rows) < 2 or is_figure(header[0]) or all(cell[:1] == " " for cell in header[1:]):
        return False
    has_figures = any(is_figure(cell) for cell in rows[1])
    return has_figures or len(header) > 2 or " " in title.strip()
