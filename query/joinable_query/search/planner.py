"""The planner: how much of a query to probe, and by which buckets in each partition."""

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

from joinable_index.arrays import Hashes
from joinable_index.definition import Definition
from joinable_index.families import asymmetric, bands, bottom_k
from joinable_index.partitions import band_tuning
from joinable_index.partitions.layout import Held
from joinable_index.sketches.measures import MEASURES
from joinable_index.sketches.signature import Signature
from joinable_query.search.options import Options

RECALL_TARGET = 0.995

_PROBES = 1_024
_MOST_PROBES = 65_536
_EXPECTED_HITS = 16  # Enough that a match at the threshold all but surely shows twice.
_SECOND_LOOK_HASHES = 8_192


class Bands(NamedTuple):
    b: int
    r: int
    recall: float


class Plan:
    def __init__(self, signature: Signature, options: Options, definition: Definition) -> None:
        self.signature = signature
        self.options = options
        self.definition = definition
        by_values = options.method == "auto" or options.names_value_buckets(definition)
        self.by_bands = not (by_values and definition.keep)
        self.keep = definition.keep  # No domain is cut to fewer hashes.
        self.measure = MEASURES[options.measure]
        self.sizes = self.measure.size_range(options.threshold, signature.size)
        wanted = math.ceil(_EXPECTED_HITS * signature.size / self.least_overlap(self.sizes[0]))
        count = signature.size if options.exact else min(max(_PROBES, wanted), _MOST_PROBES)
        self.probes = signature.hashes[: count if definition.keep else 0]

    def among_keys(self) -> "Plan":
        """The plan for a shard in which every domain beyond `keep` is a key, and is kept whole."""
        plan = copy(self)
        plan.keep = self.definition.key_keep
        return plan

    def least_overlap(self, size: int) -> int:
        return self.measure.least_overlap(self.options.threshold, self.signature.size, size)

    def reached(self, partitions: Sequence[Held]) -> list[Held]:
        """The partitions that hold sizes which can reach the threshold."""
        least, most = self.sizes
        return [held for held in partitions if held.upper >= least and held.lower <= most]

    def hits_needed(self, held: Held) -> int | None:
        """The fewest hits that a match in a partition has, or None where no size can reach the
        threshold.
        """
        least, most = self.sizes
        return self.least_hits(held) if held.upper >= least and held.lower <= most else None

    def compared_share(self, held: Held) -> float:
        """The least share of a match's overlap that the value buckets can show."""
        upper = min(held.upper, self.sizes[1])
        return min(len(self.probes) / self.signature.size, self.keep / upper)

    def least_hits(self, held: Held) -> int:
        """Domains with fewer hits than this are passed over unseen."""
        overlap, share = self._overlap_in(held), self.compared_share(held)
        return overlap if share == 1 else bottom_k.least_hits(overlap, share)

    def value_recall(self, held: Held) -> float:
        return bottom_k.recall(self._overlap_in(held), self.compared_share(held))

    def second_look_share(self, size: int) -> float:
        """The share of all hashes to compare, when an estimate is too near the threshold."""
        if self.options.exact:
            return 1.0
        smaller = min(size, self.signature.size)
        return min(1.0, max(_SECOND_LOOK_HASHES / smaller, len(self.probes) / self.signature.size))

    def fixed_bands(self, held: Held) -> Bands | None:
        """The bands that a partition must be probed by, or None where value buckets may be."""
        if not self.by_bands:
            return None
        options, definition, size = self.options, self.definition, self.signature.size
        upper, jaccard = min(held.upper, self.sizes[1]), self._jaccard_in(held)
        if options.method == "asymmetric":
            upper, overlap = max(upper, definition.padding), self._overlap_in(held)
            jaccard = overlap / (upper + size - overlap)
        elif held.lower < definition.banded_from:
            return None
        widths = options.widths(definition)
        if options.bands:
            b, r = options.bands
        elif options.threshold:  # As in LSH Ensemble, by the partition's upper bound.
            containment = min(self._overlap_in(held) / size, 1.0)
            b, r = band_tuning.best_bands(containment, upper / size, definition.rows, widths)
        else:
            b, r = definition.rows // widths[0], widths[0]
        return Bands(b, r, bands.recall(jaccard, b, r))

    def band_keys(self, choice: Bands) -> Hashes:
        family = asymmetric if self.options.method == "asymmetric" else bands
        keys: Hashes = family.band_keys(self.rowed.rows, choice.r)[: choice.b]
        return keys

    @cached_property
    def rowed(self) -> Signature:
        """The query with its MinHash rows, which most searches never need."""
        return self.signature.reduced(self.signature.size, self.definition.rows)

    def _overlap_in(self, held: Held) -> int:
        return self.least_overlap(max(held.lower, self.sizes[0]))

    def _jaccard_in(self, held: Held) -> float:
        """The least Jaccard similarity of a match in the partition."""
        ends = (max(held.lower, self.sizes[0]), min(held.upper, self.sizes[1]))
        overlaps = ((self.least_overlap(size), size) for size in ends)
        return min(min(1.0, o / max(self.signature.size + size - o, 1)) for o, size in overlaps)
