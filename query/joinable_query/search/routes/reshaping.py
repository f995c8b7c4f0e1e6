"""The other forms in which a table may hold a key: a code in two columns, or a number in print."""

import re
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from os.path import commonprefix

from joinable_index.errors import InvalidInput
from joinable_index.keys.steps import KeyStep
from joinable_query.inference.names import column_name
from joinable_query.model.route import Operand, Piece

_MOSTLY = 0.9
_WIDTH_QUANTILE = 0.98  # A stray long cell must not widen all others.
_MOST_OPERANDS = 4
_SHORTEST_CODE, _LONGEST_PART = 3, 8
_NATIONAL_DIGITS = 10
_is_part = re.compile(rf"[0-9A-Z]{{1,{_LONGEST_PART}}}").fullmatch
_is_printed_number = re.compile(r"(?!\d+\.?\d*$)(?:[-+()./ ]*\d){7,}[)]?").fullmatch


def may_be_reshaped(cells: Sequence[str]) -> bool:
    """Whether a column with these few cells is worth a look at whole rows."""
    return _are_mostly(
        lambda cell: _is_part(cell) or _is_printed_number(cell), [*filter(None, cells)]
    )


def concatenations(rows: Mapping[str, Sequence[str]]) -> list[Operand]:
    """Neighbouring parts of a code, each padded to its width. The likely come first."""
    filled = {name: list(filter(None, cells)) for name, cells in rows.items()}
    parts = {name: own for name, own in filled.items() if _are_mostly(_is_part, own)}
    likely, others = list[Operand](), list[Operand]()
    for names in pairwise(parts):
        cells = [parts[name] for name in names]
        widths = [sorted(map(len, own))[int(_WIDTH_QUANTILE * len(own))] for own in cells]
        one, other = map(column_name, names)
        is_named = (one.keyed and other.keyed) or not {*one.stem}.isdisjoint(other.stem)
        is_padded = any(cell[0] == "0" and cell[1:] for own in cells for cell in own)
        if sum(widths) >= _SHORTEST_CODE:
            operand = Operand(tuple(map(_padded, names, cells, widths)))
            (likely if is_named or is_padded else others).append(operand)
    return (likely + others)[:_MOST_OPERANDS]


def digit_forms(name: str, cells: Sequence[str]) -> Iterator[Operand]:
    """A telephone number or the like as its digits, and those without their country's code."""
    filled = list(filter(None, cells))
    if _are_mostly(_is_printed_number, filled):
        yield (digits := Operand.of(name, KeyStep("digits")))
        numbers = list(filter(None, digits.texts({name: filled})))
        extra = min(map(len, numbers)) - _NATIONAL_DIGITS
        if 0 < extra <= len(commonprefix(numbers)):  # noqa: RUF071 (They are no paths.)
            yield Operand.of(name, KeyStep("digits"), KeyStep("drop-prefix", str(extra)))


def reshaping_in(name: str, columns: Container[str]) -> Operand | None:
    """What a query's column is made of, if its name says that it is made of the others."""
    with suppress(InvalidInput):
        operand = Operand.parsed(name) if "+" in name or "|" in name else None
        if operand and not operand.is_plain and all(one in columns for one in operand.columns):
            return operand
    return None


def _padded(name: str, cells: list[str], width: int) -> Piece:
    is_short = min(map(len, cells)) < width and _are_mostly(str.isdigit, cells)
    return Piece(name, (KeyStep("pad-zeros", str(width)),) if is_short else ())


def _are_mostly(fits: Callable[[str], object], cells: Sequence[str]) -> bool:
    return sum(bool(fits(cell)) for cell in cells) > _MOSTLY * len(cells)
