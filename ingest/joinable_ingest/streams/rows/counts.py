"""The record of a followed column's distinct cell: how many rows have it, and what its text was.

A cell's record is a row of 32-bit words. Those that an earlier release wrote end after the count,
and read as zeros from there on. A column's records grow longer only when it needs the last words.
"""

import numpy as np

from joinable_index.arrays import Hashes, Rows, run_starts
from joinable_index.values.cells import retagged, short_hashes
from joinable_index.values.tally import Tally
from joinable_ingest.streams.rows.head import Column
from joinable_ingest.streams.rows.records import as_words, keys_of

# `NUMBER` is an integer's own value, and for other text the hash of its loose form.
# `CHANGES` says what loosening took from it. `SHORT` is its hash for rows, if that is another.
# `UNPREFIXED` is its loose hash without the prefix whose digest is `PREFIX`.
# `PADDING` is mixed into its `TAG`.
ID, COUNT, TAG, TRAITS, NUMBER = slice(0, 2), 2, 3, 4, slice(5, 7)
CHANGES, SHORT, UNPREFIXED, PREFIX, PADDING = 7, 8, slice(9, 11), 11, 12
MOST_WORDS = 13

# Above a record's traits lie a bit that says that it has them, and its text's length.
KNOWN, LENGTH_SHIFT = 1 << 23, 24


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


def traits_in(records: np.ndarray, assumed: int | Rows) -> Rows:
    words = records[:, TRAITS]
    return np.where(words & KNOWN, words & KNOWN - 1, assumed).astype(np.uint32)


def numbers_in(records: np.ndarray, words: slice) -> Hashes:
    return keys_of(records[:, words])


def short_hashes_in(records: np.ndarray) -> Rows:
    own = short_hashes(keys_of(records))
    return own if records.shape[1] <= SHORT else np.where(records[:, SHORT], records[:, SHORT], own)


def tally_of(records: np.ndarray, column: Column) -> Tally:
    counts = records[:, COUNT].astype(np.int64)
    traits = traits_in(records, column.assumed_traits)
    return Tally.of(values_in(records), counts, traits, records[:, TAG].copy())
