"""Probing one shard's buckets for the domains that may match."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import NO_NUMBERS, Counts, Mask, Numbers, distinct, run_starts
from joinable_index.store.probes import Held, Hot, Probed
from joinable_index.store.shard import Shard, numbers_in
from joinable_query.planner import Bands, Plan
from joinable_query.results import Step

_NUMBERS_PER_ENTRY = 12  # Up to here, a counter for every number is cheaper than sorting.


class Candidates(NamedTuple):
    """`hits` counts value buckets as of `clock`. The `unsure` must be scored from signatures."""

    clock: int
    last: Probed
    numbers: Numbers
    hits: Counts
    unsure: Mask
    steps: list[Step]


def gather(shard: Shard, plan: Plan) -> Candidates:
    return _Gathering(shard, plan).candidates()


class _Gathering:
    def __init__(self, shard: Shard, plan: Plan) -> None:
        self._shard, self._plan = shard, plan
        self._probed: list[Probed] = []
        self._unsure: list[Numbers] = []
        self._steps: dict[Held, Step] = {}

    def candidates(self) -> Candidates:
        plan = self._plan
        first, counted = self._probe_values()
        if plan.by_bands:
            fixed = {held: plan.fixed_bands(held) for held in plan.reached(first.partitions)}
            self._probe_bands({held: choice for held, choice in fixed.items() if choice})
        if first.hot:
            counted = self._settle_hot_buckets(counted, first)
        numbers, hits = self._count(counted, first)
        if self._probed[-1].ended != first.began:
            # A domain that was committed meanwhile may have slipped past the probes.
            self._unsure.append(self._shard.changed_since(first.began))
        if len(shadowed := self._probed[-1].shadowed):
            self._unsure.append(np.intersect1d(numbers, shadowed))
        unsure = np.zeros(len(numbers), bool)
        if self._unsure:
            others = distinct(np.concatenate(self._unsure))
            sure = ~np.isin(numbers, others)
            numbers = np.concatenate([numbers[sure], others])
            hits = np.concatenate([hits[sure], np.zeros(len(others), np.int64)])
            unsure = np.arange(len(numbers)) >= len(numbers) - len(others)
        shown = first.partitions if plan.options.explain else list(self._steps)
        steps = list(map(self._step, shown))
        return Candidates(first.began, self._probed[-1], numbers, hits, unsure, steps)

    def _probe_values(self) -> tuple[Probed, list[Held]]:
        """Probe where the last search saw such sizes, and then wherever else they now are."""
        plan, prober = self._plan, self._shard.prober
        guess, guessed = prober.partitions, plan.by_values(prober.partitions)
        wanted = {held.partition: plan.probes for held in guessed}
        first = self._noted(prober.buckets(wanted))
        if first.partitions == guess:
            return first, guessed
        reached = plan.by_values(first.partitions)
        if missed := {h.partition: plan.probes for h in reached if h.partition not in wanted}:
            second = self._noted(prober.buckets(missed))
            first.numbers.update(second.numbers)
            first.hot.update(second.hot)
        return first, reached

    def _settle_hot_buckets(self, partitions: list[Held], first: Probed) -> list[Held]:
        """Read hot buckets, or get around them, and return the partitions whose counts are full."""
        plan = self._plan
        counted, to_read, by_bands = [], {}, {}
        for held in partitions:
            hot, read = first.hot[held.partition], first.numbers[held.partition]
            work = sum(bucket.entries for bucket in hot)
            # A match that is in every hot bucket still needs this many hits in the others.
            if hot and (rest := plan.least_hits(held) - len(hot)) > 0:
                survivors, _ = frequent(read, rest)
                if plan.scoring_work(held, len(survivors)) < work:
                    self._unsure.append(survivors)
                    self._note_values(held, read, len(survivors))
                    continue
            wide = plan.wide_bands(held, work + _entries(read)) if hot else None
            if wide and wide[0] < work:
                by_bands[held] = wide[1]
            else:
                counted.append(held)
                to_read[held.partition] = hot
        self._probe_bands(by_bands)
        self._read_hot(to_read, first)
        return counted

    def _probe_bands(self, choices: dict[Held, Bands]) -> None:
        if not choices:
            return
        keys = {held.partition: self._plan.band_keys(choice) for held, choice in choices.items()}
        probed = self._noted(self._shard.prober.buckets(keys))
        self._read_hot(probed.hot, probed)
        for held, choice in choices.items():
            self._unsure.append(frequent(probed.numbers[held.partition], 1)[0])
            step = self._steps[held] = self._step(held)
            step.method, (step.b, step.r, step.recall) = "bands", choice
            step.entries = _entries(probed.numbers[held.partition])
            step.candidates = len(self._unsure[-1])

    def _read_hot(self, wanted: dict[int, list[Hot]], into: Probed) -> None:
        if any(wanted.values()):
            probed = self._noted(self._shard.prober.hot_buckets(wanted))
            for partition, numbers in probed.numbers.items():
                into.numbers[partition] += numbers

    def _count(self, partitions: list[Held], probed: Probed) -> tuple[Numbers, Counts]:
        """Partitions that need the same number of hits are counted together."""
        plan = self._plan
        groups: defaultdict[int, list[bytes]] = defaultdict(list)
        for held in partitions:
            least, read = plan.least_hits(held), probed.numbers[held.partition]
            groups[least] += read
            if plan.options.explain:
                self._note_values(held, read, len(frequent(read, least)[0]))
            elif plan.compared_share(held) < 1:
                self._note_values(held, read, 0)  # Its recall may call for a warning.
        counts = [frequent(read, least) for least, read in groups.items()]
        if len(counts) == 1:
            return counts[0]
        numbers, hits = zip((NO_NUMBERS, np.empty(0, np.int64)), *counts, strict=True)
        return np.concatenate(numbers), np.concatenate(hits)

    def _noted(self, probed: Probed) -> Probed:
        self._probed.append(probed)
        return probed

    def _step(self, held: Held) -> Step:
        return self._steps.get(held) or Step(
            self._shard.number, held.partition, held.lower, held.upper, held.domains
        )

    def _note_values(self, held: Held, read: Sequence[bytes], candidates: int) -> None:
        step = self._steps[held] = self._step(held)
        step.method, step.b, step.r = "values", len(self._plan.probes), 1
        step.recall, step.candidates = self._plan.value_recall(held), candidates
        step.entries = _entries(read)


def _entries(buckets: Sequence[bytes]) -> int:
    return sum(map(len, buckets)) // 4


def frequent(buckets: Sequence[bytes], least: int) -> tuple[Numbers, Counts]:
    """The numbers that are in at least so many buckets, and in how many."""
    numbers = numbers_in(b"".join(buckets))
    if len(numbers) and numbers.max() < _NUMBERS_PER_ENTRY * len(numbers):
        counts = np.bincount(numbers)
        frequent = (counts >= least).nonzero()[0]
        return frequent.astype(np.uint32), counts[frequent]
    ordered = np.sort(numbers)
    starts = np.append(run_starts(ordered).nonzero()[0], len(ordered))
    counts = starts[1:] - starts[:-1]
    enough = counts >= least
    return ordered[starts[:-1][enough]], counts[enough]
