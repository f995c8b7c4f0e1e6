"""Bucket families. Each turns a signature into the 64-bit keys of the buckets it belongs in."""

from collections.abc import Callable

import numpy as np

from joinable_index.arrays import Hashes, distinct
from joinable_index.definition import Definition
from joinable_index.families import asymmetric, bands, bottom_k, cross_polytope
from joinable_index.signature import Signature

FAMILIES: tuple[Callable[[Signature, Definition], Hashes], ...] = (
    bottom_k.keys,
    bands.keys,
    asymmetric.keys,
    cross_polytope.keys,
)


def bucket_keys(signature: Signature, definition: Definition) -> Hashes:
    """The sorted keys of all a stored signature's buckets."""
    return distinct(np.concatenate([keys(signature, definition) for keys in FAMILIES]))
