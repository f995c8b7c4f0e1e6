"""A bitmap of all a domain's value hashes: a Bloom filter of fixed size, with one bit a value.

A bottom-k sketch speaks of few of a small query's values. The bitmap speaks, less surely, of each.
"""

import numpy as np

from joinable_index.arrays import Hashes

BYTES = 2_048
_BITS = 8 * BYTES
MOST_VALUES = 3 * _BITS  # With more, 95% of the bits are set.


def of(hashes: Hashes) -> bytes:
    bits = np.zeros(_BITS, bool)
    bits[hashes % np.uint64(_BITS)] = True
    return np.packbits(bits, bitorder="little").tobytes()


def union(one: bytes, other: bytes) -> bytes:
    return (np.frombuffer(one, np.uint8) | np.frombuffer(other, np.uint8)).tobytes()


def consult(bitmap: bytes, hashes: Hashes) -> tuple[int, float]:
    """How many of the hashes may be in the domain, and the chance that a stranger seems to be."""
    bits = np.unpackbits(np.frombuffer(bitmap, np.uint8), bitorder="little")
    seeming = np.count_nonzero(bits[hashes % np.uint64(_BITS)])
    return int(seeming), np.count_nonzero(bits) / _BITS
