"""Multi-probe cross-polytope LSH: rotate a vector, and take the axis that it lies nearest to.

Three rounds of random signs and a Hadamard transform stand in for a random rotation. The
arithmetic stays within whole numbers that a double holds exactly.
"""

from functools import cache

import numpy as np

from joinable_index.arrays import NO_HASHES, Counts, Floats, Hashes, mix
from joinable_index.definition import Definition
from joinable_index.meaning.vectors import Vector
from joinable_index.sketches.signature import Signature

HASHES = 48
PROBES = 6

_ROUNDS = 3
_FAMILY = 0xC9 << 56


def keys(signature: Signature, definition: Definition) -> Hashes:
    return probe_keys(Vector.from_bytes(signature.vector), 1) if definition.semantic else NO_HASHES


def probe_keys(vector: Vector, probes: int = PROBES) -> Hashes:
    """Text and numbers have buckets apart."""
    places = np.arange(HASHES)[:, None] << 16 | vertices(vector.components, HASHES, probes)
    return mix(places.ravel().astype(np.uint64) + np.uint64(_FAMILY | vector.numeric << 32))


def vertices(components: Floats, hashes: int, probes: int) -> Counts:
    """For each hash, the nearest vertices, each as twice its axis plus its sign."""
    bits = max(len(components) - 1, 3).bit_length()
    left, right = _hadamard(bits // 2), _hadamard(bits - bits // 2)
    rotated = np.zeros((hashes, 2**bits))
    rotated[:, : len(components)] = components
    for signs in _signs(hashes, bits):
        blocks = (rotated * signs).reshape(hashes, len(left), len(right))
        rotated = (left @ blocks @ right).reshape(hashes, -1)
    # The axis's own number breaks ties.
    nearness = np.abs(rotated) * 2**bits + np.arange(2**bits)
    axes = np.argpartition(-nearness, min(probes, 2**bits) - 1, axis=1)[:, :probes]
    nearest: Counts = 2 * axes + (np.take_along_axis(rotated, axes, axis=1) < 0)
    return nearest


@cache
def _hadamard(bits: int) -> Floats:
    if not bits:
        return np.ones((1, 1))
    half = _hadamard(bits - 1)
    return np.block([[half, half], [half, -half]])


@cache
def _signs(hashes: int, bits: int) -> Floats:
    words = mix(np.arange(hashes * _ROUNDS << bits, dtype=np.uint64) + np.uint64(_FAMILY))
    return np.where(words >> np.uint64(63), -1.0, 1.0).reshape(hashes, _ROUNDS, -1).swapaxes(0, 1)
