"""Estimates from two signatures, with no index: `joinable.estimate.overlap(a, b)`."""

from joinable_index.sketches.cardinality import (
    Estimate,
    difference,
    distinct_count,
    jaccard,
    keep_for,
    overlap,
    union,
)

__all__ = ["Estimate", "difference", "distinct_count", "jaccard", "keep_for", "overlap", "union"]
