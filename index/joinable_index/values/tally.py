"""A column without its text: each distinct cell's hashes and traits, and how many rows have it."""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from joinable_index.arrays import Counts, Hashes, Rows, run_starts, sorted_with_order
from joinable_index.values.cells import retagged

_GROWTH = 3
_FEWEST_FOR_PLAIN_SORT = 2_000
_SCATTERED_KEYS = 2**20  # Bounds the working arrays of a merge.


class Tally(NamedTuple):
    """Distinct `keys` in ascending order: the ids of cells, the hashes of values, or integers.

    An array whose items are all alike may be a view of one item, which takes no memory.
    """

    keys: Any
    counts: Any
    traits: Rows
    tags: Rows

    @classmethod
    def of(cls, ids: Hashes, counts: Any, traits: Any, tags: Any) -> Self:
        """From cells in any order, which may repeat. It may sort `ids` where they are."""
        if all(map(_is_uniform, (counts, traits, tags))):
            ids.sort()
        else:
            order, ids = _sorted(ids)
            counts, traits, tags = (
                a if _is_uniform(a) else a[order] for a in (counts, traits, tags)
            )
        if (is_first := run_starts(ids)).all():
            return cls(ids, counts, traits, tags)
        at = is_first.nonzero()[0]
        summed = np.add.reduceat(counts, at, dtype=np.int64)
        return cls(ids[at], summed, np.bitwise_or.reduceat(traits, at), tags[at])

    @classmethod
    def of_integers(cls, numbers: Counts) -> Self:
        keys = np.sort(numbers)
        if (is_first := run_starts(keys)).all():
            counts = uniform(1, len(keys))
        else:
            at = is_first.nonzero()[0]
            keys, counts = keys[at], np.diff(at, append=len(keys)).astype(np.uint32)
        return cls(keys, counts, uniform(0, len(keys)), uniform(0, len(keys)))

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        keys = np.concatenate([part.keys for part in parts])
        keys.sort()
        if overlap := not (is_first := run_starts(keys)).all():
            keys = keys[is_first]
        del is_first
        counts, traits, tags = ([part[field] for part in parts] for field in (1, 2, 3))
        fits = sum(part.total for part in parts) < 2**32
        fields = [
            (counts, np.add, np.uint32 if fits else np.int64),
            (traits, np.bitwise_or, np.uint32),
            (tags, np.bitwise_or, np.uint32),
        ]
        merged, varied = list[Any](), []
        for arrays, combine, kind in fields:
            alike = all(map(_is_uniform, arrays)) and len({int(own[0]) for own in arrays}) == 1
            if alike and not (overlap and combine is np.add):
                merged.append(uniform(int(arrays[0][0]), len(keys)))
            else:
                merged.append(np.zeros(len(keys), kind))
                varied.append((merged[-1], arrays, combine))
        for number, part in enumerate(parts if varied else ()):
            for start in range(0, len(part.keys), _SCATTERED_KEYS):
                some = slice(start, start + _SCATTERED_KEYS)
                places = keys.searchsorted(part.keys[some])
                for total, arrays, combine in varied:
                    total[places] = combine(total[places], arrays[number][some])
        return cls(keys, *merged)

    @property
    def total(self) -> int:
        """The sum of the counts."""
        counts = self.counts
        return int(counts[0]) * len(counts) if _is_uniform(counts) else int(counts.sum())

    def by_value(self) -> "Tally":
        """From the ids of cells to the hashes of values, with a value's spellings made one."""
        if not (self.tags[:1] if _is_uniform(self.tags) else self.tags).any():
            return self
        none = uniform(0, len(self.keys))
        return Tally.of(retagged(self.keys, self.tags), self.counts, none, none)

    def census(self) -> dict[int, int]:
        return census_of(self.traits)


class Runs:
    """Tallies of parts of one column. They are merged whenever the newer outgrow the largest."""

    def __init__(self) -> None:
        self._runs: list[Tally] = []
        self._lock = threading.Lock()

    def __bool__(self) -> bool:
        return bool(self._runs)

    def add(self, tally: Tally) -> None:
        with self._lock:
            self._runs.append(tally)
            sizes = [len(run.keys) for run in self._runs]
            if sum(sizes) <= _GROWTH * max(sizes):
                return
            runs, self._runs = self._runs, []
        merged = Tally.merged(runs)
        with self._lock:
            self._runs.append(merged)

    def merged(self) -> Tally | None:
        """All so far, once no thread adds to them."""
        self._runs = [Tally.merged(self._runs)] if self._runs else []
        return self._runs[0] if self._runs else None

    def pop(self) -> Tally | None:
        """As `merged`, and none is left."""
        return self.merged() and self._runs.pop()


def census_of(traits: Rows) -> dict[int, int]:
    """How many cells have each combination of traits."""
    if not len(traits):
        return {}
    if _is_uniform(traits) or traits.min() == traits.max():
        return {int(traits[0]): len(traits)}
    ordered = np.sort(traits)
    starts = run_starts(ordered).nonzero()[0].tolist()
    stops = [*starts[1:], len(ordered)]
    return {int(ordered[start]): stop - start for start, stop in zip(starts, stops, strict=True)}


def uniform(number: int, length: int) -> Rows:
    return np.ndarray(length, np.uint32, np.uint32(number).tobytes(), strides=(0,))


def _sorted(ids: Hashes) -> tuple[Counts, Hashes]:
    if len(ids) >= _FEWEST_FOR_PLAIN_SORT:
        return sorted_with_order(ids)
    return (order := ids.argsort()), ids[order]


def _is_uniform(array: np.ndarray) -> bool:
    return array.strides == (0,)
