"""Bloom filters of segments' value buckets, by which a search passes over most segments unread.

A key sets four bits of one 64-bit word. With a byte for each key, about one absent key in thirty
seems to be there, and a match needs many keys.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from joinable_index.arrays import NO_HASHES, Counts, Hashes
from joinable_index.store.cache import Cache
from joinable_index.store.postings import PAGE_BYTES

PAGE_WORDS = PAGE_BYTES // 8

_KEYS_A_WORD = 8
_BLOCK = 2**15  # Keys, or pairs of a key and a filter, that stay in the processor's cache.
_ODD_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_MOST_CACHE_SHARE = 0.55  # With the room to grow, and the bundles, that is nearly all.


def filter_of(keys: Hashes) -> Hashes:
    """The filter of a segment's keys.

    It fills whole pages, so that their count tells its length.
    """
    words = np.zeros(-(-len(keys) // (_KEYS_A_WORD * PAGE_WORDS)) * PAGE_WORDS, np.uint64)
    for start in range(0, len(keys), _BLOCK):
        lows, bits = _parts_of(keys[start : start + _BLOCK])
        np.bitwise_or.at(words, lows * len(words) >> 32, bits)
    return words


class Filters(NamedTuple):
    """The filters of some segments, side by side in `words`. A length of 0 stands for none."""

    words: Hashes
    starts: Counts
    lengths: Counts

    def promising(self, keys: Hashes, least: int) -> list[int]:
        """The places of the segments that may have at least so many of these keys."""
        lows, bits = _parts_of(keys)
        hits, step = [], max(_BLOCK // max(len(keys), 1), 1)
        for start in range(0, len(self.starts), step):
            some = slice(start, start + step)
            at = (self.lengths[some, None] * lows >> 32) + self.starts[some, None]
            hits.append((self.words.take(at, mode="clip") & bits == bits).sum(axis=1))
        places: list[int] = np.flatnonzero(
            (np.concatenate(hits) >= least) | (self.lengths == 0)
        ).tolist()
        return places


class FilterCache:
    """Holds filters in one array, so that all are probed at once. They take room from the cache.

    The array is only appended to, and a full one is replaced, so no reader is disturbed.
    """

    def __init__(self, cache: Cache) -> None:
        self._cache, self._lock = cache, threading.Lock()
        self._words, self._filled = NO_HASHES, 0
        self._starts: dict[str, int] = {}

    def filters(self, lengths: Mapping[str, int], load: Callable[[str], Hashes]) -> Filters | None:
        """The filters of the segments with these names, as far as there is room.

        None if none has one.
        """
        room, kept = int(_MOST_CACHE_SHARE * self._cache.budget_bytes) // 8, {}
        for name, length in lengths.items():
            if 0 < length <= room:
                kept[name], room = length, room - length
        if not kept:
            return None
        with self._lock:
            new = [name for name in kept if name not in self._starts]
            if self._filled + sum(map(kept.__getitem__, new)) > len(self._words):
                self._compact(kept)
            for name in new:
                self._append(name, load(name))
            self._cache.reserve("filters", 8 * self._filled)
            starts = [self._starts.get(name, 0) for name in lengths]
            return Filters(self._words, *map(_array, (starts, [kept.get(n, 0) for n in lengths])))

    def _compact(self, lengths: Mapping[str, int]) -> None:
        """Start a new array with only these, and room for a third as much again."""
        words, starts = self._words, self._starts
        self._words = np.empty(sum(lengths.values()) * 4 // 3, np.uint64)
        self._filled, self._starts = 0, {}
        for name in lengths.keys() & starts.keys():
            self._append(name, words[starts[name] : starts[name] + lengths[name]])

    def _append(self, name: str, words: Hashes) -> None:
        self._words[self._filled : self._filled + len(words)] = words
        self._starts[name], self._filled = self._filled, self._filled + len(words)


def _parts_of(keys: Hashes) -> tuple[Counts, Hashes]:
    """What chooses each key's word, and its bits there. A sample's keys all begin with zeros."""
    mixed, one = keys * _ODD_FACTOR, np.uint64(1)
    bits: Any = one << (mixed >> 58)
    for shift in (52, 46, 40):
        bits |= one << (mixed >> shift & 63)
    return keys.astype(np.uint32).astype(np.int64), bits


def _array(numbers: Sequence[int]) -> Counts:
    return np.array(numbers, np.int64)
