"""Turning one shard's candidates into scored matches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Counts, Floats, Hashes, Mask
from joinable_index.sketches import bitmap, estimates
from joinable_index.sketches.estimates import Overlaps
from joinable_index.sketches.signature import LAST_HASH
from joinable_index.store.changes import now_ms
from joinable_index.store.names import ID, TABLE, UNIQUE
from joinable_index.store.profiles import PARTIAL_BYTES
from joinable_index.store.signatures import sketches
from joinable_index.store.snapshot import Snapshot
from joinable_query.search.candidates import Candidates
from joinable_query.search.options import Options
from joinable_query.search.planner import Plan

_SLACK = 1e-12
_DOUBT_DEVIATIONS = 3.5


class Matches(NamedTuple):
    """The matches that may be within the limit, out of `total`.

    `undecided` counts the domains left out whose bounds reach the threshold.
    """

    names: np.ndarray
    profiles: Sequence[bytes]
    sizes: Counts
    scores: Floats
    overlaps: Overlaps
    total: int
    undecided: int
    partial: Mask | None = None  # Those that hold only a part of their column.


def score(snapshot: Snapshot, plan: Plan, candidates: Candidates, *, profiled: bool) -> Matches:
    numbers, sizes, hits, uncounted, _ = candidates
    options, size = plan.options, plan.signature.size
    if (wanted := admitted(snapshot, numbers, options)) is not None:
        numbers, sizes, hits = numbers[wanted], sizes[wanted], hits[wanted]
        uncounted = None if uncounted is None else uncounted[wanted]
    if len(plan.probes) == size and uncounted is None and snapshot.largest <= plan.keep:
        overlaps = Overlaps(*[hits.astype(float)] * 3)
    else:
        within = (sizes >= plan.sizes[0]) & (sizes <= plan.sizes[1])
        numbers, sizes, hits = numbers[within], sizes[within], hits[within]
        unsure = None if uncounted is None else uncounted[within]
        overlaps = _estimated(snapshot, plan, Candidates(numbers, sizes, hits, unsure, []))
    scores, undecided = plan.measure.score(overlaps.best, size, sizes), 0
    kept = scores >= max(options.threshold - _SLACK, _SLACK**2)
    if overlaps.high is not overlaps.best:
        undecided = int(np.count_nonzero(~kept & _passing(plan, overlaps.high, sizes)))
    total = int(np.count_nonzero(kept))
    if options.limit and options.limit < total:
        kept = scores >= np.partition(scores, -options.limit)[-options.limit]
    elif total == len(numbers):
        described, partial = _described(snapshot, numbers, profiled), _partial(snapshot, numbers)
        return Matches(*described, sizes, scores, overlaps, total, 0, partial)
    is_exact = overlaps.high is overlaps.best
    overlaps = Overlaps(*([overlaps.best[kept]] * 3 if is_exact else (o[kept] for o in overlaps)))
    described, partial = (
        _described(snapshot, numbers[kept], profiled),
        _partial(snapshot, numbers[kept]),
    )
    return Matches(*described, sizes[kept], scores[kept], overlaps, total, undecided, partial)


def admitted(snapshot: Snapshot, numbers: Counts, options: Options) -> Mask | None:
    """The live domains that the query's filters let through; None for all."""
    if not len(numbers) or (snapshot.is_plain and not options.filters and not options.unique):
        return None
    expiry = snapshot.field("expires_ms", numbers)
    wanted: Mask = (expiry == 0) | (expiry > now_ms())
    if options.filters or options.unique:
        names = snapshot.names(numbers)
        if options.filters:
            wanted &= np.fromiter(map(options.admits, names[:, ID], names[:, TABLE]), bool)
        if options.unique:
            wanted &= names[:, UNIQUE].astype(bool)
    return wanted


def from_hits(query: Hashes, size: int, hits: Counts, sizes: Counts, cutoffs: Hashes) -> Overlaps:
    """From the hits of some of a query's smallest hashes."""
    return estimates.from_samples(*_sample(query, size, hits, sizes, cutoffs))


def _described(
    snapshot: Snapshot, numbers: Counts, profiled: bool
) -> tuple[np.ndarray, Sequence[bytes]]:
    wanted = profiled and snapshot.has_profiles
    return snapshot.names(numbers), snapshot.blobs("profiles", numbers) if wanted else ()


def _partial(snapshot: Snapshot, numbers: Counts) -> Mask | None:
    if not snapshot.has_partial_columns:
        return None
    return np.asarray(snapshot.field("profiles", numbers) == PARTIAL_BYTES)


def _sample(
    probes: Hashes, size: int, hits: Counts, sizes: Counts, cutoffs: Hashes
) -> tuple[Counts, Counts, Counts, Counts]:
    compared = probes.searchsorted(cutoffs, "right")
    return hits, compared, np.full(len(hits), size), np.minimum(size, sizes)


def _estimated(snapshot: Snapshot, plan: Plan, candidates: Candidates) -> Overlaps:
    """Estimates whose bounds straddle the threshold get a second look, as do all of the bands'."""
    numbers, sizes, hits, unsure, _ = candidates
    query, definition = plan.signature, plan.definition
    if not definition.keep:
        rows = [one.rows for one in sketches(snapshot, numbers, definition)]
        equal = (np.array(rows).reshape(-1, definition.rows) == plan.rowed.rows).sum(axis=1)
        return estimates.from_rows(equal, definition.rows, query.size, sizes)
    cutoffs = snapshot.field("cutoff", numbers)
    sample = _sample(plan.probes, query.size, hits, sizes, cutoffs)
    overlaps, compared = estimates.from_samples(*sample), sample[1]
    _, low, high = estimates.from_samples(*sample, _DOUBT_DEVIATIONS)
    doubted = (compared == len(plan.probes)) & (compared < len(query.hashes))
    doubted |= (sizes > definition.keep) & (sizes <= bitmap.MOST_VALUES)
    doubted &= _passing(plan, high, sizes) & ~_passing(plan, low, sizes)
    if (doubted := doubted if unsure is None else doubted | unsure).any():
        uncounted = None if unsure is None else unsure[doubted]
        few = Candidates(numbers[doubted], sizes[doubted], hits[doubted], uncounted, [])
        closer = _second_look(snapshot, plan, few, cutoffs[doubted])
        for rough, fine in zip(overlaps, closer, strict=True):
            rough[doubted] = fine
    return overlaps


def _second_look(snapshot: Snapshot, plan: Plan, few: Candidates, cutoffs: Hashes) -> Overlaps:
    """Compare more of the query's hashes, and a domain's bitmap where it has one."""
    query, (numbers, sizes, hits, uncounted, _) = plan.signature, few
    share = plan.second_look_share(int(sizes.min()))
    top = np.uint64(min(int(share * 2**64), LAST_HASH, query.cutoff))
    if has_bitmaps := query.whole and bool((cutoffs < np.uint64(LAST_HASH)).any()):
        top = max(top, cutoffs[cutoffs < np.uint64(LAST_HASH)].max())
    probes = query.hashes[: query.hashes.searchsorted(min(top, cutoffs.max()), "right")]
    if len(probes) < len(plan.probes) or uncounted is not None:
        hits = snapshot.hits(numbers, probes)
    else:  # The first look has counted the hits of its own probes.
        hits = hits + snapshot.hits(numbers, probes[len(plan.probes) :])
    hits, compared, population, most = _sample(probes, query.size, hits, sizes, cutoffs)
    # Where all that a domain keeps was compared, it may be the better sample of the two.
    kept = np.where(cutoffs == np.uint64(LAST_HASH), sizes, np.minimum(sizes, plan.definition.keep))
    theirs = (cutoffs <= top) & (compared < query.size) & ((sizes < query.size) | (kept == sizes))
    compared, population = np.where(theirs, kept, compared), np.where(theirs, sizes, population)
    overlaps = estimates.from_samples(hits, compared, population, most)
    if not has_bitmaps:
        return overlaps
    stored = zip(
        sketches(snapshot, numbers, plan.definition), hits.tolist(), cutoffs.tolist(), strict=True
    )
    by_bitmap = [estimates.from_bitmap(query, *one) or (0, 0, np.inf) for one in stored]
    _, low, high = others = np.array(by_bitmap, float).T
    return Overlaps(*np.where(high - low < overlaps.high - overlaps.low, others, overlaps))


def _passing(plan: Plan, overlaps: Floats, sizes: Counts) -> Mask:
    scores = plan.measure.score(overlaps, plan.signature.size, sizes)
    passing: Mask = (scores >= plan.options.threshold - _SLACK) & (overlaps > 0)
    return passing
