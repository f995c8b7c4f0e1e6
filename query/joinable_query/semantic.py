"""Search by meaning in one shard: collisions choose the candidates, stored vectors score them."""

import math
from typing import NamedTuple

import numpy as np

from joinable_index import estimates
from joinable_index.arrays import Numbers, distinct
from joinable_index.families import cross_polytope
from joinable_index.meaning.vectors import Vector
from joinable_index.signature import MOST_VALUES, Signature
from joinable_index.store.probes import Held
from joinable_index.store.records import names_in
from joinable_index.store.shard import Shard
from joinable_query.candidates import frequent
from joinable_query.options import Options
from joinable_query.results import Hit, Step
from joinable_query.scoring import admitted

OVERLAP_WEIGHT = 1.0  # Chosen on half of the classes in benchmarks/meaning.py.

_LEAST_SCORED = 300
_SCORED_PER_HIT = 5


class Nearest(NamedTuple):
    steps: list[Step]
    hits: list[Hit]


def nearest(shard: Shard, query: Signature, options: Options) -> Nearest:
    vector = Vector.from_bytes(query.vector)
    partitions, numbers, changed = _colliding(shard, vector, options.exact)
    _, heads, kept = admitted(shard.records(numbers), options, (1, MOST_VALUES))
    if options.limit and not options.exact:
        most = changed + max(_LEAST_SCORED, _SCORED_PER_HIT * options.limit)
        heads, kept = heads[:most], kept[:most]
    read = list(shard.signatures(dict.fromkeys(numbers[kept].tolist(), int(options.exact))))
    records, _, live = admitted([record for _, record, _ in read], options, (1, MOST_VALUES))
    signatures = [read[at][2] for at in live]
    cosines = [vector.cosine(Vector.from_bytes(one.vector)) for one in signatures]
    hits = _hits(query, records, signatures, cosines, options)
    probes = cross_polytope.HASHES, cross_polytope.PROBES
    steps = [
        Step(shard.number, held.partition, held.lower, held.upper, held.domains, "vectors", *probes)
        for held in partitions
    ]
    for step in steps:
        step.recall = 1.0 if options.exact else None
        step.candidates = int(np.count_nonzero(heads["partition"] == step.partition))
    return Nearest(steps, hits)


def combined(cosine: float, overlap: float, sizes: tuple[int, int], weight: float) -> float:
    """Shared values close part of the gap that meaning leaves."""
    return cosine + weight * (1 - cosine) * math.sqrt(overlap / math.sqrt(sizes[0] * sizes[1]))


def _colliding(shard: Shard, vector: Vector, every: bool) -> tuple[tuple[Held, ...], Numbers, int]:
    """The numbers, most collisions first; before them, and counted, those committed meanwhile."""
    before = shard.prober.buckets({})
    if every:
        end = int(shard.command("HGET", "state", "numbers") or 0)
        return before.partitions, np.arange(end, dtype=np.uint32), 0
    keys = cross_polytope.probe_keys(vector)
    probed = last = shard.prober.buckets({held.partition: keys for held in before.partitions})
    buckets = [bucket for read in probed.numbers.values() for bucket in read]
    if probed.hot:
        last = shard.prober.hot_buckets(probed.hot)
        buckets += [block for read in last.numbers.values() for block in read]
    numbers, collisions = frequent(buckets, 1)
    numbers = numbers[np.argsort(-collisions, kind="stable")]
    if last.ended == before.began:
        return before.partitions, numbers, 0
    changed = distinct(shard.changed_since(before.began))
    return before.partitions, np.append(changed, numbers[~np.isin(numbers, changed)]), len(changed)


def _hits(
    query: Signature,
    records: list[bytes],
    signatures: list[Signature],
    cosines: list[float],
    options: Options,
) -> list[Hit]:
    samples = [(*estimates.sample_of(query, one), min(query.size, one.size)) for one in signatures]
    best, low, high = estimates.from_samples(*np.array(samples, np.int64).reshape(-1, 4).T)
    weight, hits = OVERLAP_WEIGHT * (options.measure == "combined"), []
    for at, (record, signature, cosine) in enumerate(
        zip(records, signatures, cosines, strict=True)
    ):
        sizes = query.size, signature.size
        score, *bounds = (combined(cosine, one[at], sizes, weight) for one in (best, low, high))
        if cosine > 0 and score >= options.threshold - 1e-9:
            (id, table, column, _), exact = names_in(record), bool(low[at] == high[at])
            figures = score, round(best[at]), signature.size, exact
            hits.append(Hit(id, table or None, column or None, *figures))
            hits[-1].bounds = None if exact else (bounds[0], bounds[1])
    return hits
