"""Rows in, distinct values out: the part of reading that no format owns."""

import unicodedata
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from joinable_index import limits
from joinable_index.errors import LimitExceeded
from joinable_ingest.tables.table import Column, Table


class Tally:
    """The distinct cells of each column so far. Memory follows those, and not the rows."""

    def __init__(self, header: Sequence[str]) -> None:
        self._header = header
        self._values: list[set[str]] = []
        self._filled: list[int] = []
        self._rows = 0

    def add(self, rows: Sequence[Sequence[str]]) -> None:
        """Count a batch of rows. They may be ragged."""
        self._rows += len(rows)
        for place, cells in enumerate(zip_longest(*rows, fillvalue="")):
            if place == len(self._values):
                self._values.append(set())
                self._filled.append(0)
            trimmed = list(map(str.strip, cells))
            self._values[place].update(trimmed)
            self._filled[place] += len(trimmed) - trimmed.count("")

    def table(self, name: str, warnings: Iterable[str] = ()) -> Table:
        """The table so far, checked so that none of its columns can be refused later."""
        table = Table(name, self._rows, [], [], list(warnings))
        titles = _column_names(self._header, len(self._values))
        for place, title in enumerate(titles):
            if place < len(self._filled) and self._filled[place]:
                table.columns.append(self._column(place, name, title))
            else:
                table.empty.append(title)
        if any(self._filled[len(self._header) :]):
            table.warnings.append(
                f"Some rows have more cells than the header's {len(self._header)}. The extra "
                "columns are named by position; check the quoting, or give --delimiter."
            )
        elif self._header_looks_like_a_title():
            table.warnings.append(
                "Half or more of the columns have no name in the first row, which was read as "
                "the header. If that row is a title, remove it."
            )
        return table

    def _header_looks_like_a_title(self) -> bool:
        # The first column does not count: data frames save their row labels there, unnamed.
        cells = zip(self._header[1:], self._filled[1:], strict=False)
        named = [bool(title.strip()) for title, filled in cells if filled]
        return named.count(False) > named.count(True)

    def _column(self, place: int, table: str, title: str) -> Column:
        values = self._values[place]
        values.discard("")
        if (longest := max(map(len, values))) > limits.VALUE_CHARS:
            raise LimitExceeded(
                f"A cell of column {title!r:.60} has {longest:,} characters and the limit is "
                f"{limits.VALUE_CHARS:,}. Shorten it."
            )
        id = limits.checked_name(f"{table}#{title}", "column id")
        return Column(id, title, values, self._filled[place])


def _column_names(header: Sequence[str], width: int) -> list[str]:
    """A different name for each column: blanks go by position, and repeats are numbered."""
    given = [unicodedata.normalize("NFC", cell.strip()) for cell in header]
    given += [""] * (width - len(given))
    reserved = set(given)
    names: dict[str, None] = {}
    for place, title in enumerate(given, 1):
        name = stem = title or f"column {place}"
        repeat = 1
        while name in names or (name != title and name in reserved):
            repeat += 1
            name = f"{stem} ({repeat})"
        names[name] = None
    return list(names)
