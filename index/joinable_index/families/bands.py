"""MinHash bands: `r` neighbouring rows make one key, so only similar domains share a bucket."""

import math

import numpy as np

from joinable_index.arrays import NO_HASHES, Hashes, Rows, mix
from joinable_index.definition import Definition
from joinable_index.sketches.signature import Signature


def keys(signature: Signature, definition: Definition) -> Hashes:
    if not definition.stores_bands or signature.size < definition.banded_from:
        return NO_HASHES
    return keys_of_rows(signature.rows, definition)


def keys_of_rows(rows: Rows, definition: Definition) -> Hashes:
    return np.concatenate([band_keys(rows, r) for r in definition.widths])


def band_keys(rows: Rows, r: int) -> Hashes:
    """One key for each band of `r` rows. The band's width and place are part of its key."""
    count = len(rows) // r
    words = mix(np.arange(count, dtype=np.uint64) + np.uint64(r << 32))
    columns = rows.astype(np.uint64) if r == 1 else rows[: count * r].copy().view(np.uint64)
    for column in columns.reshape(count, -1).T:
        words = mix(words ^ column)
    return words


def recall(jaccard: float, b: int, r: int) -> float:
    """The chance that at least one of `b` bands collides (LSH Ensemble, equation 5)."""
    return 1 - (1 - jaccard**r) ** b


def bands_needed(jaccard: float, r: int, wanted_recall: float) -> float:
    """The least `b` that reaches a recall; infinite where none does."""
    collision = jaccard**r
    if collision >= 1:
        return 1
    return math.ceil(math.log1p(-wanted_recall) / math.log1p(-collision)) if collision else math.inf
