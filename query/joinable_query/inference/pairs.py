"""Many pairs of a child and a parent at once, so that a fact about them all is one array.

A part of an index has a few thousand columns, and many times as many pairs of them. So Python looks
at each column once, and numpy spreads what it finds over the pairs.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from joinable_index.arrays import Counts, Floats, Mask
from joinable_index.values.profiles import CODE_LETTERS
from joinable_query.inference.groups import distance
from joinable_query.inference.tables import Column, Table


class Side:
    """The children of the pairs, or their parents. Each pair's is at its place in `columns`."""

    def __init__(self, columns: Sequence[Column], places: Counts) -> None:
        is_used = np.zeros(len(columns), bool)
        is_used[places] = True
        self.columns = [columns[at] for at in is_used.nonzero()[0].tolist()]
        self.places: Counts = (is_used.cumsum() - 1)[places]

    @classmethod
    def of(cls, columns: Iterable[Column]) -> Self:
        numbers: dict[Column, int] = {}
        places = [numbers.setdefault(column, len(numbers)) for column in columns]
        return cls(list(numbers), np.array(places, np.int64))

    def marked(self, mask: Mask | None = None) -> list[Column]:
        """The column of each marked pair, or of every pair."""
        places = self.places if mask is None else self.places[mask]
        return list(map(self.columns.__getitem__, places.tolist()))

    def has(self, fact: Callable[[Column], object]) -> Mask:
        return np.fromiter(map(bool, map(fact, self.columns)), bool)[self.places]

    def number(self, fact: Callable[[Column], float]) -> Floats:
        return np.fromiter(map(fact, self.columns), np.float64)[self.places]

    def value(self, fact: Callable[[Column], object]) -> NDArray[np.object_]:
        return np.fromiter(map(fact, self.columns), object)[self.places]

    def is_kind(self, *kinds: str) -> Mask:
        return self.has(lambda column: column.profile.kind in kinds)

    @cached_property
    def size(self) -> Floats:
        return self.number(lambda column: column.size)

    @cached_property
    def is_integer(self) -> Mask:
        return self.is_kind("integer")

    @cached_property
    def is_keyed(self) -> Mask:
        return self.has(lambda column: column.words.keyed)

    @cached_property
    def is_primary(self) -> Mask:
        return self.has(lambda column: column.is_primary)

    @cached_property
    def is_unique(self) -> Mask:
        return self.has(lambda column: column.unique)

    @cached_property
    def codes(self) -> Counts:
        """A line for each pair: how many values are codes of one, two and three letters."""
        codes = np.array([column.profile.codes for column in self.columns], np.int64)
        return codes.reshape(-1, len(CODE_LETTERS))[self.places]

    @cached_property
    def own(self) -> Floats:
        return self.number(lambda column: column.own)


class Pairs:
    def __init__(self, child: Side, parent: Side) -> None:
        self.child, self.parent = child, parent

    @classmethod
    def of(cls, pairs: Sequence[tuple[Column, Column]]) -> Self:
        return cls(Side.of(child for child, _ in pairs), Side.of(parent for _, parent in pairs))

    def __len__(self) -> int:
        return len(self.child.places)

    def marked(self, mask: Mask) -> Iterator[tuple[Column, Column]]:
        return zip(self.child.marked(mask), self.parent.marked(mask), strict=True)

    def only(self, mask: Mask) -> "Pairs":
        return Pairs(*(Side(side.columns, side.places[mask]) for side in (self.child, self.parent)))

    def share(self, fact: Callable[[Column], Hashable]) -> Mask:
        """Mark the pairs whose two columns are equal in this."""
        numbers: dict[Hashable, int] = {}
        ours, theirs = (
            side.number(lambda column: numbers.setdefault(fact(column), len(numbers)))
            for side in (self.child, self.parent)
        )
        return np.equal(ours, theirs)

    @cached_property
    def is_within(self) -> Mask:
        return self.share(lambda column: column.table)

    @cached_property
    def distance(self) -> Floats:
        return self.each_of_tables(~self.share(lambda column: column.table.home), distance)

    def each(self, mask: Mask, fact: Callable[[Column, Column], float]) -> Floats:
        """A fact that Python must work out for each marked pair. It is 0 for the others."""
        found = np.zeros(len(self))
        if mask.any():
            found[mask] = list(map(fact, self.child.marked(mask), self.parent.marked(mask)))
        return found

    def each_of_tables(self, mask: Mask, fact: Callable[[Table, Table], float]) -> Floats:
        """The same for a fact of their tables, which is worked out once for any two."""
        found = np.zeros(len(self))
        if mask.any():
            tables, ends = self._tables
            pairs, places = np.unique(ends[mask], return_inverse=True)
            ours, theirs = (tables[at].tolist() for at in np.divmod(pairs, len(tables)))
            found[mask] = np.array(list(map(fact, ours, theirs)))[places]
        return found

    @cached_property
    def _tables(self) -> tuple[NDArray[Any], Counts]:
        """The tables, and one number for those of each pair."""
        numbers: dict[Table, int] = {}
        ours, theirs = (
            side.number(lambda column: numbers.setdefault(column.table, len(numbers)))
            for side in (self.child, self.parent)
        )
        return np.fromiter(numbers, object), (ours * len(numbers) + theirs).astype(np.int64)
