"""Measures of how well two domains match, each from their overlap and their two sizes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from joinable_index.sketches.signature import MOST_VALUES

_SLACK = 1e-9  # So that 0.3 * 10 asks for 3 values, however the product rounds.


@dataclass(frozen=True)
class Measure:
    """`o` is the overlap, `q` the query's size, `x` the domain's and `t` the threshold."""

    score: Callable[[Any, int, Any], Any]
    overlap_at: Callable[[float, int, int], float]
    sizes_at: Callable[[float, int], tuple[float, float]]
    symmetric: bool = False

    def least_overlap(self, t: float, q: int, x: int) -> int:
        """The least overlap that reaches the threshold. It never falls as `x` grows."""
        return max(1, math.ceil(self.overlap_at(t, q, x) - _SLACK))

    def size_range(self, t: float, q: int) -> tuple[int, int]:
        """The sizes of the domains that can reach the threshold."""
        least, most = self.sizes_at(t, q) if t else (1, MOST_VALUES)
        return max(1, math.ceil(least - _SLACK)), math.floor(min(most + _SLACK, MOST_VALUES))


BY_MEANING = ("semantic", "combined")

MEASURES = {
    "containment": Measure(
        lambda o, q, x: o / q,
        lambda t, q, x: t * q,
        lambda t, q: (t * q, MOST_VALUES),
    ),
    "reverse-containment": Measure(
        lambda o, q, x: o / x,
        lambda t, q, x: t * x,
        lambda t, q: (1, q / t),
    ),
    "jaccard": Measure(
        lambda o, q, x: o / (q + x - o),
        lambda t, q, x: t * (q + x) / (1 + t),
        lambda t, q: (t * q, q / t),
        symmetric=True,
    ),
    "dice": Measure(
        lambda o, q, x: 2 * o / (q + x),
        lambda t, q, x: t * (q + x) / 2,
        lambda t, q: (q * t / (2 - t), q * (2 - t) / t),
        symmetric=True,
    ),
    "overlap": Measure(
        lambda o, q, x: o / np.minimum(q, x),
        lambda t, q, x: t * min(q, x),
        lambda t, q: (1, MOST_VALUES),
        symmetric=True,
    ),
}


def is_symmetric(measure: str) -> bool:
    return measure in BY_MEANING or MEASURES[measure].symmetric
