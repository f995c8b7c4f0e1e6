"""How a column's numbers and dates are written, decided once for all of its cells."""

import re
from collections.abc import Callable, Iterable, Sequence, Set
from dataclasses import dataclass
from functools import cache
from itertools import filterfalse, islice
from typing import NamedTuple

import numpy as np

from joinable_index.values.cleaning import cleaned, cleaned_cells, may_need_cleaning
from joinable_index.values.local import dates, numerals, serials, units
from joinable_index.values.packed import Packed, joined
from joinable_index.values.shapes import ISO_DATE, Shape
from joinable_ingest.cleaning.dialect import Dialect

_STRAY_SHARE = 0.1
_MOST_GAPS = 20
_GLANCE_CELLS = 64
_SHORT_GLANCE_CELLS = 16
_NAMED_COLUMNS = 3
_has_digit = re.compile(r"[0-9]").search
# Up to a weekday, a currency or a month's name, and then a digit.
_may_be_figure = re.compile(
    rf"\W*{dates.WEEKDAY}(?:[A-Za-z.]{{1,9}} |[A-Z]{{1,3}}|zł ?)?\W*\d"
).match
_ISO = Shape(ISO_DATE)

_DOUBTS = {
    "point": "a point was read as the decimal mark, and a comma as marking thousands. "
    "Give --decimal comma or --decimal point.",
    "comma": "a comma was read as the decimal mark, but may mark thousands. "
    "Give --decimal comma or --decimal point.",
    "lists": "the cells may be lists or decimals, and were left as written. "
    "Give --decimal comma for decimals, or --decimal point for lists.",
    "dmy": "day and month cannot be told apart, and the day was taken to be first. "
    "Give --dates dmy or --dates mdy.",
    "order": "day and month cannot be told apart, so the dates were left as written. "
    "Give --dates dmy or --dates mdy.",
    "mixed": "the dates fit neither day first nor month first, and were left as written. "
    "Write them all in one order.",
    "codes": "the cells may be dates or codes, and were left as written. "
    "For dates, give --dates dmy or --dates mdy.",
    "units": "the numbers have different units, and were left as written. "
    "Give --units drop or --units keep.",
    "lettered": "the cells may be codes or amounts, and were left as written. "
    "Give --units drop for amounts, or --units keep for codes.",
    "percent": "the percentages were left as written, since 5% may stand for 5 or for 0.05. "
    "Give --units drop to read 5, or --units keep.",
    "century": f"two-digit years were read as {dates.FIRST_SHORT_YEAR} to "
    f"{dates.FIRST_SHORT_YEAR + 99}. To confirm it, give --dates dmy or --dates mdy.",
}


@dataclass(slots=True)
class _Readings:
    """The ways to read one column: under each, the new text of the cells that change."""

    title: str
    ways: dict[str, dict[str, str]]
    doubt: str | None = None

    @property
    def proof(self) -> str | None:
        """The convention that this column alone shows its table to follow."""
        return next(iter(self.ways)) if len(self.ways) == 1 and not self.doubt else None


def respell(
    columns: Sequence[tuple[str, Set[str]]], dialect: Dialect, *, semicolons: bool = False
) -> tuple[dict[str, dict[str, str]], list[str]]:
    """Find the plain spelling of local numbers and dates.

    Returns the new text of each changed cell, by its column's title, and the warnings.

    A column's own cells decide first, then the dialect, and then the table's other columns.
    """
    numbers, moments = list[_Readings](), list[_Readings]()
    doubts: dict[str, list[_Readings]] = {}
    prepared: dict[str, _Prepared] = {}
    for title, cells in columns:
        if numerals.are_digits(cells):
            continue
        if numerals.are_plain_fractions(cells):
            numbers.append(_Readings(title, {"point": {}}))
            continue
        if not (own := _prepared(title, cells, dialect)):
            continue
        prepared[title], cells = own, own.cells
        if own.doubt:
            doubts.setdefault(str(own.doubt.doubt), []).append(own.doubt)
        numbers += filter(None, [_as_numbers(title, cells, dialect)])
        moments += filter(None, [_as_dates(title, cells)])
    mark, order = dialect.decimal or _agreed(numbers), dialect.dates or _agreed(moments)
    choices = [(found, *_choose_mark(found, mark, semicolons)) for found in numbers]
    choices += [(found, *_choose_order(found, order, bool(dialect.dates))) for found in moments]
    for found, _, doubt in choices:
        if doubt:
            doubts.setdefault(doubt, []).append(found)
    warnings = [f"In {_named(found)}, {_DOUBTS[doubt]}" for doubt, found in doubts.items()]
    respelled: dict[str, dict[str, str]] = {}
    for found, way, _ in choices:
        respelled.setdefault(found.title, {}).update(found.ways.get(way or "", {}))
    for title, own in prepared.items():
        respelled[title] = own.through(respelled.get(title, {}))
    return respelled, warnings


def may_respell(title: str, cells: Set[str], dialect: Dialect, *, is_text: bool) -> bool:
    """Whether the rest of the table could make some of these cells change, or cause a warning."""
    changes, warnings = respell([(title, cells)], dialect) if is_text else ({}, [])
    return bool(serials_as_dates(title, cells, dialect, warnings) or changes.get(title) or warnings)


def serials_as_dates(
    title: str, values: Set[str], dialect: Dialect, warnings: list[str]
) -> dict[str, str]:
    """The date for each cell of a finished column that is a spreadsheet's count of days."""
    found, among_dates = (
        ({}, False) if dialect.serials == "numbers" else serials.serials_in(title, values)
    )
    if found and (among_dates or dialect.serials):
        return found
    if found:
        warnings.append(
            f"In column {title!r:.60}, the numbers may be a spreadsheet's serial dates "
            f"({min(found)} for {found[min(found)]}), and were left as written. "
            "Give --serials dates or --serials numbers."
        )
    return {}


class _Prepared(NamedTuple):
    """A column without what hides its figures: invisible marks, wide digits and units."""

    cells: Set[str]
    cleaned: dict[str, str]
    bare: dict[str, str]
    doubt: _Readings | None = None

    def through(self, changes: dict[str, str]) -> dict[str, str]:
        """Changes by the cells as saved. Text that was only cleaned is left to normalisation."""
        changes = changes | {cell: changes.get(bare, bare) for cell, bare in self.bare.items()}
        changes[""] = ""
        changes |= {cell: changes[to] for cell, to in self.cleaned.items() if to in changes}
        del changes[""]
        return changes


def _prepared(title: str, cells: Set[str], dialect: Dialect) -> _Prepared | None:
    """A column made ready for finding its spelling, or None where a glance shows words and no
    figures.
    """
    glance = _glance(cells, _SHORT_GLANCE_CELLS)
    if may_need_cleaning("|".join(glance)):
        glance = list(map(cleaned, glance))
    if not any(map(_may_be_figure, glance)) and (
        len(cells) > _GLANCE_CELLS or not any(map(_may_be_figure, cells))
    ):
        return None
    if odd := cleaned_cells(joined(cells)):
        cells = {odd.get(cell, cell) for cell in cells} - {""}
    if dialect.units == "keep" or not any(map(_has_unit, glance)):
        return _Prepared(cells, odd, {})
    amounts = {cell: units.amount_of(cell) for cell in _shaped(cells, units.amount_of)}
    marked = {cell: amount for cell, amount in amounts.items() if amount and amount[1]}
    bare = {cell: number for cell, (number, _) in marked.items()}
    if bare and not dialect.units and (doubt := units.doubt_about(marked.values())):
        return _Prepared(cells, odd, {}, _Readings(title, {"drop": bare}, doubt))
    return _Prepared({bare.get(cell, cell) for cell in cells} if bare else cells, odd, bare)


def _has_unit(cell: str) -> bool:
    return bool((amount := units.amount_of(cell)) and amount[1])


def _shaped(cells: Set[str], has_shape: Callable[[str], object]) -> set[str]:
    """The cells of a shape, if all have it but a few strays, and gaps such as `NA` and `-`."""
    glance = _glance(cells)
    if len(glance) == _GLANCE_CELLS and len(list(filter(has_shape, glance))) < _GLANCE_CELLS / 5:
        return set()
    others = set(filterfalse(has_shape, every := set(cells)))
    gaps = min(len(list(filterfalse(_has_digit, others))), _MOST_GAPS)
    return set() if len(others) - gaps > len(cells) * _STRAY_SHARE else every - others


def _glance(cells: Set[str], count: int = _GLANCE_CELLS) -> list[str]:
    """A few cells from all over rule most columns out. A set's order is as good as random."""
    if isinstance(cells, Packed):
        return cells.take(np.arange(count) * len(cells) // count)
    return list(islice(cells, count))


def _as_numbers(title: str, cells: Set[str], dialect: Dialect) -> _Readings | None:
    if not (shaped := _shaped(cells, numerals.looks_numeric)):
        return None
    if dialect.decimal != "comma" and numerals.are_key_lists(shaped):
        return None
    marks = numerals.possible_marks(shaped)
    ways = {mark: numerals.respelled_numbers(shaped, mark) for mark in marks}
    if not ways or (len(ways) == 2 and not any(ways.values())):
        return None
    lists = marks == ["comma"] and numerals.may_be_lists(shaped)
    return _Readings(title, ways, "lists" if lists else None)


def _as_dates(title: str, cells: Set[str]) -> _Readings | None:
    if _ISO.fits_all(cells) or not any(map(dates.date_parts, _glance(cells))):
        return None
    parts_of = cache(dates.date_parts)
    if not (shaped := _shaped(cells, lambda cell: parts_of(cell) or serials.is_serial(cell))):
        return None
    parts = {cell: found for cell in shaped if (found := parts_of(cell))}
    tried = {order: dates.respelled_dates(parts, order) for order in ("dmy", "mdy")}
    ways = {order: changes for order, changes in tried.items() if changes}
    if dates.may_be_codes(parts.values()):
        return _Readings(title, ways, "codes") if ways else None
    if not ways:
        ordered = any("one" in found for found in parts.values())
        return _Readings(title, ways, "mixed") if ordered else None
    doubt = "century" if dates.has_short_years(parts.values()) else None
    return _Readings(title, ways, doubt)


def _agreed(columns: Iterable[_Readings]) -> str | None:
    proofs = {column.proof for column in columns} - {None}
    return proofs.pop() if len(proofs) == 1 else None


def _only_way(column: _Readings) -> str | None:
    first, *others = column.ways
    return first if all(column.ways[way] == column.ways[first] for way in others) else None


def _choose_mark(
    column: _Readings, mark: str | None, semicolons: bool
) -> tuple[str | None, str | None]:
    """The way to read a column of numbers, and the doubt that remains."""
    if column.doubt:
        return (mark or "comma", None) if mark or semicolons else (None, column.doubt)
    if way := _only_way(column) or mark:
        return way, None
    # Spreadsheets write semicolons where the comma is the decimal mark.
    guess = "comma" if semicolons and column.ways["point"] else "point"
    return guess, guess


def _choose_order(
    column: _Readings, order: str | None, stated: bool
) -> tuple[str | None, str | None]:
    """The way to read a column of dates, and the doubt that remains."""
    if not column.ways or (column.doubt == "codes" and not stated):
        return None, column.doubt
    if way := _only_way(column) or order:
        return way, None if stated else column.doubt
    dotted = all("." in cell[:3] for cell in column.ways["dmy"])
    return ("dmy", "dmy") if dotted else (None, "order")


def _named(columns: list[_Readings]) -> str:
    names = ", ".join(f"{column.title!r:.60}" for column in columns[:_NAMED_COLUMNS])
    if len(columns) > _NAMED_COLUMNS:
        names += f" and {len(columns) - _NAMED_COLUMNS} more"
    changed = (cell for changes in columns[0].ways.values() for cell in changes)
    example = min(changed, default=None)
    such = f" (such as {example!r:.40})" if example else ""
    return f"column{'s' * (len(columns) > 1)} {names}{such}"
