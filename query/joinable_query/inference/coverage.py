"""How much of a child a parent covers, by values and by rows, and whether that was counted."""

from typing import NamedTuple

import numpy as np

from joinable_index.arrays import (
    NO_HASHES,
    Counts,
    Floats,
    Hashes,
    Mask,
    contained,
    count_shared,
    run_starts,
    sorted_with_order,
    without,
)
from joinable_index.sketches import estimates
from joinable_index.sketches.signature import Signature
from joinable_index.values.row_counts import RowCounts, heads_of
from joinable_index.values.spellings import spelled_ids
from joinable_index.values.storage import Count
from joinable_query.cancellation import checkpoint
from joinable_query.inference.pairs import Pairs
from joinable_query.inference.tables import Column

# An estimate from fewer of a child's values than this is a guess.
_FEWEST_TESTED = 5
# Children of up to so many values are compared many at once, which holds all their values.
_MOST_NUMBERED = 4_096


class Overlap(NamedTuple):
    """`shared` is how many of a child's values a parent has, and `most` how many it may have.

    Unless it `is_tested`, too few values could be compared to say.
    """

    shared: float
    most: float
    is_exact: bool = False
    is_tested: bool = True


class Coverage(NamedTuple):
    """A link's figures. `rows_exact` is about `rows`, and `is_exact` about the others."""

    values: float
    orphans: int | None
    is_exact: bool
    rows: float | None = None
    rows_exact: bool = False


UNKNOWN = Coverage(1.0, None, False)


def overlap_of(child: Signature, parent: Signature) -> Overlap:
    if child.whole and parent.whole:
        shared = count_shared(child.hashes, parent.hashes)
        return Overlap(shared, shared, is_exact=True)
    if not len(child.hashes) or not len(parent.hashes):
        rows = min(len(child.rows), len(parent.rows))
        equal = np.array([np.count_nonzero(child.rows[:rows] == parent.rows[:rows])])
        best, _, high = estimates.from_rows(
            equal, max(rows, 1), child.size, np.array([parent.size])
        )
        is_tested = rows * child.size >= _FEWEST_TESTED * parent.size
        return Overlap(float(best[0]), float(high[0]), is_tested=is_tested)
    if by_bitmap := estimates.from_bitmap(child, parent):
        return Overlap(by_bitmap[0], by_bitmap[2])
    hits, compared, population = np.array([estimates.sample_of(child, parent)]).T
    most = np.array([min(child.size, parent.size)])
    best, low, high = estimates.from_samples(hits, compared, population, most)
    is_exact = bool(low[0] == high[0])
    is_tested = is_exact or bool(compared[0] >= _FEWEST_TESTED)
    return Overlap(float(best[0]), float(high[0]), is_exact, is_tested)


def overlaps_of(pairs: Pairs) -> tuple[Floats, Mask]:
    """How many values each pair shares, and whether that is exact. It is 0 if it is not tested."""
    is_short = pairs.child.has(lambda c: c.size <= _MOST_NUMBERED and _is_whole(c))
    is_exact = is_short & pairs.parent.has(_is_whole)
    shared = np.zeros(len(pairs))
    if is_exact.any():
        shared[is_exact] = _shared_counts(pairs.only(is_exact))
    for at, (child, parent) in zip((~is_exact).nonzero()[0], pairs.marked(~is_exact), strict=True):
        if (ours := child.signature) and (theirs := parent.signature):
            overlap = overlap_of(ours, theirs)
            shared[at], is_exact[at] = overlap.shared * overlap.is_tested, overlap.is_exact
    return shared, is_exact


def _is_whole(column: Column) -> bool:
    return bool(column.sample) and not column.is_sampled


def _shared_counts(pairs: Pairs) -> Counts:
    """The children's values are numbered, so that a parent marks its own once for all of them."""
    own = [_hashes_of(child) for child in pairs.child.columns]
    order, ordered = sorted_with_order(np.concatenate(own))
    is_first = run_starts(ordered)
    values, numbers = ordered[is_first], np.empty(len(order), np.intp)
    numbers[order] = is_first.cumsum() - 1
    lengths = np.array(list(map(len, own)))
    numbered = np.split(numbers, lengths.cumsum()[:-1])
    by_parent = pairs.parent.places.argsort(kind="stable")
    children = np.split(pairs.child.places[by_parent], np.bincount(pairs.parent.places).cumsum())
    counts, is_held = [], np.zeros(len(values), bool)
    for parent, places in zip(pairs.parent.columns, children, strict=False):
        checkpoint()
        is_held[held := _places_among(_hashes_of(parent), values)] = True
        hits = is_held.take(np.concatenate([numbered[at] for at in places.tolist()]))
        sizes = lengths[places]
        counts.append(np.add.reduceat(hits, sizes.cumsum() - sizes, dtype=np.int32))
        is_held[held] = False
    shared = np.empty(len(pairs), np.int64)
    shared[by_parent] = np.concatenate(counts)
    return shared


def _hashes_of(column: Column) -> Hashes:
    return signature.hashes if (signature := column.signature) else NO_HASHES


def _places_among(hashes: Hashes, ordered: Hashes) -> Counts:
    """Where some sorted hashes are in a sorted array, if they are."""
    if len(hashes) > len(ordered):
        return contained(ordered, hashes).nonzero()[0]
    places = ordered.searchsorted(hashes)
    found: Counts = places[ordered.take(places, mode="clip") == hashes]
    return found


def coverage_of(child: Column, parent: Column, shared: float, is_exact: bool) -> Coverage:
    """The figures of a link between single columns that share so many values."""
    shared = min(shared, child.size)
    values, orphans = shared / child.size, round(child.size - shared)
    if shared == child.size or child.filled_rows == child.size:
        return Coverage(values, orphans, is_exact, values, is_exact)
    counts, ours, theirs = child.row_counts, child.signature, parent.signature
    if not counts or not ours or not theirs or not theirs.whole:
        return Coverage(values, orphans, is_exact)
    if ours.whole:
        is_lost = _are_among(counts, without(ours.hashes, theirs.hashes))
    else:
        is_lost = ~_are_among(counts, theirs.hashes)
    rows = counts.share(child.size, child.size - shared, is_lost)
    return Coverage(
        values,
        orphans,
        is_exact,
        rows,
        is_exact and counts.add_up_to(child.size, child.filled_rows),
    )


def are_spelled_alike(child: Column, parent: Column) -> bool | None:
    """Whether the parent has each value that they share as the child spells it, if known."""
    if not (ours := child.spelled_cells()) or not (theirs := parent.spelled_cells()):
        return None
    is_shared = contained(ours[0], theirs[0])
    return bool(contained(spelled_ids(*ours)[is_shared], np.sort(spelled_ids(*theirs))).all())


def counted_coverage(count: Count) -> Coverage:
    values, rows = (
        1 - count.orphans / max(count.values, 1),
        1 - count.lost_rows / max(count.rows, 1),
    )
    return Coverage(values, count.orphans, True, rows, True)


def _are_among(counts: RowCounts, hashes: Hashes) -> np.ndarray:
    """Marks the listed values that are among these sorted hashes."""
    if not len(hashes):
        return np.zeros(len(counts.heads), bool)
    least = counts.heads.astype(np.uint64) << np.uint64(32)
    found: np.ndarray = (
        heads_of(hashes.take(hashes.searchsorted(least), mode="clip")) == counts.heads
    )
    return found
