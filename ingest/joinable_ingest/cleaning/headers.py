"""Finding the header among a table's first filled rows, and the titles and units around it."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from joinable_index.errors import InvalidInput
from joinable_index.values.cleaning import cleaned
from joinable_index.values.local.dates import date_parts
from joinable_index.values.local.numerals import looks_numeric
from joinable_index.values.local.units import amount_of, is_unit
from joinable_index.values.traits import PLACEHOLDERS
from joinable_ingest.cleaning.dialect import Dialect

Rows = Sequence[Sequence[str]]

MOST_TITLE_ROWS = 20
GAPS = {"", "-", "NA", "N/A", "n/a", "NaN", "null", "NULL"}

_YEARS = range(1500, 2200)
_is_usual_name = re.compile(
    r"(?i:(?:.{1,20}[ _])?(?:id|key|code|name|title|date|city|town|country|region|type|status"
    r"|category|description|email|address|customer|product|label|item|price|amount"
    r"|quantity|weight|value|year|number))|[a-z]+I[dD]"
).fullmatch
_is_rule = re.compile(r"[-=\u2013\u2014]+").fullmatch
_has_digit = re.compile(r"\d").search


class Top(NamedTuple):
    """The header's number among the filled rows, or 0, and how many under it are no data."""

    header: int
    below: int
    warnings: list[str]


def top_of(sample: Rows, dialect: Dialect) -> Top:
    if not sample:
        raise InvalidInput("It is empty.")
    header, warnings = _guess(sample) if dialect.header is None else (dialect.header, [])
    if dialect.subheader is not None or dialect.all_rows or not header:
        return Top(header, dialect.subheader or 0, warnings)
    if _are_units(sample[header:]):
        note = f"Filled row {header + 1} was left out as a row of units. If it is data, give "
        return Top(header, 1, [*warnings, f"{note}--subheader 0."])
    if dialect.header is None and (rows := _naming_rows(sample[header - 1 :])):
        warnings.append(
            f"Filled row {header + rows} looks like a header too, and was read as data. Give "
            f"--header {header + rows} if it is the header, --subheader {rows} to leave it out, or "
            "--subheader 0 to keep it."
        )
    return Top(header, 0, warnings)


def _guess(sample: Rows) -> tuple[int, list[str]]:
    """The header's number, or 0 for none, and a warning unless it is the first row."""
    titles = title_rows(sample)
    titles += _wide_titles(sample[titles:])
    if titles and not starts_with_data(sample[titles:]):
        return titles + 1, [
            f"Filled row {titles + 1} was read as the header, and the text above it as a title. "
            "If that is wrong, give --header."
        ]
    if starts_with_data(sample):
        return 0, [
            "The first row looks like data, so the columns are named by position. "
            "If it is the header, give --header 1."
        ]
    named = [bool(cell.strip()) for cell in sample[0][1:]]
    used = [any(row[place:] and row[place] for row in sample) for place in range(1, len(named) + 1)]
    if 2 * sum(named) < sum(used):
        return 1, [
            "Most columns have no name in the first row, which was read as the header. "
            "If that row is a title, give --header."
        ]
    return 1, []


def title_rows(rows: Rows) -> int:
    """How many rows at the top are a title or notes: a cell or two, above a far fuller row."""
    if len(rows[0]) == 2 and not rows[0][0].strip():
        return 0  # Data frames save their row labels in a first column with no name.
    above = 0
    for place, count in enumerate(map(_width, rows[: MOST_TITLE_ROWS + 1])):
        if count > 2 or (count == 2 and all(_width(row) < 4 for row in rows)):
            return place if 2 * above <= count and place + 1 < len(rows) else 0
        above = max(above, count)
    return 0


def _width(row: Sequence[str]) -> int:
    """A merged cell is often saved once for each column that it spans."""
    cells = list(filter(None, map(str.strip, row)))
    return 1 if len({*cells}) == 1 and not is_figure(cells[0]) else len(cells)


def _reach(row: Sequence[str]) -> int:
    return max((at for at, cell in enumerate(row) if cell.strip()), default=0)


def _wide_titles(rows: Rows) -> int:
    """The rows above a row of names that is fuller than they are, or has the usual names."""
    if not (place := _naming_rows(rows)) or _are_units(rows[place:]):
        return 0
    names = [len({*filter(None, map(str.strip, row))}) for row in rows]
    is_full = names[place] >= sorted(map(_width, rows))[len(rows) // 2]
    is_full &= names[place] >= _reach(rows[place])  # Only a column of row labels has no name.
    is_weaker = names[0] < names[place] or _reach(rows[0]) > max(map(_reach, rows[1:]))
    is_weaker |= _usual_share(rows[0]) < _usual_share(rows[place]) / 2
    return place if is_full and is_weaker else 0


def _naming_rows(rows: Rows) -> int:
    """The place of the last row, after the first, that names columns; 0 if there is none."""
    if len(rows) < 3 or _is_plainly_data(rows[1], rows[-1]):
        return 0
    body = rows[max(len(rows) // 2, 2) :]
    columns = {place: _column(body, place) for place in range(max(map(len, body), default=0))}
    counted = {at: cells for at, cells in columns.items() if _mostly(_has_digit, cells)}
    found = 0
    for place, row in enumerate(rows[: min(len(rows) - 1, MOST_TITLE_ROWS + 1)]):
        cells = [(row[at].strip(), below) for at, below in counted.items() if at < len(row)]
        data = [(cell, below) for cell, below in cells if _is_like(cell, below)]
        if place and 5 * len(data) > len(cells) and not _are_labels(data, runs=False):
            break
        if counted:
            is_naming = sum(_is_filled(cell) for cell, _ in cells) > 0.6 * len(counted)
        else:
            is_naming = _usual_share(row) >= 0.5 > 2 * _usual_share(rows[0])
        if is_naming and (len(counted) > 1 or _is_varied(row, rows[place + 1 :])):
            found = found if _are_units(rows[place:]) else place
    return found


def _is_plainly_data(row: Sequence[str], last: Sequence[str]) -> bool:
    """Most tables show at a glance that their data begins under the first row."""
    above = [cell.strip() for cell, below in zip(row, last, strict=False) if _has_digit(below)]
    figures = list(filter(looks_numeric, above))
    if 5 * len(figures) > len(above):
        return not all(map(_is_year, figures))
    is_full = sum(map(bool, row)) >= sum(map(bool, last)) > 2
    return is_full and bool(above) and all(map(_has_digit, above))


def _is_like(cell: str, below: set[str]) -> bool:
    """Whether a cell could be one of a column of figures, or of codes with digits."""
    is_code = bool(_has_digit(cell)) and not _mostly(is_figure, below)
    return cell in below or is_code or is_figure(cell)


def _is_filled(cell: str) -> bool:
    return any(map(str.isalnum, cell)) and cell.casefold() not in PLACEHOLDERS


def _is_varied(row: Sequence[str], below: Rows) -> bool:
    """Whether a row shares no cell with the columns below it, which marks a header where little
    else does.
    """
    cells = [(at, cell.strip()) for at, cell in enumerate(row)]
    return all(cell and cell not in _column(below, at) for at, cell in cells)


def _mostly(is_so: Callable[[str], object], cells: set[str]) -> bool:
    return sum(map(bool, map(is_so, cells))) > 0.75 * len(cells)


def _usual_share(row: Sequence[str]) -> float:
    return sum(bool(_is_usual_name(cell.strip())) for cell in row) / len(row)


def _are_units(rows: Rows) -> bool:
    """Whether the first row gives units for the figures below it, and nothing else."""
    if len(rows) < 2 or any(map(looks_numeric, rows[0])):
        return False
    cells = {at: text for at, cell in enumerate(rows[0]) if (text := cell.strip())}
    is_sparse = 2 * len(cells) <= len(rows[0]) and 0 not in cells
    if not (is_sparse or any(map(is_unit, cells.values())) or all(map(_is_rule, cells.values()))):
        return False
    below = {at: _column(rows[1:], at) for at in range(len(rows[0]))}
    figures = {at for at, own in below.items() if 2 * sum(map(is_figure, own)) > len(own)}
    if all(map(_is_rule, cells.values())):
        is_whole = len(cells) == len(rows[0]) > 1
        return rows[0] not in rows[1:] and (is_whole or bool(figures & {*cells}))
    named = {at for at in figures & {*cells} if _is_filled(cells[at]) or is_unit(cells[at])}
    named = {at for at in named if cells[at] not in GAPS | below[at]}
    if not named or any(map(is_figure, cells.values())):
        return False
    if is_sparse and named == {*cells} and all(row[0].strip() for row in rows[1:]):
        return True
    known = {at for at, cell in cells.items() if is_unit(cell)}
    return bool(known & named) and known | named == {*cells} and 2 * len(known) >= len(cells)


def starts_with_data(rows: Rows) -> bool:
    """Whether the first row is like those below it, and so names nothing."""
    first = list(map(cleaned, rows[0]))
    if len(first) > 1 and first == list(map(str, range(len(first)))):
        return False  # A data frame whose columns were never named.
    pairs, figures = list[tuple[str, set[str]]](), list[tuple[str, set[str]]]()
    for place, cell in enumerate(first):
        if cell:
            pairs.append((cell, below := _column(rows[1:], place)))
            if below and all(map(is_figure, below)):
                if not is_figure(cell) and cell not in GAPS:
                    return False  # It names the figures.
                figures.append((cell, below))
    if figures:
        return not _are_labels(figures) and bool(first[0] or not _column(rows[1:], 0))
    repeats = sum(cell in cells for cell, cells in pairs)
    is_repeated = (list(map(cleaned, row)) == first for row in rows[1:])
    return repeats > 1 and 2 * repeats >= len(pairs) and not any(is_repeated)


def is_figure(cell: str) -> bool:
    """Whether a cell has the shape of a number, an amount or a date."""
    if looks_numeric(cell):
        return True
    cell = cleaned(cell) if _has_digit(cell) else ""
    return bool(cell and (amount_of(cell) or date_parts(cell.partition("T")[0])))


def _column(rows: Rows, place: int) -> set[str]:
    return {row[place].strip() for row in rows if place < len(row)} - GAPS


def _are_labels(figures: list[tuple[str, set[str]]], *, runs: bool = True) -> bool:
    """Whether figures head their columns, as years, dates or 1, 2, 3 do."""
    for kind in (_is_year, date_parts):
        if all(kind(cell) and not all(map(kind, cells)) for cell, cells in figures):
            return True
    if not runs or not all(cell.isdecimal() and len(cell) < 5 for cell, _ in figures):
        return False
    numbers = [int(cell) for cell, _ in figures]
    steps = {after - before for before, after in pairwise(numbers)}
    return len(numbers) > 2 and len(steps) == 1 and min(steps) > 0


def _is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isdecimal() and int(cell) in _YEARS
