"""A followed column's distinct cells: how many rows have each, and what is kept of its text.

A cell's record is a row of 32-bit words. Those that an earlier release wrote end after the count,
and read as zeros from there on. A column's records grow longer only when it needs the last words.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import NO_HASHES, Hashes, Rows, contained, distinct, run_starts, without
from joinable_index.values.cells import retagged, short_hashes
from joinable_index.values.tally import Tally, census_of
from joinable_index.values.traits import INTEGER, PADDED
from joinable_ingest.streams.rows.cells import ColumnCells
from joinable_ingest.streams.rows.head import Column
from joinable_ingest.streams.rows.loose_cells import loose_cells
from joinable_ingest.streams.rows.records import Records, as_words, keys_of, widened

# `NUMBER` is an integer's own value, and for other text the hash of its loose form.
# `CHANGES` says what loosening took from it. `SHORT` is its hash for rows, if that is another.
# `UNPREFIXED` is its loose hash without the prefix whose digest is `PREFIX`.
# `PADDING` is mixed into its `TAG`.
ID, COUNT, TAG, TRAITS, NUMBER = slice(0, 2), 2, 3, 4, slice(5, 7)
CHANGES, SHORT, UNPREFIXED, PREFIX, PADDING = 7, 8, slice(9, 11), 11, 12
_MOST_WORDS = 13

# Above a record's traits lie a bit that says that it has them, and its text's length.
KNOWN, LENGTH_SHIFT = 1 << 23, 24

_MOST_COUNT = 2**32 - 1
_SAMPLE_TEXTS = 1_000


class Difference(NamedTuple):
    """The values that entered a column and those that left it, with some of the former's text."""

    entered: Hashes = NO_HASHES
    left: Hashes = NO_HASHES
    texts: Sequence[str] = ()


def count_cells(
    column: Column,
    stored: Records,
    came: Hashes,
    went: Hashes,
    batch: ColumnCells | None,
    parked: dict[int, list[int]],
) -> Difference:
    """Count the cells that came and went, by their ids.

    `parked` has the cells of rows whose key is changing. Such a cell may leave, and come back
    without its text, so its record waits there.
    """
    ids, which = np.unique(np.append(came, went), return_inverse=True)
    steps = np.bincount(which[: len(came)], minlength=len(ids))
    steps -= np.bincount(which[len(came) :], minlength=len(ids))
    ids, steps = ids[steps != 0], steps[steps != 0]
    if not len(ids):
        return Difference()
    # All spellings of a value have the same first word, and so come together.
    before = stored.take(ids)
    is_named = contained(keys := keys_of(before), ids)
    named = np.zeros((len(ids), _MOST_WORDS), np.uint32)
    named[:, ID] = as_words(ids)
    named[ids.searchsorted(keys[is_named]), : before.shape[1]] = before[is_named]
    for at in (
        np.isin(ids, np.array(list(parked), np.uint64)).nonzero()[0].tolist() if parked else ()
    ):
        if named[at, COUNT]:
            parked[int(ids[at])] = named[at].tolist()
        elif words := parked[int(ids[at])]:
            named[at, TAG:] = words[TAG:]
    texts = _describe(named, ids, steps, batch, column) if batch else []
    counts = np.minimum(named[:, COUNT] + steps, _MOST_COUNT)
    named[:, COUNT] = np.maximum(counts, 0)
    column.filled -= int(counts[counts < 0].sum())  # An old row may have cells that never came.
    after = np.concatenate(
        [widened(before[~is_named], column.words), named[counts > 0, : column.words]]
    )
    stored.put(after)
    if column.maybe_padded:
        column.maybe_padded += _maybe_padded(after, column) - _maybe_padded(before, column)
    before, after = trimmed(before), trimmed(after)
    (old, old_cells), (new, new_cells) = _sizes(before), _sizes(after)
    column.values += len(new) - len(old)
    column.cells += new_cells - old_cells
    census = Counter(column.census)
    census.update(census_of(traits_in(after, column)))
    census.subtract(census_of(traits_in(before, column)))
    column.census = dict(+census)
    return Difference(without(new, old), without(old, new), texts)


def stored_ids(old: ColumnCells, column: Column, stored: Records, came: Hashes) -> Hashes:
    """The ids of old rows' cells. Up to format 3, a padded one had its trimmed twin's."""
    ids = old.hashed.ids
    if not column.maybe_padded:
        return ids
    found, left = stored.find(ids), Counter(came.tolist())
    left.update(dict(zip(keys_of(found).tolist(), found[:, COUNT].tolist(), strict=True)))
    is_counted = []
    for id in ids.tolist():
        is_counted.append(left[id] > 0)
        left[id] -= 1
    return np.where(is_counted, ids, retagged(ids, old.paddings))


def paddings_in(records: np.ndarray) -> Rows:
    return records[:, PADDING] if records.shape[1] > PADDING else np.zeros(len(records), np.uint32)


def trimmed(records: np.ndarray) -> np.ndarray:
    """The records as a profile counts them, with cells that differ only by padding as one."""
    if not (paddings := paddings_in(records)).any():
        return records
    records = records.copy()
    records[:, ID] = as_words(retagged(keys_of(records), paddings))
    records[:, TAG] ^= paddings
    records = records[keys_of(records).argsort()]
    merged = records[starts := run_starts(keys_of(records)).nonzero()[0]]
    merged[:, COUNT] = np.add.reduceat(records[:, COUNT], starts)
    merged[:, TRAITS] = np.bitwise_or.reduceat(records[:, TRAITS], starts)
    return merged


def values_in(records: np.ndarray) -> Hashes:
    return retagged(keys_of(records), records[:, TAG])


def traits_in(records: np.ndarray, column: Column) -> Rows:
    words = records[:, TRAITS]
    return np.where(words & KNOWN, words & KNOWN - 1, column.assumed_traits).astype(np.uint32)


def numbers_in(records: np.ndarray, words: slice) -> Hashes:
    return keys_of(records[:, words])


def short_hashes_in(records: np.ndarray) -> Rows:
    own = short_hashes(keys_of(records))
    return own if records.shape[1] <= SHORT else np.where(records[:, SHORT], records[:, SHORT], own)


def tally_of(records: np.ndarray, column: Column) -> Tally:
    counts = records[:, COUNT].astype(np.int64)
    return Tally.of(values_in(records), counts, traits_in(records, column), records[:, TAG].copy())


def _describe(
    records: np.ndarray, ids: Hashes, steps: np.ndarray, batch: ColumnCells, column: Column
) -> list[str]:
    """Fill in the records of the cells that came, and give some of the new ones' text."""
    order = (own := batch.hashed.ids).argsort()
    at = ((steps > 0) & contained(ids, own := own[order])).nonzero()[0]
    picks = order[own.searchsorted(ids[at])]
    is_new = records[at, TRAITS] & KNOWN == 0
    records[at, TRAITS] |= batch.hashed.traits[picks] | np.uint32(KNOWN)
    if not is_new.any():
        return []
    at, cells = at[is_new], batch.hashed.at(picks := picks[is_new])
    texts = list(map(batch.texts.__getitem__, picks.tolist()))
    lengths = np.minimum(np.fromiter(map(len, texts), np.uint32, len(texts)), 255)
    records[at, TRAITS] |= lengths << LENGTH_SHIFT
    records[at, TAG], records[at, SHORT] = cells.tags, cells.short
    if (cells.short != short_hashes(cells.values)).any():
        column.words = max(column.words, SHORT + 1)
    records[at, PADDING] = batch.paddings[picks]
    if records[at, PADDING].any():
        column.words = PADDING + 1
    is_integer = cells.traits & INTEGER > 0
    column.add_integers(distinct(cells.integers[is_integer]))
    loose = loose_cells(texts, cells.traits, column.loose)
    records[at, NUMBER] = as_words(
        np.where(is_integer, cells.integers.view(np.uint64), loose.hashes)
    )
    records[at, UNPREFIXED], records[at, PREFIX] = as_words(loose.unprefixed), loose.prefixes
    records[at, CHANGES] = loose.changes
    if loose.prefixes.any():
        column.words = max(column.words, PREFIX + 1)
    elif loose.changes.any():
        column.words = max(column.words, CHANGES + 1)
    return texts[:_SAMPLE_TEXTS]


def _maybe_padded(records: np.ndarray, column: Column) -> int:
    return int(np.count_nonzero(traits_in(records, column)[paddings_in(records) == 0] & PADDED))


def _sizes(records: np.ndarray) -> tuple[Hashes, int]:
    """The values, and how many spellings they have. An older record's may be any of the others."""
    values, is_known = values_in(records), records[:, TRAITS] & KNOWN > 0
    older = 0 if is_known.all() else len(without(values[~is_known], np.sort(values[is_known])))
    return distinct(values), int(is_known.sum()) + older
