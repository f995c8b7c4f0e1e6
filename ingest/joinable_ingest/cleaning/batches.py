"""Some rows of a table, as the `csv` module or a sheet gives them, or as Arrow does."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Self

import numpy as np

from joinable_index.arrays import Counts
from joinable_index.values.packed import END, Packed, joined

Row = Sequence[str]

_MOST_SAYING = 1_000


class Coded(NamedTuple):
    """A column of some rows, in which row n has the cell `cells[picks[n]]`."""

    cells: list[str] | Packed
    picks: Counts

    def at(self, rows: slice) -> list[str]:
        picks = self.picks[rows]
        if isinstance(self.cells, Packed):
            return self.cells.take(picks)
        return list(map(self.cells.__getitem__, picks.tolist()))

    def only(self, rows: np.ndarray) -> "Coded":
        used, renumbered = np.unique(self.picks[rows], return_inverse=True)
        return Coded(list(map(list(self.cells).__getitem__, used.tolist())), renumbered)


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
    def __init__(self, columns: Sequence[Coded]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(self.columns[0].picks)

    def slice(self, rows: slice) -> list[Row]:
        return list(zip(*(column.at(rows) for column in self.columns), strict=True))

    def column(self, place: int) -> list[str]:
        if place >= len(self.columns):
            return [""] * len(self)
        cells, picks = self.columns[place]
        return list(map(list(cells).__getitem__, picks.tolist()))

    def rows_with(self, place: int, cells: set[str]) -> list[int]:
        if place >= len(self.columns):
            return []
        own, picks = self.columns[place]
        if own.isdisjoint(cells) if isinstance(own, Packed) else cells.isdisjoint(own):
            return []
        found = [at for at, cell in enumerate(own) if cell in cells]
        return np.isin(picks, found).nonzero()[0].tolist()

    def rows_saying(self, place: int, words: Sequence[str]) -> list[int]:
        if place >= len(self.columns) or not (found := _saying(self.columns[place].cells, words)):
            return []
        return np.isin(self.columns[place].picks, found).nonzero()[0].tolist()

    def without(self, rows: Collection[int]) -> Self:
        kept = np.delete(np.arange(len(self)), list(rows))
        return type(self)([column.only(kept) for column in self.columns])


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
