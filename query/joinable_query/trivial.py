"""Telling the matches that mean nothing: row counters, flags and small integers fit everywhere."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Set
from pathlib import PurePosixPath

from joinable_query.results import Hit

_FLAGS = {"true", "false", "t", "f", "yes", "no", "y", "n", "on", "off", "x", "0", "1", "-1"}
_BLANKS = {"na", "n/a", "nan", "null", "none", "unknown", "-", "?"}
_SMALL = range(-10, 101)
_UNTELLING_NAME = re.compile(
    r"(id|index|row|rownumber|n|no|nr|num|number|rank|(column|unnamed)\d+)?"
)
_is_integer = re.compile(r"0|-?[1-9][0-9]{0,17}").fullmatch


class Triviality:
    """Judges the hits of one query column, given as normalised values."""

    def __init__(self, name: str, values: Set[str]) -> None:
        self._name = _letters(name)
        telling = {value.lower() for value in values} - _BLANKS
        self._is_flag = telling <= _FLAGS
        self._integers = sorted(map(int, telling)) if all(map(_is_integer, telling)) else []

    def of(self, hit: Hit) -> bool:
        if self._is_flag:
            return True
        if not self._integers or self._names_agree(hit):
            return False
        least, most = self._integers[0], self._integers[-1]
        is_counter = least in (0, 1) and most - least + 1 == len(self._integers)
        return is_counter or (least in _SMALL and most in _SMALL) or self._fits_a_counter(hit)

    def _fits_a_counter(self, hit: Hit) -> bool:
        """Whether the hit shares just what a column that counts its rows would."""
        slack = 0 if hit.exact else 0.05 * hit.overlap
        counted = (
            bisect_right(self._integers, first + hit.size - 1) - bisect_left(self._integers, first)
            for first in (0, 1)
        )
        return any(abs(shared - hit.overlap) <= slack for shared in counted)

    def _names_agree(self, hit: Hit) -> bool:
        """Keys are often counters too; `customer_id` and the `id` of customers.csv do join."""
        column = _letters(hit.column or "")
        table = _letters(PurePosixPath(hit.table or "").name.partition(".")[0])
        if _UNTELLING_NAME.fullmatch(self._name):
            return False
        singulars = {table, table.removesuffix("s"), table.removesuffix("es"), table[:-3] + "y"}
        is_key = self._name.endswith(("id", "key", "code", "no", "nr", "number"))
        return (is_key and self._name == column) or self._name in {s + column for s in singulars}


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
