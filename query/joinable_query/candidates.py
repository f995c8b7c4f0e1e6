"""Probing one shard's buckets for the domains that may match."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import NO_NUMBERS, Counts, Hashes, Mask, Numbers, distinct, run_starts
from joinable_index.store.shard import PROBE_KEYS, Found, Held, Probed, Shard, numbers_in
from joinable_query.planner import Bands, Plan
from joinable_query.results import Step

_FIRST_HOT_ENTRIES = 4_096  # From each partition, before the planner knows what they are worth.
_HOT_ENTRIES_PER_CALL = 400_000


class Candidates(NamedTuple):
    """`hits` counts value buckets as of `clock`. The `unsure` must be scored from signatures."""

    clock: int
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
        self._read: defaultdict[int, list[bytes]] = defaultdict(list)
        self._unread: defaultdict[int, list[Found]] = defaultdict(list)
        self._unsure: list[Numbers] = []
        self._steps: dict[int, Step] = {}

    def candidates(self) -> Candidates:
        plan = self._plan
        first = self._probe_values()
        self._steps = {
            held.partition: Step(
                self._shard.number, held.partition, held.lower, held.upper, held.domains
            )
            for held in sorted(first.partitions, key=lambda held: held.lower)
        }
        counted = [held for held in first.partitions if plan.reaches(held)]
        if not plan.definition.keep:
            self._probe_bands({held: plan.classic_bands(held) for held in counted})
            counted = []
        elif self._unread:
            counted = self._settle_hot_buckets(counted)
        numbers, hits = self._count(counted)
        shadowed = [probed.shadowed for probed in self._probed if len(probed.shadowed)]
        if len(self._probed) > 1:
            # A domain that was committed between two probes may have slipped past both.
            self._unsure.append(self._shard.changed_since(first.clock))
        if shadowed:
            self._unsure.append(np.intersect1d(numbers, np.concatenate(shadowed)))
        unsure = np.zeros(len(numbers), bool)
        if self._unsure:
            others = distinct(np.concatenate(self._unsure))
            sure = ~np.isin(numbers, others)
            numbers = np.concatenate([numbers[sure], others])
            hits = np.concatenate([hits[sure], np.zeros(len(others), np.int64)])
            unsure = np.arange(len(numbers)) >= len(numbers) - len(others)
        return Candidates(first.clock, numbers, hits, unsure, list(self._steps.values()))

    def _probe_values(self) -> Probed:
        probes = self._plan.probes
        for start in range(0, max(len(probes), 1), PROBE_KEYS):
            requests = [(None, probes[start : start + PROBE_KEYS])] if len(probes) else []
            self._probed.append(self._shard.probe(requests, _FIRST_HOT_ENTRIES, self._plan.sizes))
            for found in self._probed[-1].found:
                self._read[found.partition].append(found.numbers)
                if found.unread_entries:
                    self._unread[found.partition].append(found)
        return self._probed[0]

    def _settle_hot_buckets(self, partitions: list[Held]) -> list[Held]:
        """Read hot buckets, or get around them, and return the partitions whose counts are full."""
        plan = self._plan
        counted, to_read, by_bands = [], {}, {}
        for held in partitions:
            unread = self._unread.get(held.partition, [])
            keys = np.frombuffer(b"".join(found.unread_keys for found in unread), "<u8")
            entries = sum(found.unread_entries for found in unread)
            work, read = plan.reading_work(entries), b"".join(self._read[held.partition])
            # A match that is in every unread bucket still needs this many hits in the others.
            if len(keys) and (rest := plan.least_hits(held) - len(keys)) > 0:
                survivors, _ = _frequent(read, rest)
                if plan.scoring_work(held, len(survivors)) < work:
                    self._unsure.append(survivors)
                    self._note_values(held, len(survivors))
                    continue
            wide = plan.wide_bands(held, entries + len(read) // 4) if len(keys) else None
            if wide and wide[0] < work:
                by_bands[held] = wide[1]
                continue
            counted.append(held)
            if len(keys):
                to_read[held.partition] = keys
        self._probe_bands(by_bands)
        for partition, numbers in self._read_whole(to_read).items():
            self._read[partition] += numbers
        return counted

    def _probe_bands(self, choices: dict[Held, Bands]) -> None:
        keys = {held.partition: self._plan.band_keys(choice) for held, choice in choices.items()}
        read = self._read_whole(keys)
        for held, choice in choices.items():
            entries = numbers_in(b"".join(read[held.partition]))
            self._unsure.append(distinct(entries))
            step = self._steps[held.partition]
            step.method, (step.b, step.r, step.recall) = "bands", choice
            step.entries, step.candidates = len(entries), len(self._unsure[-1])

    def _read_whole(self, wanted: dict[int, Hashes]) -> dict[int, list[bytes]]:
        """All that these buckets hold, over as many calls as keep each one short."""
        read: defaultdict[int, list[bytes]] = defaultdict(list)
        while wanted:
            requests = [(partition, keys[:PROBE_KEYS]) for partition, keys in wanted.items()]
            self._probed.append(self._shard.probe(requests, _HOT_ENTRIES_PER_CALL // len(wanted)))
            left = {}
            for partition, numbers, unread, _ in self._probed[-1].found:
                read[partition].append(numbers)
                rest = np.append(np.frombuffer(unread, "<u8"), wanted[partition][PROBE_KEYS:])
                if len(rest):
                    left[partition] = rest
            wanted = left
        return read

    def _count(self, partitions: list[Held]) -> tuple[Numbers, Counts]:
        """Partitions that need the same number of hits are counted together."""
        groups: defaultdict[int, list[bytes]] = defaultdict(list)
        for held in partitions:
            least, read = self._plan.least_hits(held), self._read[held.partition]
            groups[least] += read
            explained = self._plan.options.explain
            self._note_values(held, len(_frequent(b"".join(read), least)[0]) if explained else 0)
        counts = [_frequent(b"".join(read), least) for least, read in groups.items()]
        if len(counts) == 1:
            return counts[0]
        numbers, hits = zip((NO_NUMBERS, np.empty(0, np.int64)), *counts, strict=True)
        return np.concatenate(numbers), np.concatenate(hits)

    def _note_values(self, held: Held, candidates: int) -> None:
        step = self._steps[held.partition]
        step.method, step.b, step.r = "values", len(self._plan.probes), 1
        step.recall, step.candidates = self._plan.value_recall(held), candidates
        step.entries = sum(map(len, self._read[held.partition])) // 4


def _frequent(packed: bytes, least: int) -> tuple[Numbers, Counts]:
    """The numbers that occur at least so often, and how often."""
    numbers = numbers_in(packed)
    ordered = np.sort(numbers)
    starts = np.append(np.flatnonzero(run_starts(ordered)), len(ordered))
    counts = starts[1:] - starts[:-1]
    enough = counts >= least
    return ordered[starts[:-1][enough]], counts[enough]
