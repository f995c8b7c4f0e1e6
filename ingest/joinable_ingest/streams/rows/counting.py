"""Counting the cells that a batch brings and takes away, for all of a table's columns at once.

Each array here is ordered by column, so that a column's share of it is a slice.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import (
    NO_HASHES,
    Counts,
    Hashes,
    Mask,
    contained,
    distinct,
    run_starts,
    sorted_with_order,
)
from joinable_index.values.cells import retagged, short_hashes
from joinable_index.values.traits import INTEGER, PADDED
from joinable_ingest.streams.rows import counts
from joinable_ingest.streams.rows.cells import Cells
from joinable_ingest.streams.rows.counts import COUNT, ID, KNOWN, MOST_WORDS, TAG, TRAITS
from joinable_ingest.streams.rows.head import Column
from joinable_ingest.streams.rows.loose_cells import loose_cells
from joinable_ingest.streams.rows.records import Records, as_words, keys_of

_MOST_COUNT = 2**32 - 1
_SAMPLE_TEXTS = 1_000

# The records of the cells of rows whose key is changing, by column and id. Such a cell may leave,
# and come back without its text, so its record waits here.
Parked = dict[tuple[int, int], list[int]]


class Difference(NamedTuple):
    """The values that entered a column and those that left it, with some of the former's text."""

    entered: Hashes = NO_HASHES
    left: Hashes = NO_HASHES
    texts: Sequence[str] = ()


class Steps(NamedTuple):
    """The cell `ids[n]` of the column at `places[n]` is in `steps[n]` more rows than before."""

    places: Counts
    ids: Hashes
    steps: Counts

    @classmethod
    def of(cls, places: np.ndarray, ids: Hashes, step: int | Mask) -> "Steps":
        return cls(places.astype(np.int64, copy=False), ids, np.full(len(ids), step, np.int64))

    @classmethod
    def joined(cls, *parts: "Steps") -> "Steps":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class _Placed(NamedTuple):
    """Records of the greatest length, each with the place of its column."""

    places: Counts
    records: np.ndarray

    def only(self, chosen: Mask) -> "_Placed":
        if chosen.all():
            return self
        return _Placed(self.places[chosen], self.records.compress(chosen, axis=0))

    def beside(self, other: "_Placed") -> "_Placed":
        if not len(self.places):
            return other
        order = (places := np.append(self.places, other.places)).argsort(kind="stable")
        records = np.concatenate([self.records, other.records])
        return _Placed(places[order], records.take(order, axis=0))


def count_cells(
    columns: Sequence[Column],
    opened: Callable[[int], Records],
    changes: Steps,
    batch: Cells,
    parked: Parked,
) -> dict[int, Difference]:
    """Bring the named columns and their records up to date, and give each one's difference.

    The first of the `changes` are the cells of the `batch`, in their order.
    """
    (places, ids, steps), sources = _summed(columns, changes)
    stored = {place: opened(place) for place, _ in _slices(places)}
    before, homes = _taken(stored, places, ids)
    named = _Placed(places, np.zeros((len(ids), MOST_WORDS), np.uint32))
    named.records[homes[homes >= 0]] = before.records.compress(homes >= 0, axis=0)
    named.records[:, ID] = as_words(ids)
    _park(named, parked)
    texts = _describe(columns, named, (steps > 0) & (sources < len(batch.ids)), batch, sources)
    rows = np.minimum(named.records[:, COUNT] + steps, _MOST_COUNT)
    named.records[:, COUNT] = np.maximum(rows, 0)
    for place, missing in zip(places[rows < 0].tolist(), rows[rows < 0].tolist(), strict=True):
        columns[place].filled -= missing  # An old row may have cells that never came.
    after = before.only(homes < 0).beside(named.only(rows > 0))
    own = dict(_slices(after.places))
    for place, records in stored.items():
        records.put(after.records[own.get(place, slice(0)), : columns[place].words])
    _count_maybe_padded(columns, before, after)
    before, after = _trimmed(before), _trimmed(after)
    _count_traits(columns, before, after)
    entered, left = _count_values(columns, before, after)
    return {
        at: Difference(entered.get(at, NO_HASHES), left.get(at, NO_HASHES), texts.get(at, ()))
        for at, column in enumerate(columns)
        if column.name
    }


def stored_ids(old: Cells, stored: Records, came: Hashes) -> Hashes:
    """The ids of one column's old cells. Up to format 3, a padded one had its trimmed twin's."""
    found, left = stored.find(old.ids), Counter(came.tolist())
    left.update(dict(zip(keys_of(found).tolist(), found[:, COUNT].tolist(), strict=True)))
    is_counted = []
    for id in old.ids.tolist():
        is_counted.append(left[id] > 0)
        left[id] -= 1
    return np.where(is_counted, old.ids, retagged(old.ids, old.spellings.paddings[old.codes]))


def _slices(places: Counts) -> Iterator[tuple[int, slice]]:
    """Each column among these ordered places, with its share of them."""
    starts = run_starts(places).nonzero()[0].tolist()
    return zip(places[starts].tolist(), map(slice, starts, [*starts[1:], len(places)]), strict=True)


def _grouped(places: Counts, keys: Hashes) -> tuple[Counts, Counts]:
    """A stable order by column and key, and where in it each pair of the two starts."""
    order, ordered = sorted_with_order(keys)
    narrow = places.astype(np.uint16).take(order)  # Numbers of 16 bits are sorted by radix.
    by_column = narrow.argsort(kind="stable")
    is_first = run_starts(narrow.take(by_column)) | run_starts(ordered.take(by_column))
    return order.take(by_column), is_first.nonzero()[0]


def _summed(columns: Sequence[Column], changes: Steps) -> tuple[Steps, Counts]:
    """One step for each cell whose count changes, and the first of the `changes` that names it."""
    order, starts = _grouped(changes.places, changes.ids)
    steps, firsts = np.add.reduceat(changes.steps.take(order), starts), order.take(starts)
    places = changes.places.take(firsts)
    for column, step in zip(columns, _sums(columns, places, steps), strict=True):
        column.filled += step
    kept = (steps != 0) & np.array([bool(column.name) for column in columns], bool)[places]
    return Steps(places[kept], changes.ids.take(firsts := firsts[kept]), steps[kept]), firsts


def _sums(columns: Sequence[Column], places: Counts, amounts: np.ndarray) -> list[int]:
    sums: list[int] = np.bincount(places, amounts, len(columns)).astype(np.int64).tolist()
    return sums


def _taken(stored: dict[int, Records], places: Counts, ids: Hashes) -> tuple[_Placed, Counts]:
    """The stored records of these cells' values, each with the place of its id here, or -1.

    All spellings of a value have the same first word, and so come together.
    """
    found = [(own, stored[place].take(ids[own])) for place, own in _slices(places)]
    total = sum(len(records) for _, records in found)
    taken, homes, end = np.zeros((total, MOST_WORDS), np.uint32), np.zeros(total, np.int64), 0
    for own, records in found:
        if len(records):
            some = slice(end, end := end + len(records))
            taken[some, : records.shape[1]] = records
            homes[some] = own.start + ids[own][:-1].searchsorted(keys_of(records))
    return _Placed(places[homes], taken), np.where(ids[homes] == keys_of(taken), homes, -1)


def _park(named: _Placed, parked: Parked) -> None:
    if not parked:
        return
    waiting, ids = np.array([id for _, id in parked], np.uint64), keys_of(named.records)
    for at in contained(ids, np.sort(waiting)).nonzero()[0].tolist():
        if (cell := (int(named.places[at]), int(ids[at]))) not in parked:
            continue
        if named.records[at, COUNT]:
            parked[cell] = named.records[at].tolist()
        elif words := parked[cell]:
            named.records[at, TAG:] = words[TAG:]


def _describe(
    columns: Sequence[Column], named: _Placed, came: Mask, batch: Cells, sources: Counts
) -> dict[int, Sequence[str]]:
    """Fill in the records of the cells that came, and give some of each column's new texts."""
    at, records, spellings = came.nonzero()[0], named.records, batch.spellings
    saved = np.array([one.saved_traits for one in batch.columns.values()], np.uint32)
    codes, owners = batch.codes[sources := sources[at]], batch.owners[sources]
    traits, known = spellings.hashed.traits[codes] | saved[owners], records[at, TRAITS]
    records[at, TRAITS] = known | traits | np.uint32(KNOWN)
    at, codes, traits = (array[known & KNOWN == 0] for array in (at, codes, traits))
    places, new = named.places[at], records.take(at, axis=0)
    cells, texts = spellings.hashed.at(codes), spellings.texts[codes].tolist()
    lengths = np.minimum(spellings.lengths[codes], 255).astype(np.uint32)
    new[:, TRAITS] |= lengths << counts.LENGTH_SHIFT
    new[:, TAG], new[:, counts.SHORT] = cells.tags, cells.short
    new[:, counts.PADDING] = spellings.paddings[codes]
    slices, is_integer = dict(_slices(places)), traits & INTEGER > 0
    loose = loose_cells(texts, traits, [(own, columns[at].loose) for at, own in slices.items()])
    numbers = np.where(is_integer, cells.integers.view(np.uint64), loose.hashes)
    new[:, counts.NUMBER], new[:, counts.UNPREFIXED] = as_words(numbers), as_words(loose.unprefixed)
    new[:, counts.PREFIX], new[:, counts.CHANGES] = loose.prefixes, loose.changes
    records[at] = new
    for word, is_needed in (
        (counts.CHANGES, loose.changes != 0),
        (counts.SHORT, cells.short != short_hashes(cells.values)),
        (counts.PREFIX, loose.prefixes != 0),
        (counts.PADDING, new[:, counts.PADDING] != 0),
    ):
        for place, _ in _slices(places[is_needed]):
            columns[place].words = max(columns[place].words, word + 1)
    integers = cells.integers[is_integer]
    for place, own in _slices(places[is_integer]):
        columns[place].add_integers(distinct(integers[own]))
    return {place: texts[own][:_SAMPLE_TEXTS] for place, own in slices.items()}


def _traits(columns: Sequence[Column], side: _Placed) -> np.ndarray:
    assumed = np.array([column.assumed_traits for column in columns], np.uint32)
    return counts.traits_in(side.records, assumed[side.places])


def _count_maybe_padded(columns: Sequence[Column], before: _Placed, after: _Placed) -> None:
    older = {place: column for place, column in enumerate(columns) if column.maybe_padded}
    for side, sign in ((after, 1), (before, -1)) if older else ():
        may_be = (_traits(columns, side) & PADDED > 0) & (counts.paddings_in(side.records) == 0)
        sums = _sums(columns, side.places, may_be)
        for place, column in older.items():
            column.maybe_padded += sign * sums[place]


def _trimmed(side: _Placed) -> _Placed:
    """As `counts.trimmed`, for each column that has padded cells."""
    if not len(padded := distinct(side.places[counts.paddings_in(side.records) != 0])):
        return side
    some = side.only(is_padded := contained(side.places, padded))
    parts = [counts.trimmed(some.records[own]) for _, own in _slices(some.places)]
    merged = _Placed(padded.repeat(list(map(len, parts))), np.concatenate(parts))
    return side.only(~is_padded).beside(merged)


def _count_traits(columns: Sequence[Column], before: _Placed, after: _Placed) -> None:
    for side, sign in ((after, 1), (before, -1)):
        pairs, cells = np.unique(side.places << 32 | _traits(columns, side), return_counts=True)
        for pair, count in zip(pairs.tolist(), cells.tolist(), strict=True):
            place, bits = divmod(pair, 2**32)
            census = columns[place].census
            census[bits] = census.get(bits, 0) + sign * count
            if census[bits] <= 0:
                del census[bits]


def _count_values(
    columns: Sequence[Column], before: _Placed, after: _Placed
) -> tuple[dict[int, Hashes], dict[int, Hashes]]:
    """Count each column's values and their spellings. Gives those that entered and that left."""
    places = np.append(before.places, after.places)
    values = np.append(counts.values_in(before.records), counts.values_in(after.records))
    is_known = np.append(before.records[:, TRAITS], after.records[:, TRAITS]) & KNOWN > 0
    order, starts = _grouped(places, values)
    is_known, is_after = is_known.take(order), order >= len(before.places)
    places, values = places.take(order[starts]), values.take(order[starts])
    spellings = []
    for is_on_side in (~is_after, is_after):
        known, older = (
            np.add.reduceat(is_on_side & kind, starts, dtype=np.int64)
            for kind in (is_known, ~is_known)
        )
        spellings.append(np.where(known, known, older))  # An older record's may be a known one.
    was, now = spellings
    change = np.sign(now) - np.sign(was)
    gains = _sums(columns, places, change), _sums(columns, places, now - was)
    for column, more_values, more_cells in zip(columns, *gains, strict=True):
        column.values += more_values
        column.cells += more_cells
    return _by_column(places, values, change > 0), _by_column(places, values, change < 0)


def _by_column(places: Counts, values: Hashes, chosen: Mask) -> dict[int, Hashes]:
    values = values[chosen]
    return {place: values[own] for place, own in _slices(places[chosen])}
