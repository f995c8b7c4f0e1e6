"""Finds the keys that may hold a column's values, and tries only a few however many there are.

A small integer is in thousands of keys. Of those that share a value or a word with the child, only
the nearest in the order of columns are tried, and that order keeps a group's tables together.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from joinable_index.arrays import NO_HASHES, Counts, Hashes, Mask, contained, distinct, ranges
from joinable_index.sketches.signature import LAST_HASH, Signature
from joinable_query.cancellation import checkpoint
from joinable_query.inference import lexicon
from joinable_query.inference.groups import may_refer
from joinable_query.inference.names import Words, lookups, whole_lookups
from joinable_query.inference.pairs import Pairs, Side
from joinable_query.inference.tables import Column, Table

_PROBES = 16
_NEAREST = 24  # On each side, for each probe and each word.
_COUNTER_MARGIN = 0.7  # As a magnitude: a fifth of its range.
_MOST_COUNTERS = 8  # Of those that the child does not name.
_LEAST_PROBES_FOUND = 0.3
# By how many probes can be told, how many must be found.
_LEAST_FOUND = np.ceil(_LEAST_PROBES_FOUND * np.arange(_PROBES + 1)).astype(np.uint8)
_PEOPLE = " people"  # No word has a space.
# Children are looked up in blocks, whose matrices have a cell for each probe and key.
_BLOCK_CELLS, _BLOCK_CHILDREN = 2**24, 1_024


class KeyIndex:
    """Keys by their names and by their values."""

    def __init__(self, keys: Iterable[Column]) -> None:
        self._keys = sorted((key for key in keys if key.sample), key=lambda key: key.order)
        self._orders = [key.order for key in self._keys]

    def pairs_of(self, children: Sequence[Column]) -> Iterator[Pairs]:
        """Each child with the keys that hold a fair share of a few of its values, in order."""
        if not self._keys or not (children := [child for child in children if child.sample]):
            return
        entries = _Entries(self._keys, distinct(np.concatenate(list(map(_probes_of, children)))))
        step = min(max(_BLOCK_CELLS // (_PROBES * len(self._keys)), 1), _BLOCK_CHILDREN)
        for start in range(0, len(children) if entries.has_any else 0, step):
            checkpoint()
            pairs = self._block(children[start : start + step], entries)
            is_other = ~pairs.share(lambda column: column.original)
            has_editions = pairs.parent.has(lambda key: key.table.editions)
            may_pair = ~has_editions | (pairs.each_of_tables(has_editions, may_refer) > 0)
            yield pairs.only(is_other & may_pair)

    def named_like(self, child: Column) -> Iterator[Column]:
        """The keys whose own name, or whose table's, has a word of the child's."""
        for key in map(self._keys.__getitem__, sorted(set(self._by_name(child)))):
            if key.original is not child.original and may_refer(child.table, key.table):
                yield key

    def tables_named_in(self, table: Table, children: Iterable[Column]) -> set[Table]:
        """The other tables that have a key which is named like one of a table's columns."""
        places = set[int]().union(*map(self._by_name, children))
        tables = {self._keys[at].table for at in places} - {table}
        return {other for other in tables if may_refer(table, other)}

    def _block(self, children: Sequence[Column], entries: "_Entries") -> Pairs:
        places = np.searchsorted(self._orders, [child.order for child in children])
        probes = _Probes(children)
        is_tried = entries.nearest(probes, places)
        self._keep_tightest(is_tried, children, places)
        named = list(map(self._by_name, children))
        rows = np.arange(len(children)).repeat(list(map(len, named)))
        is_tried[rows, [place for own in named for place in own]] = True
        filled = np.array([child.size - len(child.blanks) for child in children])
        is_tried &= self._sizes >= _LEAST_PROBES_FOUND * filled[:, None]
        has_rows = np.array([not (c.sample and len(c.sample.hashes)) for c in children])
        rows, keys = (is_tried & (entries.hold_enough(probes) | has_rows[:, None])).nonzero()
        return Pairs(Side(children, rows), Side(self._keys, keys))

    def _keep_tightest(self, is_tried: Mask, children: Sequence[Column], places: Counts) -> None:
        """A counter holds any smaller number, so only the few that the child best fills stay."""
        counters, highs = self._counters
        spare = highs - np.array([child.profile.high for child in children])[:, None]
        rows, at = (is_tried[:, counters] & (spare <= _COUNTER_MARGIN)).nonzero()
        keys, spare = counters[at], spare[rows, at]
        order = np.lexsort((abs(keys - places[rows]), abs(spare), 2 * rows + (spare < 0)))
        best = order[np.arange(len(rows)) - rows.searchsorted(rows) < _MOST_COUNTERS]
        is_tried[:, counters] = False
        is_tried[rows[best], keys[best]] = True

    def _by_name(self, child: Column) -> list[int]:
        place, found = bisect_left(self._orders, child.order), []
        name = child.words.stem, child.stems, child.expansions, child.table.words
        for word in _asks_for(*name, is_role=bool(child.role)):
            if named := self._by_word.get(word):
                middle = bisect_left(named, place)
                found += named[max(middle - _NEAREST, 0) : middle + _NEAREST]
        return found

    @cached_property
    def _by_word(self) -> dict[str, list[int]]:
        found: defaultdict[str, list[int]] = defaultdict(list)
        for at, key in enumerate(self._keys):
            is_person = key.is_primary and key.table.has_people
            for word in _answers_to(key.stems + key.table.titles, is_person=is_person):
                found[word].append(at)
        return found

    @cached_property
    def _sizes(self) -> Counts:
        return np.array([key.size for key in self._keys])

    @cached_property
    def _counters(self) -> tuple[Counts, np.ndarray]:
        """The places of the keys that count their rows, and how high each counts."""
        places = [at for at, key in enumerate(self._keys) if key.is_counter]
        highs = [self._keys[at].profile.high for at in places]
        return np.array(places, np.int64), np.array(highs)


class _Probes:
    """The least hashes of some children, a line for each. `is_given` is false past a line's end."""

    def __init__(self, children: Sequence[Column]) -> None:
        own = list(map(_probes_of, children))
        self.is_given = np.arange(_PROBES) < np.array(list(map(len, own)))[:, None]
        self.hashes = np.zeros(self.is_given.shape, np.uint64)
        self.hashes[self.is_given] = np.concatenate(own)


class _Entries:
    """Which keys hold each of the values that are `asked` for.

    An entry is a value's hash, with its lowest bits replaced by the place of its key.
    """

    def __init__(self, keys: Sequence[Column], asked: Hashes) -> None:
        self._count, self._low_bits = len(keys), np.uint64(2 ** len(keys).bit_length() - 1)
        held, cutoffs = [], []
        for key in keys:
            signature = key.signature
            fewer, more = sorted((_hashes_of(signature), asked), key=len)
            held.append(fewer[contained(fewer, more)])
            cutoffs.append(signature.cutoff if signature else 0)
        places = np.arange(len(keys), dtype=np.uint64).repeat(list(map(len, held)))
        self._entries = np.sort(np.concatenate(held) & ~self._low_bits | places)
        self._places = (self._entries & self._low_bits).view(np.int64)
        self._cutoffs = np.array(cutoffs, np.uint64)
        self.has_any = bool(len(self._entries))

    def nearest(self, probes: _Probes, places: Counts) -> Mask:
        """A line for each child, which marks the keys nearest to its place that hold each probe."""
        rows, heads = probes.is_given.nonzero()[0], probes.hashes[probes.is_given] & ~self._low_bits
        middles = self._entries.searchsorted(heads | places[rows].astype(np.uint64))
        starts, stops = self._runs(heads)
        starts, stops = (
            np.maximum(starts, middles - _NEAREST),
            np.minimum(stops, middles + _NEAREST),
        )
        return self._marked(len(places), rows, starts, stops)

    def hold_enough(self, probes: _Probes) -> Mask:
        """A line for each child, which marks the keys that have a fair share of its probes.

        A key of which only the least hashes are kept can tell nothing of greater ones.
        """
        heads, lines = np.unique(probes.hashes & ~self._low_bits, return_inverse=True)
        holds = self._marked(len(heads) + 1, np.arange(len(heads)), *self._runs(heads))
        found = np.zeros((len(lines), self._count), np.uint8)
        for line in np.where(probes.is_given, lines, len(heads)).T:
            found += holds[line].view(np.uint8)
        given = probes.is_given.sum(axis=1)
        are_enough: Mask = found >= _LEAST_FOUND[given, None]
        for at in (self._cutoffs < LAST_HASH).nonzero()[0]:
            known = given - (probes.hashes > self._cutoffs[at]).sum(axis=1)
            are_enough[:, at] = found[:, at] >= _LEAST_FOUND[known]
        return are_enough

    def _runs(self, heads: Hashes) -> tuple[Counts, Counts]:
        lasts = heads | self._low_bits
        return self._entries.searchsorted(heads), self._entries.searchsorted(lasts, "right")

    def _marked(self, height: int, rows: Counts, starts: Counts, stops: Counts) -> Mask:
        """A matrix in which each of these rows marks the keys of a range of entries."""
        marks = np.zeros(height * self._count, bool)
        keys = self._places[ranges(starts, stops)]
        marks[(rows * self._count).repeat(stops - starts) + keys] = True
        return marks.reshape(height, self._count)


@lru_cache(2**15)
def _answers_to(names: tuple[Words, ...], *, is_person: bool) -> tuple[str, ...]:
    words = set[str]().union(*map(lookups, names))
    return (*words, _PEOPLE) if is_person else tuple(words)


@lru_cache(2**15)
def _asks_for(
    stem: Words,
    stems: tuple[Words, ...],
    expansions: tuple[Words, ...],
    table: Words,
    *,
    is_role: bool,
) -> tuple[str, ...]:
    """The words to look a child's parent up by: its own, each ending of its name, its name as its
    table completes it, and that table.
    """
    wholes: list[Words] = [stem[at:] for at in range(1, len(stem))]
    wholes += [(*table[:end], *stem) for end in range(1, len(table) + 1)]
    wholes += expansions
    if not lexicon.HIERARCHY_WORDS.isdisjoint(stem):
        wholes.append(table)
    words = set[str]().union(*map(lookups, stems), *map(whole_lookups, wholes))
    return (*words, _PEOPLE) if is_role else tuple(words)


def _probes_of(child: Column) -> Hashes:
    return _hashes_of(child.sample)[:_PROBES]


def _hashes_of(signature: Signature | None) -> Hashes:
    """The hashes of values or, in an index that keeps none, the MinHash rows."""
    if not signature:
        return NO_HASHES
    if len(signature.hashes):
        return signature.hashes
    return np.sort(signature.rows).astype(np.uint64) << np.uint64(32)
