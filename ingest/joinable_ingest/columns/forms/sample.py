"""The values of one form while its column is read, in bounded memory."""

from typing import Any

import numpy as np

from joinable_index.arrays import Counts, distinct, run_starts
from joinable_index.values.cells import HashedCells
from joinable_index.values.forms import MOST_HASHES, Form, How
from joinable_index.values.profiles import integer_shape, shape_of
from joinable_index.values.tally import census_of
from joinable_index.values.traits import INTEGER

# Counts the values to within 0.6%, which tells a column that is 98% distinct from a unique one.
HELD_VALUES = 2**15
KEY_KINDS = ("integer", "uuid", "text")

_ALL = 2**64 - 1


class Sample:
    """Has every value until more come than it may hold, and then those that hash lowest."""

    def __init__(self) -> None:
        self._held: HashedCells | None = None
        self._cutoff = _ALL
        self._ends: list[int] = []
        self._density = 0.0

    def add(self, cells: HashedCells) -> None:
        """The first cells are held whole, so a column of one run is described exactly."""
        if len(integers := cells.integers[cells.traits & INTEGER > 0]):
            ends = [int(integers.min()), int(integers.max()), *self._ends]
            self._ends = [min(ends), max(ends)]
        self._trim()
        cells = cells.at(((cells.values != 0) & (cells.values <= self._cutoff)).nonzero()[0])
        if self._held:
            both: Any = zip(self._held, cells, strict=True)
            cells = HashedCells(*map(np.concatenate, both))
        order = (ids := cells.ids).argsort()
        self._held = cells.at(order[run_starts(ids[order])])

    def _trim(self) -> None:
        """Free what is held beyond the limit."""
        if (held := self._held) and len(held.values) > HELD_VALUES:
            if self._cutoff == _ALL and len(integers := _integers_in(held)):
                self._density = integer_shape(integers)["density"]
            self._cutoff = int(np.partition(held.values, HELD_VALUES - 1)[HELD_VALUES - 1])
            self._held = held.at((held.values <= self._cutoff).nonzero()[0])

    def form(self, how: How, **details: Any) -> Form | None:
        """The form that the sample shows, or None if it has no value."""
        if not (held := self._held) or not len(held.values):
            return None
        hashes, scale = distinct(held.values), _ALL / self._cutoff
        census = {bits: round(n * scale) for bits, n in census_of(held.traits).items()}
        size = round(len(hashes) * scale)
        shape = shape_of(census, self._numbers(held, size))
        del shape["spelling"]
        return Form(how, size, hashes[: MOST_HASHES[how]].copy(), shape, **details)

    def _numbers(self, held: HashedCells, size: int) -> dict[str, Any]:
        """A sample hides the gaps, so their density is that of the first values or of the range."""
        if not self._ends:
            return {}
        if self._cutoff == _ALL:
            return integer_shape(_integers_in(held))
        overall = min(size / (self._ends[1] - self._ends[0] + 1), 1.0)
        density = round(max(self._density, overall), 4)
        return integer_shape(distinct(np.array(self._ends))) | {"density": density}


def _integers_in(cells: HashedCells) -> Counts:
    return distinct(cells.integers[cells.traits & INTEGER > 0])
