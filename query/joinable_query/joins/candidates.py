"""Proposing parents for each column, at a cost that does not grow with the number of tables.

A small integer is in thousands of keys. Of those that share a value or a word with the child, only
the nearest in the order of tables are tried, and that order keeps a folder's tables together.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from joinable_index.arrays import NO_HASHES, Counts, contained, distinct
from joinable_index.sketches import estimates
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


def shared_values(child: Signature, parent: Signature) -> tuple[float, bool]:
    """How many values two columns share, and whether that is exact."""
    if child.whole and parent.whole:
        fewer, more = sorted((child.hashes, parent.hashes), key=len)
        return int(np.count_nonzero(contained(fewer, more))), True
    if not len(child.hashes) or not len(parent.hashes):
        rows = min(len(child.rows), len(parent.rows))
        equal = np.array([np.count_nonzero(child.rows[:rows] == parent.rows[:rows])])
        overlaps = estimates.from_rows(equal, max(rows, 1), child.size, np.array([parent.size]))
        return float(overlaps.best[0]), False
    if by_bitmap := estimates.from_bitmap(child, parent):
        return by_bitmap[0], False
    hits, compared, population = np.array([estimates.sample_of(child, parent)]).T
    most = np.array([min(child.size, parent.size)])
    best, low, high = estimates.from_samples(hits, compared, population, most)
    return float(best[0]), bool(low[0] == high[0])


def _probes_of(signature: Signature) -> np.ndarray:
    """The hashes of values or, in an index that keeps none, the MinHash rows."""
    return signature.hashes if len(signature.hashes) else signature.rows.astype(np.uint64) << 32
