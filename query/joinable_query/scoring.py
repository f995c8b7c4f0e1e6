"""Turning one shard's candidates into scored matches."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from joinable_index import bitmap, estimates
from joinable_index.arrays import Counts, Floats, Mask, Numbers
from joinable_index.changes import now_ms
from joinable_index.estimates import Overlaps
from joinable_index.signature import LAST_HASH, Signature
from joinable_index.store.records import HEAD, has_table, is_unique, names_in
from joinable_index.store.shard import Shard
from joinable_query.candidates import Candidates
from joinable_query.options import Options
from joinable_query.planner import Plan

_SLACK = 1e-12
_DOUBT_DEVIATIONS = 3.5
_READ_MARGIN = 1.1  # The hashes below a cutoff are only about its share of a signature.


class Matches(NamedTuple):
    """`undecided` counts the domains left out whose bounds reach the threshold."""

    records: list[bytes]
    numbers: Numbers
    sizes: Counts
    overlaps: Overlaps
    undecided: int = 0
    profiles: Sequence[bytes | None] = ()


def score(shard: Shard, plan: Plan, candidates: Candidates) -> list[Matches]:
    fetched = shard.prober.records(candidates.numbers, candidates.last)
    records, heads, kept = admitted(fetched, plan.options, plan.sizes)
    numbers, hits, unsure = candidates.numbers, candidates.hits, candidates.unsure
    if len(kept) < len(numbers):
        numbers, hits, unsure = numbers[kept], hits[kept], unsure[kept]
    unsure = unsure | (heads["revision"] > candidates.clock)
    size, sizes = plan.signature.size, heads["size"]
    if len(plan.probes) == size and (heads["cutoff"] == LAST_HASH).all():
        overlaps = Overlaps(*[hits.astype(float)] * 3)
    else:
        compared = plan.probes.searchsorted(heads["cutoff"], "right")
        # An unsure count may be too high, and is thrown away in any case.
        sample = (
            np.where(unsure, 0, hits),
            compared,
            np.full(len(hits), size),
            np.minimum(size, sizes),
        )
        overlaps = estimates.from_samples(*sample)
        _, low, high = estimates.from_samples(*sample, _DOUBT_DEVIATIONS)
        more_to_see = (compared == len(plan.probes)) & (compared < len(plan.signature.hashes))
        more_to_see |= (sizes > plan.definition.keep) & (sizes <= bitmap.MOST_VALUES)
        unsure |= more_to_see & _passing(plan, high, sizes) & ~_passing(plan, low, sizes)
    counted = _matches(plan, records, numbers, sizes, overlaps, ~unsure)
    if not unsure.any():
        return [counted]
    return [counted, _from_signatures(shard, plan, numbers[unsure], heads[unsure])]


def with_profiles(shard: Shard, matches: Matches, candidates: Candidates) -> Matches:
    """Only a table's columns are likely to have one, so a search of bare domains asks for none."""
    if not any(map(has_table, matches.records)):
        return matches
    return matches._replace(profiles=shard.prober.profiles(matches.numbers, candidates.last))


def _from_signatures(shard: Shard, plan: Plan, numbers: Numbers, heads: np.ndarray) -> Matches:
    """Score from signatures, each read at one moment with its record, whatever is being written."""
    query = plan.signature
    shares = {}
    for number, size, cutoff in zip(
        numbers.tolist(), heads["size"].tolist(), heads["cutoff"].tolist(), strict=True
    ):
        shares[number] = _READ_MARGIN * min(_cutoff(plan, size), query.cutoff) / max(cutoff, 1)
    fetched: list[bytes | None] = []
    evidence: list[tuple[int, ...]] = []
    by_bitmap, read = [], []
    for number, record, signature in shard.signatures(shares):
        cutoff = min(_cutoff(plan, signature.size), query.cutoff)
        if shares[number] < 1 and signature.cutoff < cutoff:
            # A write has changed its size since the share was chosen.
            _, record, signature = next(shard.signatures({number: 1}), (number, None, signature))
        fetched.append(record)
        read.append(number)
        evidence.append(_evidence(plan, signature, cutoff))
        by_bitmap.append(estimates.from_bitmap(query, signature) or (0, 0, np.inf))
    records, heads, kept = admitted(fetched, plan.options, plan.sizes)
    hits, compared, population = np.array(evidence, np.int64).reshape(-1, 3)[kept].T
    sizes = heads["size"]
    if plan.definition.keep:
        overlaps = estimates.from_samples(hits, compared, population, np.minimum(query.size, sizes))
        _, low, high = others = np.array(by_bitmap, float).reshape(-1, 3)[kept].T
        tighter = high - low < overlaps.high - overlaps.low
        overlaps = Overlaps(*np.where(tighter, others, overlaps))
    else:
        overlaps = estimates.from_rows(hits, plan.definition.rows, query.size, sizes)
    numbers = np.array(read, np.uint32)[kept]
    return _matches(plan, records, numbers, sizes, overlaps, np.ones(len(records), bool))


def _cutoff(plan: Plan, size: int) -> int:
    return min(int(plan.second_look_share(size) * 2**64), LAST_HASH)


def _evidence(plan: Plan, signature: Signature, cutoff: int) -> tuple[int, ...]:
    if plan.definition.keep:
        return estimates.sample_of(plan.signature, signature, cutoff)
    return int(np.count_nonzero(plan.rowed.rows == signature.rows)), 0, 0


def admitted(
    fetched: list[bytes | None], options: Options, within: tuple[int, int]
) -> tuple[list[bytes], np.ndarray, Counts]:
    """The live records that the query's filters let through, their heads, and their places."""
    records = [record for record in fetched if record]
    whole = len(records) == len(fetched)
    places = np.arange(len(records)) if whole else np.flatnonzero([bool(r) for r in fetched])
    heads = np.array(records, f"S{HEAD.itemsize}").view(HEAD)
    sizes, expiry = heads["size"], heads["expires_ms"]
    wanted = (sizes >= within[0]) & (sizes <= within[1])
    if expiry.any():
        wanted &= (expiry == 0) | (expiry > now_ms())
    if options.filters:
        wanted &= np.array([options.admits(*names_in(record)[:2]) for record in records], bool)
    if options.unique:
        wanted &= np.array(list(map(is_unique, records)), bool)
    if wanted.all():
        return records, heads, places
    return list(compress(records, wanted)), heads[wanted], places[wanted]


def _passing(plan: Plan, overlaps: Floats, sizes: Counts) -> Mask:
    scores = plan.measure.score(overlaps, plan.signature.size, sizes)
    passing: Mask = (scores >= plan.options.threshold - _SLACK) & (overlaps > 0)
    return passing


def _matches(
    plan: Plan,
    records: list[bytes],
    numbers: Numbers,
    sizes: Counts,
    overlaps: Overlaps,
    settled: Mask,
) -> Matches:
    passing = settled & _passing(plan, overlaps.best, sizes)
    if passing.all():
        return Matches(records, numbers, sizes, overlaps)
    undecided = int((settled & ~passing & _passing(plan, overlaps.high, sizes)).sum())
    kept = Overlaps(*(values[passing] for values in overlaps))
    return Matches(
        list(compress(records, passing)), numbers[passing], sizes[passing], kept, undecided
    )
