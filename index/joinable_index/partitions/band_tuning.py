"""The classic profile's choice of (b, r): least false positives plus false negatives.

This is equation 26 of LSH Ensemble. One table serves every threshold at a size ratio, and is
computed once, when a query first needs it.
"""

import math
from functools import cache

import numpy as np

_THRESHOLD_STEPS = 200
_RATIOS_PER_DOUBLING = 8


def best_bands(
    threshold: float, size_ratio: float, rows: int, widths: tuple[int, ...]
) -> tuple[int, int]:
    """(b, r) for a containment threshold, where domains are `size_ratio` times the query."""
    # Rounding the ratio up and the threshold down errs toward recall.
    ratio_step = math.ceil(math.log2(size_ratio) * _RATIOS_PER_DOUBLING)
    return _table(ratio_step, rows, widths)[int(threshold * _THRESHOLD_STEPS + 1e-9)]


@cache
def _table(ratio_step: int, rows: int, widths: tuple[int, ...]) -> list[tuple[int, int]]:
    ratio = 2 ** (ratio_step / _RATIOS_PER_DOUBLING)
    options = [(b, r) for r in widths for b in range(1, rows // r + 1)]
    b, r = np.array(options).T[:, :, None]
    containment = (np.arange(_THRESHOLD_STEPS) + 0.5) / _THRESHOLD_STEPS
    possible = containment <= ratio
    jaccard = np.where(possible, containment / (ratio + 1 - containment), 0)
    found = 1 - (1 - jaccard**r) ** b
    false_positives = np.cumsum(found, axis=1) - found
    false_negatives = np.cumsum(((1 - found) * possible)[:, ::-1], axis=1)[:, ::-1]
    best = [options[index] for index in (false_positives + false_negatives).argmin(axis=0)]
    # At the highest possible threshold no false negative is left to weigh, and the equation
    # would pick the bands that find least. The step below it stands in.
    last = max(int(possible.sum()) - 1, 0)
    return [best[min(step, last)] for step in range(_THRESHOLD_STEPS + 1)]
