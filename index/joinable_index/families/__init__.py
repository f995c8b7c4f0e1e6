"""Bucket families. Each turns a signature into the 64-bit keys of the buckets it belongs in."""

from collections.abc import Callable

import numpy as np

from joinable_index.arrays import NO_HASHES, Hashes, distinct
from joinable_index.definition import Definition
from joinable_index.families import asymmetric, bands, cross_polytope
from joinable_index.sketches.signature import Signature

# The value buckets are not among these: their keys are a signature's hashes, and are kept apart.
FAMILIES: tuple[Callable[[Signature, Definition], Hashes], ...] = (
    bands.keys,
    asymmetric.keys,
    cross_polytope.keys,
)


def band_keys(signature: Signature, definition: Definition) -> Hashes:
    """The sorted keys of a stored signature's buckets in all these families."""
    if not (len(signature.rows) or signature.vector):
        return NO_HASHES
    return distinct(np.concatenate([keys(signature, definition) for keys in FAMILIES]))
