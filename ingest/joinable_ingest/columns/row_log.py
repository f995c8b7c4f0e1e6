"""What is remembered of whole rows while a table is read, to find keys of several columns.

Cells are hashed only at the end, since a column's spelling of numbers is not known before.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations, count, islice
from typing import Any, NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.arrays import Counts, Rows, distinct
from joinable_index.errors import InvalidInput
from joinable_index.values import cell_hashes, normalise
from joinable_index.values.packed import Packed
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


class _Column:
    """The sampled cells, and one number a row that is the same for equal cells.

    Few columns turn out to be wanted, so a first batch that is coded already waits as it came.
    """

    def __init__(self) -> None:
        self._sample: dict[int, object] = {}
        self._numbers: defaultdict[Any, int] = defaultdict(count().__next__)
        self._codes = array("I")
        self._waiting: tuple[Packed | Sequence[Any], Counts] | None = None

    def add(self, batch: "_Batch", cells: Packed | Sequence[Any], picks: Counts | None) -> None:
        if waiting := self._waiting:
            self._waiting = None
            self._add(batch._replace(start=0, rows=len(waiting[1])), *waiting)
        if batch.start or picks is None or not batch.rows:
            self._add(batch, cells, picks)
        else:
            self._waiting = cells, picks

    def sample(self, rows: int, stride: int, respelled: Respelled) -> Rows:
        if self._waiting and len(self._waiting[1]) == rows:
            cells, picks = self._waiting[0], self._waiting[1][::stride]
            if isinstance(cells, Packed):
                return _hashes(cells.take(picks), respelled)
            if len(cells) < len(picks):
                return _hashes(cells, respelled)[picks]
            return _hashes([cells[at] for at in picks.tolist()], respelled)
        self.add(_Batch(rows, 0, stride, rows <= MOST_ROWS), (), None)
        return _hashes(list(map(self._sample.get, range(0, rows, stride))), respelled)

    def codes(self, rows: int) -> Rows:
        if self._waiting:
            return self._waiting[1].astype(np.uint32)
        self._pad(rows)
        return np.frombuffer(self._codes, np.uint32)

    def cells(self) -> list[Any]:
        """The cell that each code stands for."""
        return list(self._waiting[0] if self._waiting else self._numbers)

    def _add(self, batch: "_Batch", given: Packed | Sequence[Any], picks: Counts | None) -> None:
        cells = given.to_list() if isinstance(given, Packed) else given
        rows = range(-batch.start % batch.stride, batch.rows, batch.stride)
        chosen = rows if picks is None else picks[rows.start :: rows.step].tolist()
        numbers = count(batch.start + rows.start, batch.stride)
        self._sample.update(zip(numbers, map(cells.__getitem__, chosen), strict=False))
        if not batch.is_coded:
            self._numbers.clear()
            del self._codes[:]
            return
        self._pad(batch.start)
        codes = map(self._numbers.__getitem__, cells)
        if picks is None:
            self._codes.extend(codes)
        else:
            self._codes.frombytes(np.fromiter(codes, np.uint32)[picks].tobytes())

    def _pad(self, rows: int) -> None:
        if missing := rows - len(self._codes):
            self._codes.extend([self._numbers[None]] * missing)


class _WholeColumn(NamedTuple):
    """A column whose reader has done the sampling and coding."""

    sampled: list[str]
    row_codes: np.ndarray | None
    cells: Callable[[], list[str]]

    def sample(self, rows: int, stride: int, respelled: Respelled) -> Rows:
        return _hashes(self.sampled, respelled)

    def codes(self, rows: int) -> Rows:
        return np.asarray(self.row_codes, np.uint32)


def stride_for(rows: int) -> int:
    """Every so many rows are sampled. It doubles as a table grows, so a sample can be thinned."""
    return 1 << (max(rows - 1, 0) // SAMPLE_ROWS).bit_length()


class _Batch(NamedTuple):
    start: int
    rows: int
    stride: int
    is_coded: bool


class RowLog:
    """Keeps every row of the leading columns, and evenly spaced rows of all columns."""

    def __init__(self) -> None:
        self.rows = 0
        self._stride = 1
        self._growing: defaultdict[int, _Column] = defaultdict(_Column)
        self._columns: dict[int, _Column | _WholeColumn] = {}
        self.begin_batch(0)

    def begin_batch(self, rows: int) -> None:
        start, self.rows = self.rows, self.rows + rows
        self._stride = stride_for(self.rows)
        self._leading = _Batch(start, rows, self._stride, self.rows <= MOST_ROWS)
        self._further = _Batch(start, rows, self._stride, False)

    def add(self, place: int, cells: Packed | Sequence[Any], picks: Counts | None = None) -> None:
        """One column of the batch. With `picks`, row n has cell number `picks[n]`."""
        batch = self._leading if place < LEADING_COLUMNS else self._further
        self._growing[place].add(batch, cells, picks)

    def add_whole(
        self,
        place: int,
        sample: list[str],
        codes: np.ndarray | None,
        cells: Callable[[], list[str]],
    ) -> None:
        """A finished column. `codes` give each row's place in `cells`, where a key is sought."""
        self._columns[place] = _WholeColumn(sample, codes, cells)

    def hashed(
        self, profiles: Mapping[int, Profile], respelled: Sequence[Respelled]
    ) -> dict[int, RowHashes]:
        """The row hashes of each column that could be part of a key, by its place."""
        self._columns.update(self._growing)
        places = [at for at in profiles if at in self._columns and profiles[at].kind != "decimal"]
        if len(places) < 2:
            return {}
        samples = {
            at: self._columns[at].sample(self.rows, self._stride, respelled[at]) for at in places
        }
        reading = xxh3_64_intdigest(b"".join(map(np.ndarray.tobytes, samples.values())), self.rows)
        keys = list(self._keys({at: profiles[at] for at in places}, respelled))
        return {
            at: RowHashes(reading, cells, [k for k in keys if k.positions[0] == at])
            for at, cells in samples.items()
        }

    def _keys(
        self, profiles: Mapping[int, Profile], respelled: Sequence[Respelled]
    ) -> Iterator[CompositeKey]:
        codes = {at: self._columns[at].codes(self.rows) for at in _key_places(profiles, self.rows)}

        @cache
        def hashes(at: int) -> Rows:
            return _hashes(self._columns[at].cells(), respelled[at])[codes[at]]

        return _composite_keys(codes, hashes, self.rows)


def hashed_rows(
    cells: np.ndarray, profiles: Mapping[int, Profile], *, is_whole: bool
) -> dict[int, RowHashes]:
    """As `RowLog.hashed`, for rows of value hashes. A mere sample of the rows proves no key."""
    profiles = {at: profile for at, profile in profiles.items() if profile.kind != "decimal"}
    if len(profiles) < 2:
        return {}
    short = cells.astype(np.uint32) | (cells != NULL)
    sample, keys = short[:: stride_for(len(short))], list[CompositeKey]()
    if is_whole:
        places = _key_places(profiles, len(cells))
        codes = {at: np.unique(cells[:, at], return_inverse=True)[1] for at in places}
        keys = list(_composite_keys(codes, short.T.__getitem__, len(cells)))
    reading = xxh3_64_intdigest(sample.tobytes())
    return {
        at: RowHashes(reading, sample[:, at].copy(), [k for k in keys if k.positions[0] == at])
        for at in profiles
    }


def _key_places(profiles: Mapping[int, Profile], rows: int) -> list[int]:
    places = [
        at
        for at, profile in profiles.items()
        if at < LEADING_COLUMNS and not profile.nulls and 1 < profile.distinct < rows
    ]
    return places if len(places) > 1 and rows <= MOST_ROWS else []


def _composite_keys(
    codes: Mapping[int, Any], hashes: Callable[[int], Rows], rows: int
) -> Iterator[CompositeKey]:
    wanted = min(max(_FEWEST_KEYS, _SPARE_TUPLES // max(rows, 1)), MOST_KEYS)
    for positions in islice(_minimal_keys(codes), wanted):
        tuples = tuple_hashes(list(map(hashes, positions)))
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


def _hashes(cells: Sequence[Any], respelled: Respelled) -> Rows:
    try:
        texts = list(map(str.strip, cells))
        texts = list(map(respelled.get, texts, texts)) if respelled else texts
    except TypeError:
        texts = [
            respelled.get(text := cell.strip(), text) if isinstance(cell, str) else _text_of(cell)
            for cell in cells
        ]
    if all(texts):
        return (cell_hashes(texts) | 1).astype(np.uint32)
    filled = np.fromiter(map(bool, texts), bool, len(texts))
    hashes = np.full(len(texts), NULL, np.uint32)
    hashes[filled] = cell_hashes(list(filter(None, texts))).astype(np.uint32) | 1
    return hashes


def _text_of(cell: object) -> str:
    try:
        return str(cell) if type(cell) is int else normalise(cell) or ""
    except InvalidInput:
        return ""  # The reader has left this cell out, as it does a stored picture.
