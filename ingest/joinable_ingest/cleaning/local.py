"""The local spelling that a column turned out to have, so that it can be read that way again."""

from contextlib import suppress
from dataclasses import replace

from joinable_index.values.cleaning import cleaned
from joinable_index.values.local import dates, numerals, units
from joinable_index.values.storage import Quirks

_MOST_FORMATS = 12
_DIGITS_AS_ZERO = str.maketrans("123456789", "0" * 9)


def spelling_of(changes: dict[str, str]) -> Quirks:
    """From the new text of each cell that was respelled."""
    first = cleaned(next(iter(changes)))
    return _date_spelling(changes) if dates.date_parts(first) else _number_spelling(changes)


def with_serials(quirks: Quirks) -> Quirks:
    return replace(quirks, flags=(*quirks.flags, "serials"))


def _plain_cell(cell: str, quirks: Quirks) -> str:
    """A cell as it was respelled when its table was indexed."""
    text = cleaned(cell)
    if "units" in quirks.flags and (amount := units.amount_of(text)):
        cell = text = amount[0]
    if quirks.local in ("point", "comma") and numerals.fits(text, quirks.local):
        cell = text = numerals.respelled_numbers([text], quirks.local).get(text, text)
    elif quirks.local in ("dmy", "mdy") and (parts := dates.date_parts(text)):
        with suppress(ValueError):
            return dates.iso(parts, quirks.local)
    return cell


def _date_spelling(changes: dict[str, str]) -> Quirks:
    telling = (cell for cell, new in changes.items() if new[5:7] != new[8:10])
    ordered = (cell for cell in telling if "one" in (dates.date_parts(cleaned(cell)) or ()))
    cell = next(ordered, None)
    order = "mdy" if cell and _plain_cell(cell, Quirks(local="dmy")) != changes[cell] else "dmy"
    unlike = {cell.translate(_DIGITS_AS_ZERO): cell for cell in changes}.values()
    formats = {dates.format_of(cleaned(cell), order) for cell in unlike}
    is_told = "" not in formats and len(formats) <= _MOST_FORMATS
    # Four digits may be read from two, so the short years are tried first.
    tried = sorted(formats, key=lambda format: ("%Y" in format, format))
    return Quirks(local=order, formats=tuple(tried) * is_told)


def _number_spelling(changes: dict[str, str]) -> Quirks:
    marks = set(cleaned("".join(changes))) - set("0123456789-+eE")
    flags = () if marks <= set(numerals.MARKS) else ("units",)
    by_point = Quirks(flags, local="point")
    marked = (cell for cell in changes if any(mark in cell.strip(".") for mark in ".,"))
    cell = next(marked, None)
    is_point = not cell or _plain_cell(cell, by_point) == changes[cell]
    formats = tuple(sorted(marks & set(numerals.MARKS)))
    return Quirks(flags, local="point" if is_point else "comma", formats=formats)
