"""A column without its text: each distinct cell's hashes and traits, and how many rows have it."""

import sys
import threading
from collections.abc import Sequence
from operator import sub
from typing import Any, NamedTuple, Self

import numpy as np

from joinable_index.arrays import Counts, Hashes, Rows, distinct, run_starts, sorted_with_order

_GROWTH, _FEWEST_MERGED, _MOST_RUNS = 3, 2**20, 64
_MOST_NARROW = 2**32  # Fewer rows are counted in 32 bits.
_FEWEST_FOR_PLAIN_SORT = 2_000
_MARK_KEYS, _BLOCK_MARKS = 2**10, 2**7  # A merge takes their product of keys at a time.


class Tally(NamedTuple):
    """Distinct `keys` in ascending order, which are signed numbers or stand for cells.

    A cell's key is its value's hash with its tag in the low half, so spellings lie side by side.
    An array whose items are all alike may be a view of one item, which takes no memory.
    """

    keys: Any
    counts: Any
    traits: Rows
    tags: Rows

    @classmethod
    def of(cls, values: Hashes, counts: Any, traits: Rows, tags: Rows) -> Self:
        """From cells in any order, which may repeat. It may sort `values` where they are."""
        if not _is_uniform(counts) and counts.sum() < _MOST_NARROW:
            counts = counts.astype(np.uint32, copy=False)
        if not _is_uniform(tags) and not np.count_nonzero(tags):
            tags = uniform(0, len(tags))
        if not _is_uniform(traits) and not np.count_nonzero(traits != traits[0]):
            traits = uniform(int(traits[0]), len(traits))
        return cls(values if _is_uniform(tags) else values ^ tags, counts, traits, tags)._ordered()

    @classmethod
    def of_numbers(cls, numbers: Counts, rows: Counts | None = None) -> Self:
        """Each stands for one row, or for its `rows`. A narrow range is counted, and not sorted."""
        ones, none = uniform(1, len(numbers)), uniform(0, len(numbers))
        if rows is not None:
            return cls(numbers.copy(), rows, none, none)._ordered()
        if int(numbers.max()) - (least := int(numbers.min())) < len(numbers):
            at = (counts := np.bincount(numbers - least)).nonzero()[0]
            if len(at) < len(numbers):
                return cls(
                    at + least, counts[at].astype(np.uint32), none[: len(at)], none[: len(at)]
                )
        return cls(numbers.copy(), ones, none, none)._ordered()

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        """A range of keys at a time, which keeps the work in the processor's cache."""
        if len(parts) == 1:
            return parts[0]
        size = sum(len(part.keys) for part in parts)
        marks = np.sort(np.concatenate([part.keys[_MARK_KEYS::_MARK_KEYS] for part in parts]))
        marks = marks[_BLOCK_MARKS::_BLOCK_MARKS]
        cuts = [[0, *part.keys.searchsorted(marks).tolist(), len(part.keys)] for part in parts]
        wide = np.int64 if sum(part.total for part in parts) >= _MOST_NARROW else np.uint32
        kinds = parts[0].keys.dtype, wide, np.uint32, np.uint32
        fields, filled = [uniform(0, size)] * len(kinds), 0
        for at in range(len(marks) + 1):
            pieces = [
                [array[own[at] : own[at + 1]] for array in part]
                for part, own in zip(parts, cuts, strict=True)
            ]
            block = cls(*map(_concatenated, zip(*pieces, strict=True), kinds))._ordered()
            if len(block.keys):
                fields = list(map(_appended, fields, block, kinds, [filled] * len(kinds)))
                filled += len(block.keys)
        return cls(*(array[:filled] for array in fields))

    def _ordered(self) -> Self:
        keys, *others = self
        if all(map(_is_uniform, others)):
            keys.sort()
        else:
            # A stable sort is quick on what is in order for long stretches.
            is_stable = keys.dtype != np.uint64
            if is_stable or len(keys) < _FEWEST_FOR_PLAIN_SORT:
                keys = keys[order := keys.argsort(kind="stable" if is_stable else None)]
            else:
                order, keys = sorted_with_order(keys)
            others = [array if _is_uniform(array) else array.take(order) for array in others]
        return type(self)(keys, *others)._summed()

    def _summed(self) -> Self:
        """The tally with neighbours of one key added together."""
        keys, counts, traits, tags = self
        if np.count_nonzero(is_first := run_starts(keys)) == len(keys):
            return self
        at = is_first.nonzero()[0]
        if _is_uniform(counts):
            counts = np.diff(at, append=len(keys)) * int(counts[0])
            counts = counts.astype(np.uint32) if counts.sum() < _MOST_NARROW else counts
        else:
            counts = np.add.reduceat(counts, at, dtype=counts.dtype)
        traits = traits[: len(at)] if _is_uniform(traits) else np.bitwise_or.reduceat(traits, at)
        tags = tags[: len(at)] if _is_uniform(tags) else tags[at]
        return type(self)(keys[at], counts, traits, tags)

    @property
    def total(self) -> int:
        """The sum of the counts."""
        counts = self.counts
        return int(counts[0]) * len(counts) if _is_uniform(counts) else int(counts.sum())

    def by_value(self) -> "Tally":
        """The tally keyed by the hashes of values, so that a value's spellings count as one."""
        if _is_uniform(self.tags) and not self.tags[0]:
            return self
        none = uniform(0, len(self.keys))
        values = self.keys ^ self.tags
        # The keys were in order, so values are too but where their high halves are equal.
        ties = ((values[1:] ^ values[:-1]) < _MOST_NARROW).nonzero()[0]
        if not len(ties):
            return Tally(values, self.counts, none, none)
        at, counts = distinct(np.concatenate([ties, ties + 1])), np.array(self.counts)
        order = at[values[at].argsort()]
        values[at], counts[at] = values[order], counts[order]
        return Tally(values, counts, none, none)._summed()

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
            if sum(sizes) <= max(_GROWTH * max(sizes), _FEWEST_MERGED) and (
                len(sizes) < _MOST_RUNS or sum(sizes) > _FEWEST_MERGED
            ):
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
        """Take out the merged tally, and leave none."""
        return self.merged() and self._runs.pop()


def census_of(traits: Rows) -> dict[int, int]:
    """How many cells have each combination of traits."""
    if not len(traits):
        return {}
    if _is_uniform(traits):
        return {int(traits[0]): len(traits)}
    ordered = np.sort(traits)
    starts = run_starts(ordered).nonzero()[0]
    bounds = [*starts.tolist(), len(ordered)]
    return dict(zip(ordered[starts].tolist(), map(sub, bounds[1:], bounds), strict=True))


def uniform(number: int, length: int) -> Rows:
    return np.ndarray(length, np.uint32, number.to_bytes(4, sys.byteorder), strides=(0,))


def _concatenated(arrays: Sequence[np.ndarray], kind: Any) -> np.ndarray:
    filled = [array for array in arrays if len(array)]
    if all(map(_is_uniform, filled)) and len({int(array[0]) for array in filled}) == 1:
        return uniform(int(filled[0][0]), sum(map(len, filled)))
    return np.concatenate(arrays, dtype=kind, casting="unsafe")


def _appended(whole: np.ndarray, block: np.ndarray, kind: Any, filled: int) -> np.ndarray:
    """An array takes memory once an item differs, and then only as far as it is filled."""
    if _is_uniform(whole):
        if _is_uniform(block) and (not filled or block[0] == whole[0]):
            return uniform(int(block[0]), len(whole))
        first, whole = whole[0], np.empty(len(whole), kind)
        whole[:filled] = first
    whole[filled : filled + len(block)] = block
    return whole


def _is_uniform(array: np.ndarray) -> bool:
    return array.strides == (0,)
