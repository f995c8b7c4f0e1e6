"""Some of a column's cells, as each kind of form is shown them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import filterfalse, islice
from typing import NamedTuple, Self

import numpy as np

from joinable_index.arrays import Counts
from joinable_index.values.cells import HashedCells
from joinable_index.values.packed import Packed
from joinable_ingest.cleaning.arrays import TEXT, number_array, packed

# So few cost microseconds, and rule most columns out.
_GLANCE_CELLS = 12
# Leaves room for a few cells such as `NA` and `to do`.
_STRAY_SHARE = 0.2
_PIECE_VALUES = 2**16


class Run(NamedTuple):
    """A long column comes in many runs, and a short one `is_only` one. `glance` has a few cells."""

    cells: Packed
    hashed: HashedCells
    glance: list[str]
    longest_bytes: int
    is_only: bool

    @classmethod
    def of(cls, cells: Packed, hashed: HashedCells, *, is_only: bool) -> Self:
        glance = cells.take(np.arange(0, len(cells), -(-len(cells) // _GLANCE_CELLS)))
        return cls(cells, hashed, glance, int(cells.lengths.max()), is_only)


def nearly_all(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    """Whether all but a few strays pass. It stops as soon as too many have failed."""
    spare = int(_STRAY_SHARE * len(cells))
    return next(islice(filterfalse(test, cells), spare, None), None) is None


def pieces_of(numbers: Counts) -> Iterator[Counts]:
    """Numbers in pieces, so few at a time that their text takes little room."""
    return (numbers[at : at + _PIECE_VALUES] for at in range(0, len(numbers), _PIECE_VALUES))


def spelled_integers(numbers: Counts) -> Packed:
    return packed(number_array(numbers).cast(TEXT))
