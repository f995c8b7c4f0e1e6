"""From cells to all that is kept of them, for readers and followers alike."""

from typing import Any, NamedTuple, Self

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.arrays import Counts, Hashes, Rows
from joinable_index.values.buffers import Texts
from joinable_index.values.hashing import hash_of_each
from joinable_index.values.normalisation import NORMALISATION_VERSION, Rules
from joinable_index.values.packed import Packed
from joinable_index.values.traits import PLACEHOLDER, TIMED, UPPER, traits_of
from joinable_index.values.xxh3 import digests


class Hasher:
    """Hashes cells under an index's settings. Without any, it does as a publisher must."""

    def __init__(
        self, seed: int = 0, keep_case: bool = False, version: int = NORMALISATION_VERSION
    ) -> None:
        self.seed, self.rules = seed, Rules(keep_case, version)
        is_usual = (seed, keep_case, version) == (0, False, NORMALISATION_VERSION)
        # Names the settings in what is stored, and is 0 for the usual ones.
        self.digest = (
            0 if is_usual else xxh3_64_intdigest(f"{seed} {keep_case:d} {version}".encode())
        )

    def cells(self, cells: Packed) -> "HashedCells":
        """The cells must be trimmed."""
        first, *more = map(self._piece, cells.pieces())
        return HashedCells(*map(np.concatenate, zip(first, *more, strict=True))) if more else first

    def values(self, cells: Packed, stops: Counts | None = None) -> tuple[Hashes, Counts]:
        """Each cell's hash, or 0, and the places of those that needed more than lower case."""
        values, filled = np.zeros(len(cells), np.uint64), (cells.lengths > 0).nonzero()[0]
        texts = Texts(
            cells.data, cells.starts[filled], (cells.stops if stops is None else stops)[filled]
        )
        hashes, plain = texts.hashed(self.seed, self.rules.keep_case)
        values[filled[plain]] = hashes
        if len(others := filled[~plain]):
            values[others] = hash_of_each(cells.take(others), self.seed, self.rules)
        return values, others

    def _piece(self, cells: Packed) -> "HashedCells":
        traits, integers, plain_stops = traits_of(cells)
        values, others = self.values(cells, plain_stops)
        respelled = (traits & (UPPER | TIMED | PLACEHOLDER) > 0) | (plain_stops < cells.stops)
        respelled[others] = True
        at, tags = (respelled & (values != 0)).nonzero()[0], np.zeros(len(cells), np.uint32)
        written = digests(cells.data, cells.starts[at], cells.stops[at], self.seed)
        tags[at] = (written ^ values[at]) >> np.uint64(32)
        usual = Hasher().values(cells, plain_stops)[0] if self.digest else values
        return HashedCells(values, tags, traits, integers, short_hashes(usual))


class HashedCells(NamedTuple):
    """All that is kept of some cells, with an item for each.

    `values` hashes the normalised text, and is 0 for a cell that is no value. `tags` tells the
    spellings of one value apart, and is 0 for its normal one. `short` is the hash that rows are
    compared by, which is the same under every index's settings.
    """

    values: Hashes
    tags: Rows
    traits: Rows
    integers: Counts
    short: Rows

    @property
    def ids(self) -> Hashes:
        """A number for each cell as it is written."""
        return retagged(self.values, self.tags)

    @property
    def are_all_values(self) -> bool:
        return bool(np.count_nonzero(self.values) == len(self.values))

    def at(self, places: Any) -> Self:
        return type(self)(*(array[places] for array in self))


def retagged(words: Hashes, tags: Rows) -> Hashes:
    """Turns values into their cells' ids, and back. Both have the same low half."""
    return words ^ tags.astype(np.uint64) << np.uint64(32)


def short_hashes(values: Hashes) -> Rows:
    """0 stays 0, and no other hash becomes it."""
    short: Rows = values.astype(np.uint32) | (values != 0)
    return short
