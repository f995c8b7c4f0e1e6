"""The share of a child's rows that a route gives one parent, from what the index keeps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import NO_NUMBERS, Mask, Rows, contained, distinct
from joinable_index.values.cells import short_hashes
from joinable_index.values.row_hashes import KEY_TUPLES, NULL, tuple_hashes
from joinable_query.inference.coverage import coverage_of
from joinable_query.inference.rows import aligned_cells, sampled_cells, sampled_tuples, stored_key
from joinable_query.inference.tables import Column
from joinable_query.search.routes.legs import Leg, Sample, Source

# With fewer sampled rows than this, the shares of the values give the better estimate.
_FEWEST_ROWS = 10


class Filling(NamedTuple):
    rows: float
    is_exact: bool = False


def filling_of(legs: Sequence[Leg]) -> Filling:
    """The legs lead to a key of the parent, in the order of its columns."""
    first, *more = legs
    if not more and first.is_plain:
        return _of_column(first)
    keys, cutoff, repeats = _keys_of([leg.parent for leg in legs])
    sources = tuple(leg.source for leg in legs)
    if not (sample := first.source.samples.get(sources)):
        sample = first.source.samples[sources] = _sample_of(sources)
    # A full list of keys has only the least, and so tells nothing of the rows beyond them.
    known = int(sample.keys.searchsorted(np.uint32(cutoff), "right"))
    rows = first.source.column.profile.rows
    if not len(keys) or not known or known < min(_FEWEST_ROWS, rows / 2):
        filled = min(_filled_share(leg.source.column) for leg in legs)
        return Filling(math.prod(leg.share for leg in legs) * filled * (1 - repeats))
    share = int(np.count_nonzero(contained(sample.filled, keys))) / known
    for leg in legs:
        if leg.source.start and not _is_whole(leg.source.start):
            share *= leg.source.share * _filled_share(leg.source.column)
    is_direct = all(leg.is_plain for leg in legs)
    return Filling(share * (1 - repeats), is_direct and known == rows and not repeats)


def _of_column(leg: Leg) -> Filling:
    child, parent = leg.source.column, leg.parent
    coverage = coverage_of(child, parent, leg.shared, leg.is_exact)
    rows = (coverage.values if coverage.rows is None else coverage.rows) * _filled_share(child)
    is_unique = bool(parent.unique and not parent.profile.normalised_repeats)
    is_counted = coverage.rows_exact and bool(child.profile.rows) and not parent.is_partial
    return Filling(rows if is_unique else rows * (1 - leg.repeated), is_unique and is_counted)


def _filled_share(column: Column) -> float:
    return column.filled_rows / column.profile.rows if column.profile.rows else 1.0


def _is_whole(column: Column) -> bool:
    """Whether every row of its table is among the sampled ones."""
    return len(column.row_hashes.cells) == column.profile.rows


def _keys_of(columns: Sequence[Column]) -> tuple[Rows, int, float]:
    """A key's short hashes, the highest that could be among them, and its share of repeats."""
    first, highest = columns[0], 2**32 - 1
    if len(columns) == 1:
        signature = first.signature
        if signature and signature.whole and not first.hashing:
            return np.sort(short_hashes(signature.hashes)), highest, first.repeats
        return NO_NUMBERS, highest, first.repeats
    if key := stored_key(columns):
        cutoff = key.cutoff if len(key.tuples) == KEY_TUPLES else highest
        return key.tuples, cutoff, key.repeats / first.profile.rows
    return distinct(sampled_tuples(columns)) if _is_whole(first) else NO_NUMBERS, highest, 0.0


def _sample_of(sources: Sequence[Source]) -> Sample:
    cells = aligned_cells([source.column for source in sources])
    crossed, known = zip(*map(_crossed, sources, cells), strict=True)
    keys = tuple_hashes(crossed) if sources[1:] else crossed[0]
    is_known, is_filled = np.all(known, axis=0), np.all(np.array(crossed) != NULL, axis=0)
    return Sample(np.sort(keys[is_known]), np.sort(keys[is_known & is_filled]))


def _crossed(source: Source, cells: Rows) -> tuple[Rows, Mask]:
    """Sampled cells as they are past the bridge, and those of which its own sample tells."""
    if not source.start:
        return cells, np.ones(len(cells), bool)
    starts, ends = _sorted_rows(source.start, source.values)
    if not len(starts):
        return cells, np.zeros(len(cells), bool)
    at = starts.searchsorted(cells).clip(max=len(starts) - 1)
    is_found = starts[at] == cells
    return ends[at] * is_found, is_found | _is_whole(source.start)


def _sorted_rows(start: Column, end: Column) -> tuple[Rows, Rows]:
    starts, ends = sampled_cells((start, end))
    order = starts.argsort()
    return starts[order], ends[order]
