"""Array types, and set operations on sorted arrays."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Hashes = NDArray[np.uint64]
Rows = NDArray[np.uint32]
Numbers = NDArray[np.uint32]
Counts = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

NO_HASHES: Hashes = np.empty(0, np.uint64)
NO_NUMBERS: Numbers = np.empty(0, np.uint32)
NO_COUNTS: Counts = np.empty(0, np.int64)

# Merging beats a binary search for each item, until one array is this many times the other.
_MOST_MERGED_RATIO = 16

T = TypeVar("T", bound=np.generic)


def run_starts(ordered: NDArray[T]) -> Mask:
    """Mark the first item of each run of equal items."""
    starts = np.empty(len(ordered), bool)
    starts[:1] = True
    np.not_equal(ordered[1:], ordered[:-1], out=starts[1:])
    return starts


def distinct(items: NDArray[T]) -> NDArray[T]:
    """Sort and drop repeats; several times faster than `np.unique`, which hashes first."""
    ordered = items.copy()
    ordered.sort()
    return ordered[run_starts(ordered)]


def contained(items: NDArray[T], ordered: NDArray[T]) -> Mask:
    """Mark the items that occur in a sorted array."""
    if not len(ordered):
        return np.zeros(len(items), bool)
    found: Mask = ordered.take(ordered.searchsorted(items), mode="clip") == items
    return found


def count_shared(one: NDArray[T], other: NDArray[T]) -> int:
    """How many items two sorted arrays without repeats have in common."""
    fewer, more = sorted((one, other), key=len)
    if len(more) > _MOST_MERGED_RATIO * len(fewer):
        return int(np.count_nonzero(contained(fewer, more)))
    both = np.concatenate([one, other])
    both.sort(kind="stable")  # It merges the two runs.
    return int(np.count_nonzero(both[1:] == both[:-1]))


def without(items: NDArray[T], ordered: NDArray[T]) -> NDArray[T]:
    """The items that do not occur in a sorted array."""
    return items[~contained(items, ordered)]


def ranges(starts: NDArray[np.integer], stops: NDArray[np.integer]) -> Counts:
    """The numbers from each start up to its stop, one range after the other."""
    lengths = stops - starts
    numbers: Counts = (stops - lengths.cumsum(dtype=np.int64)).repeat(lengths)
    numbers += np.arange(len(numbers))
    return numbers


def mix(words: Hashes) -> Hashes:
    """Scramble 64-bit words one to one, with the finaliser of SplitMix64."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def sorted_with_order(keys: Hashes) -> tuple[Counts, Hashes]:
    """A stable argsort of hashes, and the hashes in that order.

    A plain sort is many times faster than an argsort, so each key carries its own place.
    """
    low_bits = np.uint64(2 ** len(keys).bit_length() - 1)
    words = keys & ~low_bits
    words |= np.arange(len(keys), dtype=np.uint64)
    words.sort()
    words &= low_bits
    order = words.view(np.int64)
    ordered = keys.take(order)
    if len(wrong := (ordered[1:] < ordered[:-1]).nonzero()[0]):  # Only their low bits differ.
        heads = distinct(ordered[wrong] & ~low_bits)
        at = ranges(ordered.searchsorted(heads), ordered.searchsorted(heads | low_bits, "right"))
        mended = at[ordered[at].argsort(kind="stable")]
        order[at], ordered[at] = order[mended], ordered[mended]
    return order, ordered
