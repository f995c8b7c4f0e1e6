"""Finds the type of a column of text: one from which every cell can be written again as it was."""

import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from joinable.joining.writers.spool import Spool
from joinable_ingest.cleaning.arrays import TEXT, without_blanks
from joinable_ingest.columns.arrow_text import as_text

_DECIMAL_DIGITS = 38
_number = re.compile(r"-?[0-9]+(?:\.(?P<fraction>[0-9]+))?(?:e[-+][0-9]+)?").fullmatch
_moment = re.compile(
    r"\d{4}-\d\d-\d\d(?P<time>[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(?P<zone>Z)?)?", re.ASCII
).fullmatch


class ColumnType(NamedTuple):
    """`fits` says whether some filled cells are all of it. `has_point` is for 2.0, and not 2."""

    kind: Any
    fits: Callable[[Any], bool]
    has_point: bool = False

    def cast(self, texts: Any) -> Any:
        return without_blanks(texts).cast(self.kind)


def column_types(spool: Spool, untyped: Collection[str]) -> dict[int, ColumnType]:
    """The types of those `untyped` columns that have one, by their places.

    Only a column's likeliest type is tried. If a late row refutes it, the next is tried on the
    earlier rows in a further pass.
    """
    left: dict[int, list[ColumnType]] = {}
    unsure = {at for at, one in enumerate(spool.schema) if one.name in untyped and one.type == TEXT}
    while unsure:
        tried, unsure = unsure, set()
        for number, batch in enumerate(spool):
            for at in tried:
                if left.get(at) == [] or not (texts := without_blanks(batch[at]).drop_null()):
                    continue
                types = left.setdefault(at, _candidates(texts[0].as_py()))
                while types and not _fits(types[0], texts):
                    types.pop(0)
                    if number:
                        unsure.add(at)
        unsure = {at for at in unsure if left[at]}
    return {at: types[0] for at, types in left.items() if types}


def _candidates(first: str) -> list[ColumnType]:
    """The types that a column with this cell may have, the best first."""
    if moment := _moment(first):
        kind = pa.timestamp("us", moment["zone"] and "UTC") if moment["time"] else pa.date32()
        return [ColumnType(kind, partial(_are_moments, first, kind))]
    if not (number := _number(first)):
        return []
    types = [
        ColumnType(pa.int64(), _are_integers),
        ColumnType(pa.float64(), partial(_are_floats, has_point=False)),
        ColumnType(pa.float64(), partial(_are_floats, has_point=True), has_point=True),
    ]
    if 0 < (scale := len(number["fraction"] or "")) < _DECIMAL_DIGITS:
        kind = pa.decimal128(_DECIMAL_DIGITS, scale)
        types.append(ColumnType(kind, partial(_are_decimals, kind)))
    return types


def _fits(type: ColumnType, texts: Any) -> bool:
    try:
        return type.fits(texts)
    except pa.ArrowInvalid:
        return False


def _are_integers(texts: Any) -> bool:
    return bool(texts.cast(pa.int64()).cast(TEXT).equals(texts))


def _are_decimals(kind: Any, texts: Any) -> bool:
    whole = f"0|[1-9][0-9]{{0,{kind.precision - kind.scale - 1}}}"
    has_minus_zero = pc.any(pc.equal(texts, f"-0.{'0' * kind.scale}")).as_py()
    return _all_match(texts, rf"-?(?:{whole})\.[0-9]{{{kind.scale}}}") and not has_minus_zero


def _are_floats(texts: Any, *, has_point: bool) -> bool:
    """Each must be the shortest text of its float. So long a whole number is an id."""
    numbers = texts.cast(pa.float64())
    if pc.any(pc.match_substring_regex(texts, r"^-?[0-9]{16}")).as_py():
        return False
    plain = as_text(numbers)
    if has_point:
        plain = pc.replace_substring_regex(plain, r"^-?[0-9]+$", r"\0.0")
    others = texts.filter(pc.not_equal(plain, texts)).unique()
    return all(
        repr(float(one)) == one and (has_point or "e" in one)
        for one in (cell.as_py() for cell in others)
    )


def _are_moments(first: str, kind: Any, texts: Any) -> bool:
    """All must be written as the first is, and be in the calendar, which has no year 0."""
    if not _all_match(texts, re.sub("[0-9]", "[0-9]", first.replace(".", "[.]"))):
        return False
    texts.cast(kind)
    return not pc.any(pc.starts_with(texts, "0000")).as_py()


def _all_match(texts: Any, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(texts, f"^{pattern}$")).as_py())
