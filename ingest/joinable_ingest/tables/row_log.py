"""What is remembered of whole rows while a table is read, to find keys of several columns.

Cells are hashed only at the end, since a column's spelling of numbers is not known before.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, count, islice
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.arrays import Counts, Rows, distinct
from joinable_index.errors import InvalidInput
from joinable_index.values import cell_hashes, normalise
from joinable_index.values.profiles import Profile
from joinable_index.values.row_hashes import (
    KEY_COLUMNS,
    KEY_TUPLES,
    MOST_KEYS,
    NULL,
    SAMPLE_ROWS,
    CompositeKey,
    RowHashes,
    tuple_hashes,
)

# A composite key is looked for among a table's first columns, and in tables up to this long.
LEADING_COLUMNS = 12
MOST_ROWS = 1_000_000

_FEWEST_KEYS = 3
_SPARE_TUPLES = 8_192  # A short table has many keys by accident, and they cost little.
_GLANCE_ROWS = 512

Respelled = Mapping[str, str]


class _Coded:
    """A column as one number a row, the same for equal cells."""

    def __init__(self) -> None:
        self.cells: defaultdict[Any, int] = defaultdict(count().__next__)
        self.codes = array("I")

    def pad(self, rows: int) -> None:
        if missing := rows - len(self.codes):
            self.codes.extend([self.cells[None]] * missing)


class RowLog:
    """Keeps every row of the leading columns, and evenly spaced rows of all columns."""

    def __init__(self) -> None:
        self.rows = 0
        self._start = 0
        self._stride = 1
        self._sampled = range(0)
        self._samples: defaultdict[int, dict[int, object]] = defaultdict(dict)
        self._coded: defaultdict[int, _Coded] = defaultdict(_Coded)

    def begin_batch(self, rows: int) -> None:
        self._start, self.rows = self.rows, self.rows + rows
        while self.rows > SAMPLE_ROWS * self._stride:
            self._stride *= 2
        self._sampled = range(-self._start % self._stride, rows, self._stride)
        if self.rows > MOST_ROWS:
            self._coded.clear()

    def add(self, place: int, cells: Sequence[Any], picks: Counts | None = None) -> None:
        """One column of the batch. With `picks`, row n has the cell `cells[picks[n]]`."""
        for row in self._sampled:
            self._samples[place][self._start + row] = cells[row if picks is None else picks[row]]
        if place < LEADING_COLUMNS and self.rows <= MOST_ROWS:
            coded = self._coded[place]
            coded.pad(self._start)
            codes = map(coded.cells.__getitem__, cells)
            if picks is None:
                coded.codes.extend(codes)
            else:
                coded.codes.frombytes(np.fromiter(codes, np.uint32)[picks].tobytes())

    def hashed(
        self, profiles: Mapping[int, Profile], respelled: Sequence[Respelled]
    ) -> dict[int, bytes]:
        """The row hashes of each column that could be part of a key, by its place."""
        places = [at for at in profiles if at in self._samples and profiles[at].kind != "decimal"]
        if len(places) < 2:
            return {}
        rows = range(0, self.rows, self._stride)
        samples = {
            at: _hashes(list(map(self._samples[at].get, rows)), respelled[at]) for at in places
        }
        reading = xxh3_64_intdigest(b"".join(map(np.ndarray.tobytes, samples.values())), self.rows)
        keys = list(self._keys({at: profiles[at] for at in places}, respelled))
        return {
            at: RowHashes(reading, cells, [k for k in keys if k.positions[0] == at]).to_bytes()
            for at, cells in samples.items()
        }

    def _keys(
        self, profiles: Mapping[int, Profile], respelled: Sequence[Respelled]
    ) -> Iterator[CompositeKey]:
        codes = {}
        for at, profile in profiles.items():
            if at in self._coded and not profile.nulls and 1 < profile.distinct < self.rows:
                self._coded[at].pad(self.rows)
                codes[at] = np.frombuffer(self._coded[at].codes, np.uint32)
        wanted = min(max(_FEWEST_KEYS, _SPARE_TUPLES // self.rows), MOST_KEYS)
        hashes: dict[int, Rows] = {}
        for positions in islice(_minimal_keys(codes), wanted):
            for at in set(positions) - hashes.keys():
                hashes[at] = _hashes(list(self._coded[at].cells), respelled[at])
            tuples = tuple_hashes([hashes[at][codes[at]] for at in positions])
            yield CompositeKey(positions, distinct(tuples)[:KEY_TUPLES])


def _minimal_keys(codes: Mapping[int, Rows]) -> Iterator[tuple[int, ...]]:
    """The combinations of columns in which no row repeats, the leftmost first."""
    sizes = {at: int(column.max()) + 1 for at, column in codes.items()}

    def is_unique(positions: tuple[int, ...], rows: int) -> bool:
        columns, shape = [codes[at][:rows] for at in positions], [sizes[at] for at in positions]
        return len(distinct(np.ravel_multi_index(columns, shape))) == len(columns[0])

    found: list[set[int]] = []
    for place, (last, column) in enumerate(codes.items()):
        for width in range(1, KEY_COLUMNS):
            for others in combinations(islice(codes, place), width):
                positions = (*others, last)
                if (
                    math.prod(sizes[at] for at in positions) >= len(column)
                    and not any(key.issubset(positions) for key in found)
                    and is_unique(positions, _GLANCE_ROWS)
                    and is_unique(positions, len(column))
                ):
                    found.append(set(positions))
                    yield positions


def _hashes(cells: list[Any], respelled: Respelled) -> Rows:
    texts = [
        respelled.get(text := cell.strip(), text) if isinstance(cell, str) else _text_of(cell)
        for cell in cells
    ]
    filled = np.fromiter(map(bool, texts), bool, len(texts))
    hashes = np.full(len(texts), NULL, np.uint32)
    hashes[filled] = cell_hashes(list(filter(None, texts))).astype(np.uint32) | 1
    return hashes


def _text_of(cell: object) -> str:
    try:
        return str(cell) if type(cell) is int else normalise(cell) or ""
    except InvalidInput:
        return ""  # The reader has left this cell out, as it does a stored picture.
