"""Some rows of a table, as the `csv` module or a sheet gives them, or as Arrow does."""

from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np
import pyarrow.compute as pc

from joinable_index.values.packed import END, joined
from joinable_ingest.cleaning.arrays import bytes_of, mask_of, number_array, packed, text_array

Row = Sequence[str]

_MOST_SAYING = 1_000


class ByRow:
    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    def slice(self, rows: slice) -> list[Row]:
        return self.rows[rows]

    def column(self, place: int) -> list[str]:
        return [row[place] if place < len(row) else "" for row in self.rows]

    def rows_with(self, place: int, cells: set[str]) -> list[int]:
        found = (place < len(row) and row[place] in cells for row in self.rows)
        return [at for at, has in enumerate(found) if has]

    def rows_saying(self, place: int, words: Sequence[str]) -> list[int]:
        return _saying(self.column(place), words)

    def without(self, rows: Collection[int]) -> Self:
        return type(self)([row for at, row in enumerate(self.rows) if at not in rows])


class ByColumn:
    """Arrow arrays of text, with no null."""

    def __init__(self, columns: Sequence[Any]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(self.columns[0])

    def slice(self, rows: slice) -> list[Row]:
        return list(zip(*(column[rows].to_pylist() for column in self.columns), strict=True))

    def column(self, place: int) -> list[str]:
        if place >= len(self.columns):
            return [""] * len(self)
        return packed(self.columns[place]).to_list()

    def rows_with(self, place: int, cells: set[str]) -> list[int]:
        if place >= len(self.columns):
            return []
        return mask_of(pc.is_in(self.columns[place], text_array(cells))).nonzero()[0].tolist()

    def rows_saying(self, place: int, words: Sequence[str]) -> list[int]:
        if place >= len(self.columns):
            return []
        data = bytes_of(cells := self.columns[place])
        return _saying(packed(cells), words) if any(word.encode() in data for word in words) else []

    def without(self, rows: Collection[int]) -> Self:
        kept = number_array(np.delete(np.arange(len(self)), list(rows)))
        return type(self)([column.take(kept) for column in self.columns])


Batch = ByRow | ByColumn


def _saying(cells: Collection[str], words: Sequence[str]) -> list[int]:
    """The places of the first cells that hold any of these words."""
    text, places = joined(cells), set[int]()
    for word in words:
        place = at = 0
        while len(places) < _MOST_SAYING and (found := text.find(word, at)) >= 0:
            places.add(place := place + text.count(END, at, found))
            at = found + 1
    return sorted(places)
