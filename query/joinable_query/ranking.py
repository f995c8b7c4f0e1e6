"""Ranking matches: best score first, then the tighter fit (the greater Jaccard), then by id."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from joinable_index.arrays import Counts, Floats
from joinable_index.estimates import Overlaps
from joinable_index.store.records import names_of_all, tail_of
from joinable_query.planner import Plan
from joinable_query.results import Hit
from joinable_query.scoring import Matches


def ranked(matches: list[Matches], plan: Plan) -> tuple[list[Hit], int]:
    """The hits within the limit, and how many matches there are."""
    if not (matches := [part for part in matches if part.records]):
        return [], 0
    records, sizes, (best, low, high), _ = matches[0] if len(matches) == 1 else _joined(matches)
    size, measure = plan.signature.size, plan.measure.score
    scores = measure(best, size, sizes)
    order = _order(records, scores, best / (size + sizes - best), plan.options.limit)
    ids, tables, columns = names_of_all([records[at] for at in order.tolist()])
    sizes = sizes[order]
    figures = (scores[order].tolist(), map(round, best[order].tolist()), sizes.tolist())
    hits = list(map(Hit, ids, tables, columns, *figures, repeat(True)))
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
    columns = zip(*((part.sizes, *part.overlaps) for part in matches), strict=True)
    sizes, *overlaps = (np.concatenate(column)[kept] for column in columns)
    return Matches([records[at] for at in kept], sizes, Overlaps(*overlaps))


def _order(records: Sequence[bytes], scores: Floats, fits: Floats, limit: int | None) -> Counts:
    chosen: Sequence[int] = range(len(records))
    if limit and limit < len(records):
        chosen = (scores >= np.partition(scores, -limit)[-limit]).nonzero()[0].tolist()
    tails = list(map(tail_of, records))
    by_id = np.array(sorted(chosen, key=tails.__getitem__))
    order: Counts = by_id[np.lexsort((-fits[by_id], -scores[by_id]))[:limit]]
    return order
