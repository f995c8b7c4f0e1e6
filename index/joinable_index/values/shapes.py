"""Matching every cell of a column in one scan, which is several times faster than cell by cell."""

import re
from collections.abc import Collection

from joinable_index.values.packed import END, joined

ISO_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:[^\n\0]*+)?"


class Shape:
    """A pattern for a whole cell. It must not match `END`."""

    def __init__(self, pattern: str) -> None:
        self._run = re.compile(f"(?:(?:{pattern}){END})*+", re.ASCII).match
        self._fits = re.compile(pattern, re.ASCII).fullmatch

    def fits_all(self, cells: Collection[str]) -> bool:
        first = next(iter(cells), None)
        return first is None or (bool(self._fits(first)) and bool(self.fitting(joined(cells))))

    def fitting(self, text: str, strays: int = 0) -> str | None:
        """The joined cells that have the shape, or None if more than `strays` lack it."""
        runs, at = list[str](), 0
        while (run := self._run(text, at)) and run.end() < len(text):
            if len(runs) == strays:
                return None
            runs.append(run[0])
            at = text.index(END, run.end()) + 1
        return "".join([*runs, text[at:]])
