"""Probing one shard's buckets for the domains that may match."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Counts, Mask, distinct
from joinable_index.partitions.layout import Held
from joinable_index.store.postings import Postings
from joinable_index.store.segment import Segment
from joinable_index.store.signatures import wide_bands
from joinable_index.store.snapshot import Snapshot
from joinable_query.search.planner import Bands, Plan
from joinable_query.search.results import Step


class Candidates(NamedTuple):
    """`hits` counts value buckets. Those that bands found are `uncounted`."""

    numbers: Counts
    sizes: Counts
    hits: Counts
    uncounted: Mask | None
    steps: list[Step]


def gather(snapshot: Snapshot, plan: Plan, shard: int) -> Candidates:
    """Partitions matter only where some search in them is not exact, or is to be explained."""
    is_sampled = len(plan.probes) < plan.signature.size or snapshot.largest > plan.keep
    if is_sampled or plan.by_bands or plan.options.explain:
        return _by_partition(snapshot, plan, shard)
    numbers, hits, _ = snapshot.count_values(plan.probes, plan.hits_needed)
    return Candidates(numbers, snapshot.field("size", numbers), hits, None, [])


def _by_partition(snapshot: Snapshot, plan: Plan, shard: int) -> Candidates:
    partitions, explain = snapshot.partitions, plan.options.explain
    uppers = np.array([held.upper for held in partitions], np.int64)
    steps = {
        held: Step(shard, held.partition, held.lower, held.upper, held.domains)
        for held in partitions
    }
    choices = {held: plan.fixed_bands(held) for held in plan.reached(partitions)}
    leasts = {held: plan.least_hits(held) for held, choice in choices.items() if not choice}

    def needed(segment: Held) -> int | None:
        own = (
            n for p, n in leasts.items() if p.lower <= segment.upper and segment.lower <= p.upper
        )
        return min((1 if explain else least for least in own), default=None)

    numbers = hits = np.empty(0, np.int64)
    if leasts:
        numbers, hits, _ = snapshot.count_values(plan.probes, needed)
    places = uppers.searchsorted(sizes := snapshot.field("size", numbers))
    kept = hits >= np.array([leasts.get(held, 2**62) for held in partitions], np.int64)[places]
    for place, held in enumerate(partitions):
        if held in leasts:
            step = steps[held]
            step.method, step.b, step.r = "values", len(plan.probes), 1
            step.recall = plan.value_recall(held)
            if explain:
                step.entries = int(hits[places == place].sum())
                step.candidates = int(np.count_nonzero(kept[places == place]))
    numbers, sizes, hits = numbers[kept], sizes[kept], hits[kept]
    shown = [step for held, step in steps.items() if explain or held in choices]
    if len(leasts) == len(choices):
        return Candidates(numbers, sizes, hits, None, shown)
    banded = [
        _by_bands(snapshot, plan, choice, [steps[h] for h in choices if choices[h] == choice])
        for choice in {choice for choice in choices.values() if choice}
    ]
    every = distinct(np.concatenate([numbers, *banded]))
    counts = np.zeros_like(every)
    counts[every.searchsorted(numbers)] = hits
    return Candidates(every, snapshot.field("size", every), counts, counts == 0, shown)


def _by_bands(snapshot: Snapshot, plan: Plan, choice: Bands, steps: list[Step]) -> Counts:
    keys, definition = np.sort(plan.band_keys(choice)), plan.definition
    is_stored = definition.stores_bands or plan.options.method == "asymmetric"
    postings: Callable[[Segment], Postings] = (
        (lambda segment: segment.postings("bands", keys))
        if is_stored
        else (lambda segment: wide_bands(segment, definition))
    )
    least, most = min(step.lower for step in steps), max(step.upper for step in steps)
    numbers, hits, _ = snapshot.count_bands(keys, postings, least, most)
    if not is_stored:  # The bands of a domain's pieces say nothing of the whole.
        others = np.setdiff1d(snapshot.split.heads, numbers)
        numbers, hits = np.append(numbers, others), np.append(hits, np.zeros_like(others))
    sizes, kept = snapshot.field("size", np.sort(numbers)), np.zeros(len(numbers), bool)
    hits = hits[numbers.argsort()]
    for step in steps:
        kept |= (own := (sizes >= step.lower) & (sizes <= step.upper))
        step.method, (step.b, step.r, step.recall) = "bands", choice
        step.entries, step.candidates = int(hits[own].sum()), int(np.count_nonzero(own))
    return np.sort(numbers)[kept]
