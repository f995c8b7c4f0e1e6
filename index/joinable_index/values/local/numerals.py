"""Numbers as people write them: decimal commas, and marks between thousands."""

import ipaddress
import re
from collections.abc import Callable, Collection
from itertools import filterfalse

from joinable_index.values import normalise
from joinable_index.values.packed import END, Packed, joined
from joinable_index.values.shapes import Shape

_GAPS = " \u00a0\u202f\u2009'\u2019"
_MINUS = "\u2212"
MARKS = f".,{_GAPS}{_MINUS}"
_LARGEST_LISTED = 12
_GROUP_DIGITS = 3
_FEWEST_PLAIN = 5  # Fewer integers say nothing of the width of a column's keys.
_ROUND_ENDS = ("0", "5", "9")  # As in the prices 12,50 and 12,95 and 12,99.
_FEWEST_UNEVEN = 5  # A list of prices may have a few others.


def _pattern(decimal: str, thousands: str) -> Callable[[str], object]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands}{_GAPS}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    fraction = rf"[{decimal}]\d+(?:[eE][+-]?\d{{1,3}})?"
    number = rf"\d+|(?:0|[1-9]\d*){fraction}|{grouped}(?:{fraction})?|\d[eE][+-]\d{{1,3}}"
    return re.compile(rf"[-{_MINUS}]?(?:{number})", re.ASCII).fullmatch


_FITS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_PLAIN = {
    "point": str.maketrans(_MINUS, "-", "," + _GAPS),
    "comma": str.maketrans(_MINUS + ",", "-.", "." + _GAPS),
}
_AS_SHAPE = str.maketrans("23456789", "1" * 8)  # Of a digit, it only matters whether it is 0.
looks_numeric = re.compile(rf"[-{_MINUS}]?\d[\d.,{_GAPS}]*(?:[eE][+-]?\d+)?", re.ASCII).fullmatch
_PLAIN_NUMBER = Shape(r"-?\d++(?:\.\d++)?+")
_is_phone = re.compile(r"\d{3}(?: \d{3}){2,}").fullmatch
_is_integer_list = re.compile(r"[1-9]\d*(?:[, ][1-9]\d*)+", re.ASCII).fullmatch
_items = re.compile("[, ]").split
_pair = re.compile(r"([1-9]\d?),([1-9]\d?)").fullmatch


def possible_marks(cells: Collection[str]) -> list[str]:
    """The decimal marks with which every one of these cells is a number."""
    if all(map(_is_phone, cells)) or all(map(_is_address, cells)):
        return []
    shapes = {*joined(cells).translate(_AS_SHAPE).split(END)[:-1]}
    return [mark for mark, fit in _FITS.items() if all(map(fit, shapes))]


def fits(cell: str, mark: str) -> bool:
    return bool(_FITS[mark](cell))


def are_digits(cells: Collection[str]) -> bool:
    if isinstance(cells, Packed):
        return cells.data[:1].isdigit() and cells.data.replace(END.encode(), b"").isdigit()
    return all(map(str.isdigit, cells))


def are_plain_fractions(cells: Collection[str]) -> bool:
    """Whether all are spelled plainly, and some point cannot be marking thousands."""
    return _PLAIN_NUMBER.fits_all(cells) and not all(map(_FITS["comma"], cells))


def may_be_lists(cells: Collection[str]) -> bool:
    """Whether each comma stands between two small rising numbers, as in the footnotes `1,2`."""
    pairs = (_pair(cell) for cell in cells if not cell.isdigit())
    return all(pair and int(pair[1]) < int(pair[2]) <= _LARGEST_LISTED for pair in pairs)


def are_key_lists(cells: Collection[str]) -> bool:
    """Whether cells such as `4101,4102` list integers like those that stand alone in the others.

    Among whole numbers, fractions are short and round, and some begin with a zero. What follows
    a mark between thousands always has three digits, and what stands before it often fewer.
    """
    marked = list(filterfalse(str.isdigit, cells))
    plain = len(cells) - len(marked)
    if not marked or plain < _FEWEST_PLAIN or not all(map(_is_integer_list, marked)):
        return False
    lists, widths = list(map(_items, marked)), set(map(len, filter(str.isdigit, cells)))
    item_widths = {len(item) for items in lists for item in items}
    if max(item_widths) > max(widths):
        return False
    ends, is_even = {items[-1] for items in lists}, len(widths | item_widths) == 1
    if max(end_widths := set(map(len, ends))) > _GROUP_DIGITS:
        return plain > len(lists) or is_even
    if end_widths == {_GROUP_DIGITS}:
        return plain > len(lists) and is_even
    uneven = [end for end in ends if len(end) > 1 and not end.endswith(_ROUND_ENDS)]
    return plain > len(lists) and len(uneven) >= _FEWEST_UNEVEN


def respelled_numbers(cells: Collection[str], mark: str) -> dict[str, str]:
    """The plain spelling of each cell that has another one."""
    if (plain := (text := joined(cells)).translate(_PLAIN[mark])) == text:
        return {}
    pairs = zip(cells, plain.split(END), strict=False)
    return {cell: _trimmed(new) for cell, new in pairs if new != cell}


def number_in(cell: str, mark: str) -> float:
    """Zero unless it is a number with this decimal mark."""
    return float(cell.translate(_PLAIN[mark])) if len(cell) < 40 and _FITS[mark](cell) else 0.0


def _trimmed(number: str) -> str:
    if "." in number and number.endswith("0"):
        return normalise(number, keep_case=True) or number
    return number


def _is_address(cell: str) -> bool:
    try:
        ipaddress.IPv4Address(cell)
    except ValueError:
        return False
    return True
