"""Search by meaning in one shard: collisions choose the candidates, stored vectors score them."""

import math
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Counts
from joinable_index.definition import Definition
from joinable_index.families import cross_polytope
from joinable_index.meaning.vectors import Vector
from joinable_index.sketches.signature import MOST_VALUES, Signature
from joinable_index.store.signatures import sketches
from joinable_index.store.snapshot import Snapshot
from joinable_query.search.options import Options
from joinable_query.search.results import Hit, Step
from joinable_query.search.scoring import admitted, from_hits

OVERLAP_WEIGHT = 1.0  # Chosen on half of the classes in benchmarks/meaning.py.

_LEAST_SCORED = 300
_SCORED_PER_HIT = 5
_COMPARED_VALUES = 8_192


class Nearest(NamedTuple):
    steps: list[Step]
    hits: list[Hit]


def nearest(
    query: Signature, options: Options, definition: Definition, snapshot: Snapshot, shard: int
) -> Nearest:
    vector = Vector.from_bytes(query.vector)
    numbers = _colliding(snapshot, vector, options)
    stored = sketches(snapshot, numbers, definition)
    cosines = [vector.cosine(Vector.from_bytes(one.vector)) for one in stored]
    probes, sizes = (cross_polytope.HASHES, cross_polytope.PROBES), snapshot.field("size", numbers)
    steps = [
        Step(shard, held.partition, held.lower, held.upper, held.domains, "vectors", *probes)
        for held in snapshot.partitions
    ]
    for step in steps:
        step.recall = 1.0 if options.exact else None
        step.candidates = int(np.count_nonzero((sizes >= step.lower) & (sizes <= step.upper)))
    return Nearest(steps, _hits(snapshot, query, numbers, cosines, options) if stored else [])


def combined(cosine: float, overlap: float, sizes: tuple[int, int], weight: float) -> float:
    """Shared values close part of the gap that meaning leaves."""
    return cosine + weight * (1 - cosine) * math.sqrt(overlap / math.sqrt(sizes[0] * sizes[1]))


def _colliding(snapshot: Snapshot, vector: Vector, options: Options) -> Counts:
    """The domains to score: those with the most collisions, or all if the search is exact."""
    if options.exact:
        numbers, collisions = snapshot.numbers, np.zeros_like(snapshot.numbers)
    else:
        keys = np.sort(cross_polytope.probe_keys(vector))
        found = snapshot.count_bands(keys, lambda one: one.postings("bands", keys), 1, MOST_VALUES)
        numbers, collisions, _ = found
    if (wanted := admitted(snapshot, numbers, options)) is not None:
        numbers, collisions = numbers[wanted], collisions[wanted]
    if not options.limit or options.exact:
        return numbers
    most = max(_LEAST_SCORED, _SCORED_PER_HIT * options.limit)
    return np.sort(numbers[np.lexsort((snapshot.field("serial", numbers), -collisions))[:most]])


def _hits(
    snapshot: Snapshot, query: Signature, numbers: Counts, cosines: list[float], options: Options
) -> list[Hit]:
    probes = query.hashes[: None if options.exact else _COMPARED_VALUES]
    sizes, cutoffs = snapshot.field("size", numbers), snapshot.field("cutoff", numbers)
    best, low, high = from_hits(probes, query.size, snapshot.hits(numbers, probes), sizes, cutoffs)
    names = snapshot.names(numbers).tolist()
    weight, hits = OVERLAP_WEIGHT * (options.measure == "combined"), []
    for at, (name, size, cosine) in enumerate(zip(names, sizes.tolist(), cosines, strict=True)):
        both = query.size, size
        score, *bounds = (combined(cosine, one[at], both, weight) for one in (best, low, high))
        if cosine > 0 and score >= options.threshold - 1e-9:
            exact = bool(low[at] == high[at])
            hits.append(Hit(name[0], name[1], name[2], score, round(best[at]), size, exact))
            hits[-1].bounds = None if exact else (bounds[0], bounds[1])
    return hits
