"""Ranking matches: by score, then by the evidence of a join, then by Jaccard, then by id."""

from itertools import repeat

import numpy as np

from joinable_index.sketches.estimates import Overlaps
from joinable_index.store.names import ID, UNIQUE
from joinable_query.search.judge import Judge
from joinable_query.search.planner import Plan
from joinable_query.search.results import Hit
from joinable_query.search.scoring import Matches


def ranked(matches: list[Matches], plan: Plan, judge: Judge | None) -> tuple[list[Hit], int]:
    """The hits within the limit, and how many matches there are."""
    if not (matches := [part for part in matches if part.total]):
        return [], 0
    names, profiles, sizes, scores, (best, low, high), total, *_ = _joined(matches)
    size, measure = plan.signature.size, plan.measure.score
    chance, evidence = judge.judged(names, profiles, best, sizes) if judge else (None, None)
    by_id = np.array(sorted(range(len(names)), key=names[:, ID].tolist().__getitem__))
    keys = [best / (best - size - sizes), *([] if evidence is None else [-evidence]), -scores]
    order = by_id[np.lexsort([key[by_id] for key in keys])[: plan.options.limit]]
    sizes = sizes[order]
    hits = list(
        map(
            Hit, *names[order, :UNIQUE].T.tolist(),
            scores[order].tolist(), best[order].round().astype(int).tolist(), sizes.tolist(),
            repeat(True), repeat(None), repeat(False) if chance is None else chance[order].tolist(),
        )
    )  # fmt: skip
    if low is not high:
        lows, highs = (measure(bound[order], size, sizes).tolist() for bound in (low, high))
        for hit, bounds in zip(hits, zip(lows, highs, strict=True), strict=True):
            hit.exact = bounds[0] == bounds[1] and bool(plan.definition.keep)
            hit.bounds = None if hit.exact else bounds
    # Of a column that was read in part, any further value may be there too.
    partial = {
        id for part in matches if part.partial is not None for id in part.names[part.partial, ID]
    }
    for hit in (hit for hit in hits if hit.id in partial) if partial else ():
        least = (hit.bounds or (hit.score,))[0] * (
            plan.options.measure in ("containment", "overlap")
        )
        hit.exact, hit.bounds = False, (least, float(measure(np.array(size), size, np.array(size))))
    return hits, total


def _joined(matches: list[Matches]) -> Matches:
    if len(matches) == 1:
        return matches[0]
    columns = zip(*((part.sizes, part.scores, *part.overlaps) for part in matches), strict=True)
    sizes, scores, *overlaps = map(np.concatenate, columns)
    names = np.concatenate([part.names for part in matches])
    profiles = [one for part in matches for one in part.profiles or [b""] * len(part.names)]
    total = sum(part.total for part in matches)
    return Matches(names, profiles, sizes, scores, Overlaps(*overlaps), total, 0)
