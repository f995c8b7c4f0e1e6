"""Ranking matches: by score, then by the evidence of a join, then by Jaccard, then by id."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from joinable_index.arrays import Counts, Floats, Mask
from joinable_index.estimates import Overlaps
from joinable_index.store.records import names_of_all, tail_of
from joinable_query.joins.hits import Judge
from joinable_query.planner import Plan
from joinable_query.results import Hit
from joinable_query.scoring import Matches


def ranked(matches: list[Matches], plan: Plan, judge: Judge | None) -> tuple[list[Hit], int]:
    """The hits within the limit, and how many matches there are."""
    if not (matches := [part for part in matches if part.records]):
        return [], 0
    joined = matches[0] if len(matches) == 1 else _joined(matches)
    records, sizes, (best, low, high) = joined.records, joined.sizes, joined.overlaps
    size, measure = plan.signature.size, plan.measure.score
    scores = measure(best, size, sizes)
    order, chance = _order(joined, scores, best / (size + sizes - best), plan.options.limit, judge)
    ids, tables, columns = names_of_all([records[at] for at in order.tolist()])
    sizes = sizes[order]
    figures = (scores[order].tolist(), map(round, best[order].tolist()), sizes.tolist())
    hits = list(
        map(Hit, ids, tables, columns, *figures, repeat(True), repeat(None), chance.tolist())
    )
    if low is not high:
        lows, highs = (measure(bound[order], size, sizes).tolist() for bound in (low, high))
        for hit, bounds in zip(hits, zip(lows, highs, strict=True), strict=True):
            hit.exact = bounds[0] == bounds[1] and bool(plan.definition.keep)
            hit.bounds = None if hit.exact else bounds
    return hits, len(records)


def _joined(matches: list[Matches]) -> Matches:
    """A domain that is deleted and written again during a search can show under two numbers."""
    records = [record for part in matches for record in part.records]
    latest = {tail_of(record).partition(b"\0")[0]: at for at, record in enumerate(records)}
    kept = list(latest.values())
    columns = zip(*((part.numbers, part.sizes, *part.overlaps) for part in matches), strict=True)
    numbers, sizes, *overlaps = (np.concatenate(column)[kept] for column in columns)
    profiles = [one for part in matches for one in part.profiles or [None] * len(part.records)]
    picked = [records[at] for at in kept]
    return Matches(picked, numbers, sizes, Overlaps(*overlaps), 0, [profiles[at] for at in kept])


def _order(
    matches: Matches, scores: Floats, fits: Floats, limit: int | None, judge: Judge | None
) -> tuple[Counts, Mask]:
    """The places of the best matches, and which of those look like chance."""
    records = matches.records
    chosen: Sequence[int] = range(len(records))
    if limit and limit < len(records):
        chosen = (scores >= np.partition(scores, -limit)[-limit]).nonzero()[0].tolist()
    chosen = sorted(chosen, key=list(map(tail_of, records)).__getitem__)
    by_id = np.array(chosen)
    chance, evidence = np.zeros(len(chosen), bool), np.zeros(len(chosen))
    if judge:
        profiles = [matches.profiles[at] if matches.profiles else None for at in chosen]
        figures = matches.overlaps.best[by_id], matches.sizes[by_id]
        chance, evidence = judge.judged([records[at] for at in chosen], profiles, *figures)
    order = np.lexsort((-fits[by_id], -evidence, -scores[by_id]))[:limit]
    return by_id[order], chance[order]
