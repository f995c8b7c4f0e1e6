"""The measures, the self-join, pruning and the tuner: python benchmarks/methods.py LAKE"""

import argparse
from unittest.mock import patch

import numpy as np

from joinable_index.sketches.measures import MEASURES
from joinable_query.search.planner import Plan
from lakes import LAKE_HELP, accuracy, read_lake, some_ids, true_overlaps
from timing import embedded, p50, timed

THRESHOLD = 0.7
SCORES = {
    "containment": lambda o, q, x: o / q,
    "reverse-containment": lambda o, q, x: o / x,
    "jaccard": lambda o, q, x: o / (q + x - o),
    "dice": lambda o, q, x: 2 * o / (q + x),
    "overlap": lambda o, q, x: o / min(q, x),
}


def true_scores(lake, id, overlaps, measure):
    score, size = SCORES[measure], len(lake[id])
    return {other: score(shared, size, len(lake[other])) for other, shared in overlaps[id].items()}


def matching(lake, id, overlaps, measure):
    scores = true_scores(lake, id, overlaps, measure)
    return {other for other, score in scores.items() if score >= THRESHOLD - 1e-12}


def measures(index, lake, overlaps):
    for measure in MEASURES:
        runs = {
            id: timed(index.search, lake[id], THRESHOLD, None, measure=measure) for id in overlaps
        }
        *_, f1 = accuracy(
            ({hit.id for hit in result.hits} - {id}, matching(lake, id, overlaps, measure))
            for id, (_, result) in runs.items()
        )
        print(
            f"{measure}: F1 {f1:.4f}, p50 {p50([t for t, _ in runs.values()]):.2f} ms", flush=True
        )


def self_join(index, lake, overlaps):
    """The whole join runs; the pairs that touch a query domain are compared."""
    for measure in ("containment", "jaccard"):
        took, pairs = timed(list, ((p.left, p.right) for p in index.pairs(THRESHOLD, measure)))
        sides = pairs + [pair[::-1] for pair in pairs if MEASURES[measure].symmetric]
        found = {pair for pair in sides if pair[0] in overlaps}
        true = {(id, other) for id in overlaps for other in matching(lake, id, overlaps, measure)}
        f1 = accuracy([(found, true)])[2]
        print(f"self-join by {measure}: {len(pairs):,} pairs in {took / 1e3:.0f} s, F1 {f1:.4f}")


def pruning(index, lake, ids):
    """The least number of hits (WAND) against a single hit (the OR query)."""

    def run(id):
        plan = index.search(lake[id], THRESHOLD, measure="jaccard", explain=True).plan
        took, _ = timed(index.search, lake[id], THRESHOLD, measure="jaccard")
        return took, sum(step.candidates for step in plan)

    runs = {"least hits": [], "OR": []}
    for id in ids:
        runs["least hits"].append(run(id))
        with patch.object(Plan, "least_hits", return_value=1):
            runs["OR"].append(run(id))
    for name, figures in runs.items():
        took, candidates = np.mean(figures, axis=0)
        print(f"{name}: {candidates:,.0f} candidates and {took:.2f} ms a query", flush=True)


def tuner(index, lake, overlaps, k=10):
    """Recall by brute force, on queries drawn apart from the tuner's own sample."""
    for measure, wanted in (
        ("jaccard", 0.6),
        ("jaccard", 0.9),
        ("containment", 0.6),
        ("containment", 0.8),
    ):
        chosen, found, total = index.tune(wanted, k, measure), 0, 0
        for id in overlaps:
            scores = true_scores(lake, id, overlaps, measure)
            best = sorted(scores.values(), reverse=True)[:k]
            options = {"method": "minhash", "bands": (chosen.b, chosen.r), "exclude_ids": [id]}
            hits = index.search(lake[id], 0, k, measure=measure, **options).hits
            found += sum(scores.get(hit.id, 0) >= best[-1] - 1e-12 for hit in hits if best)
            total += len(best)
        print(
            f"top {k} by {measure}, wanted {wanted}: b={chosen.b} r={chosen.r}, predicted "
            f"{chosen.predicted_recall:.3f}, true {found / total:.3f}; selectivity predicted "
            f"{chosen.predicted_selectivity:.4f}, measured {chosen.measured_selectivity:.4f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help=LAKE_HELP)
    parser.add_argument("--queries", type=int, default=500)
    arguments = parser.parse_args()
    lake = read_lake(arguments.lake)
    overlaps = true_overlaps(lake, some_ids(lake, arguments.queries))
    with embedded() as (index, _):
        index.upsert_many(lake.items())
        index.repartition()
        measures(index, lake, overlaps)
        pruning(index, lake, overlaps)
        tuner(index, lake, overlaps)
        self_join(index, lake, overlaps)


if __name__ == "__main__":
    main()
