"""Proposing parents for each column, at a cost that does not grow with the number of tables.

A small integer is in thousands of keys. Of those that share a value or a word with the child, only
the nearest in the order of tables are tried, and that order keeps a folder's tables together.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from joinable_index.arrays import NO_HASHES, Counts, contained, distinct
from joinable_index.sketches.signature import Signature
from joinable_query.clues.names import beginnings
from joinable_query.joins.columns import Column

_PROBES = 16
_NEAREST = 24
_COUNTER_MARGIN = 0.7  # As a magnitude: a fifth of its range.
_LEAST_PROBES_FOUND = 0.5


class Parents:
    """The columns that may be keys, by their values and by their names."""

    def __init__(self, columns: Sequence[Column], is_key: Callable[[Column], bool]) -> None:
        self._columns = columns
        keys = {at: c.signature for at, c in enumerate(columns) if is_key(c) and c.signature}
        # An entry is a value's hash, with its lowest bits replaced by the place of its column.
        self._low_bits = np.uint64(2 ** len(columns).bit_length() - 1)
        entries = [_probes_of(one) & ~self._low_bits | np.uint64(at) for at, one in keys.items()]
        self._entries = np.sort(np.concatenate([NO_HASHES, *entries]))
        self._cutoffs = np.zeros(len(columns), np.uint64)
        self._sizes = np.array([column.size for column in columns])
        # A counter holds any smaller number, so it must be named, or else be nearly filled.
        self._least_highs = np.full(len(columns), -np.inf)
        self._by_word: defaultdict[str, list[int]] = defaultdict(list)
        for at, signature in keys.items():
            self._cutoffs[at], key = signature.cutoff, columns[at]
            if key.is_counter:
                self._least_highs[at] = key.profile.high - _COUNTER_MARGIN
            table = key.table.words if key.is_primary or key.own else ()
            for word in beginnings(key.words.stem) | beginnings(table):
                self._by_word[word].append(at)

    def of(self, place: int) -> Iterator[Column]:
        """Those that hold a fair share of a few of this column's values."""
        child = self._columns[place]
        if not child.signature:
            return
        probes = _probes_of(child.signature)[:_PROBES]
        heads = probes & ~self._low_bits
        places = self._by_value(heads, place)
        places = places[self._least_highs[places] <= child.profile.high]
        places = distinct(np.concatenate([places, self._by_name(place)]))
        places = places[self._sizes[places] >= _LEAST_PROBES_FOUND * child.size]
        if len(child.signature.hashes):
            wanted = heads[:, None] | places.astype(np.uint64)
            found = contained(wanted.ravel(), self._entries).reshape(wanted.shape).sum(axis=0)
            known = (probes[:, None] <= self._cutoffs[places]).sum(axis=0)
            places = places[found >= _LEAST_PROBES_FOUND * known]
        yield from (self._columns[at] for at in places.tolist() if at != place)

    def named_like(self, place: int) -> list[Column]:
        """Those whose own name, or whose table's, has a word of this column's."""
        return [self._columns[at] for at in distinct(self._by_name(place)).tolist() if at != place]

    def _by_value(self, heads: np.ndarray, place: int) -> Counts:
        middles = self._entries.searchsorted(heads | np.uint64(place))
        around = middles[:, None] + np.arange(-_NEAREST, _NEAREST)
        entries = self._entries.take(around, mode="clip") if len(self._entries) else around[:, :0]
        entries = entries.astype(np.uint64, copy=False)
        sharing = entries[entries & ~self._low_bits == heads[:, None]]
        places: Counts = (sharing & self._low_bits).astype(np.int64)
        return places

    def _by_name(self, place: int) -> Counts:
        found: list[int] = []
        for word in beginnings(self._columns[place].words.stem):
            named = self._by_word.get(word, [])
            middle = bisect_left(named, place)
            found += named[max(middle - _NEAREST, 0) : middle + _NEAREST]
        return np.array(found, np.int64)


def _probes_of(signature: Signature) -> np.ndarray:
    """The hashes of values or, in an index that keeps none, the MinHash rows."""
    return signature.hashes if len(signature.hashes) else signature.rows.astype(np.uint64) << 32
