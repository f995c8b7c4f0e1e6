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
from joinable_query.search.routes.legs import Leg, Source

# With fewer sampled rows than this, the shares of the values give the better estimate.
_FEWEST_ROWS = 10


class Filling(NamedTuple):
    rows: float
    is_exact: bool = False


def filling_of(legs: Sequence[Leg]) -> Filling:
    """The legs lead to a key of the parent, in the order of its columns."""
    first, *more = legs
    if not more and not first.source.start and first.source.operand.is_plain:
        return _of_column(first)
    parents = [leg.parent for leg in legs]
    keys, cutoff, repeats = _keys_of(parents)
    cells = aligned_cells([leg.source.column for leg in legs])
    crossed = [_crossed(leg.source, own) for leg, own in zip(legs, cells, strict=True)]
    is_known = np.all([known for _, known in crossed], axis=0)
    wanted = tuple_hashes([own for own, _ in crossed]) if more else crossed[0][0]
    is_filled = np.all([own != NULL for own, _ in crossed], axis=0)
    is_known &= wanted <= cutoff
    known, rows = int(np.count_nonzero(is_known)), first.source.column.profile.rows
    if not len(keys) or not known or known < min(_FEWEST_ROWS, rows / 2):
        filled = min(_filled_share(leg.source.column) for leg in legs)
        return Filling(math.prod(leg.share for leg in legs) * filled * (1 - repeats))
    share = float((contained(wanted, keys) & is_filled)[is_known].mean())
    for leg in legs:
        if leg.source.start and not _is_whole(leg.source.start):
            share *= leg.source.share * _filled_share(leg.source.column)
    is_direct = all(not leg.source.start and leg.source.operand.is_plain for leg in legs)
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
