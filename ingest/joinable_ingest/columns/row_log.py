"""What is remembered of whole rows while a table is read, to find keys of several columns."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import combinations, islice
from typing import NamedTuple, Self

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.arrays import Counts, Hashes, Rows, distinct, mix, run_starts
from joinable_index.values.profiles import Profile
from joinable_index.values.row_hashes import (
    FEWEST_KEYS,
    KEY_COLUMNS,
    KEY_TUPLES,
    LEADING_COLUMNS,
    MOST_KEYS,
    SAMPLE_ROWS,
    CompositeKey,
    RowHashes,
    tuple_hashes,
)

# A composite key is looked for in tables up to this long.
MOST_ROWS = 1_000_000

_MOST_CELLS = 2**22  # Of a table whose every cell is noted.
_LATER_DATES = 2
_SPARE_TUPLES = 8_192  # A short table has many keys by accident, and they cost little.
_GLANCE_ROWS = 512
_ODD_FACTOR = np.uint64(0x9E3779B97F4A7C15)


class Noted(NamedTuple):
    """A number for one column's cell in the rows `first`, `first + step` and so on."""

    first: int
    step: int
    cells: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray, row: int, step: int) -> Self:
        """From a number for each row. The table's rows are noted from its row 0 on."""
        return cls(row, 1, cells).thinned(step)

    def thinned(self, step: int) -> Self:
        """Steps are powers of two, so a longer one falls on rows that were noted."""
        if step == self.step:
            return self
        skipped = -self.first % step
        cells = self.cells[skipped // self.step :: step // self.step].copy()
        return type(self)(self.first + skipped, step, cells)

    def through(self, numbers: np.ndarray, blank: int) -> Self:
        """The log with each cell's place replaced by the number there, and -1 by `blank`."""
        table = np.empty(len(numbers) + 1, numbers.dtype)
        table[:-1], table[-1] = numbers, blank
        return type(self)(self.first, self.step, table.take(self.cells))


def step_for(rows: int, width: int, position: int = LEADING_COLUMNS) -> int:
    """Every so many rows are noted. It only grows with a table, so notes can be thinned."""
    is_short = rows <= KEY_TUPLES and rows * width <= _MOST_CELLS
    if is_short or (position < LEADING_COLUMNS and rows <= MOST_ROWS):
        return 1
    return 1 << ((rows - 1) // SAMPLE_ROWS).bit_length()


def sampled_rows(noted: Iterable[Noted], rows: int, step: int) -> Rows:
    """From notes of hashes. A row that none of them has is empty."""
    hashes = np.zeros(-(-rows // step), np.uint32)
    for first, _, cells in (one.thinned(step) for one in noted):
        hashes[first // step : first // step + len(cells)] |= cells
    return hashes


def hashed_rows(
    profiles: Mapping[int, Profile],
    cells_at: Callable[[int, int], Rows],
    rows: int,
    step: int,
    *,
    is_whole: bool = True,
) -> dict[int, RowHashes]:
    """The row hashes of each column that could be part of a key, by its position.

    `cells_at(position, step)` hashes a column's cell in every so many rows. Unless the table
    `is_whole`, those are a mere sample, which proves no key.
    """
    profiles = {at: profile for at, profile in profiles.items() if profile.kind != "decimal"}
    if len(profiles) < 2:
        return {}
    cells_at = cache(cells_at)
    chosen = _sample_of([cells_at(at, step) for at in profiles])
    samples = {at: cells_at(at, step)[chosen] for at in profiles}
    reading = xxh3_64_intdigest(b"".join(map(np.ndarray.tobytes, samples.values())), rows)
    places = _key_places(profiles, rows, has_every_cell=step == 1) if is_whole else []
    sizes = {at: profiles[at].normalised for at in places}
    keys = list(_composite_keys(sizes, lambda at: cells_at(at, 1), rows))
    return {
        at: RowHashes(reading, cells, [key for key in keys if key.positions[0] == at])
        for at, cells in samples.items()
    }


def _sample_of(columns: list[Rows]) -> Counts:
    """The rows that hash lowest, which are the same in whatever order the rows came."""
    words = _row_words(columns)
    order = words.argsort()
    words = words[order]
    if not (is_first := run_starts(words)).all():  # Equal rows each get a chance of their own.
        places = np.arange(len(words), dtype=np.uint64)
        words = words + places - np.maximum.accumulate(places * is_first)
    ranks = mix(words)
    least = (
        ranks.argpartition(SAMPLE_ROWS)[:SAMPLE_ROWS]
        if len(ranks) > SAMPLE_ROWS
        else np.arange(len(ranks))
    )
    chosen: Counts = order[least[ranks[least].argsort()]]
    return chosen


def _row_words(columns: Iterable[Rows]) -> Hashes:
    first, *others = columns
    words = first.astype(np.uint64)
    for cells in others:
        words *= _ODD_FACTOR
        words += cells
    return words


def _key_places(profiles: Mapping[int, Profile], rows: int, *, has_every_cell: bool) -> list[int]:
    """The leading columns, and a few later dates, since a series may have its time anywhere."""
    varied = [at for at, one in profiles.items() if not one.nulls and 1 < one.normalised < rows]
    dates = [at for at in varied if at >= LEADING_COLUMNS and profiles[at].kind == "date"]
    places = [at for at in varied if at < LEADING_COLUMNS] + dates[: _LATER_DATES * has_every_cell]
    return places if len(places) > 1 and rows <= MOST_ROWS else []


def _composite_keys(
    sizes: Mapping[int, int], hashes: Callable[[int], Rows], rows: int
) -> Iterator[CompositeKey]:
    wanted = min(max(FEWEST_KEYS, _SPARE_TUPLES // max(rows, 1)), MOST_KEYS)
    for positions in islice(_minimal_keys(sizes, hashes, rows), wanted):
        tuples = tuple_hashes(list(map(hashes, positions)))
        yield CompositeKey(positions, distinct(tuples)[:KEY_TUPLES].copy())


def _minimal_keys(
    sizes: Mapping[int, int], hashes: Callable[[int], Rows], rows: int
) -> Iterator[tuple[int, ...]]:
    """The combinations of columns in which no row repeats, the leftmost first."""

    @cache
    def chance_repeats(at: int) -> int:
        """Short hashes of different values do meet in a long column, and are no repeat."""
        return sizes[at] - len(distinct(hashes(at))) if sizes[at] > _GLANCE_ROWS else 0

    def repeats(positions: tuple[int, ...], count: int) -> int:
        words = _row_words([hashes(at)[:count] for at in positions])
        words.sort()
        return int(np.count_nonzero(words[1:] == words[:-1]))

    def is_unique(positions: tuple[int, ...]) -> bool:
        if repeats(positions, _GLANCE_ROWS):
            return False
        found = repeats(positions, rows) if rows > _GLANCE_ROWS else 0
        return not found or found <= sum(
            chance_repeats(at) * -(-rows // sizes[at]) for at in positions
        )

    found: list[set[int]] = []
    for place, last in enumerate(sizes):
        for width in range(1, KEY_COLUMNS):
            for others in combinations(islice(sizes, place), width):
                positions = (*others, last)
                if (
                    math.prod(sizes[at] for at in positions) >= rows
                    and not any(key.issubset(positions) for key in found)
                    and is_unique(positions)
                ):
                    found.append(set(positions))
                    yield positions
