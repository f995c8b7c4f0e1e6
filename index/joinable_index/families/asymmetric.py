"""Asymmetric minwise hashing (Shrivastava and Li): MinHash of domains padded to one size.

Padded to M values, a domain that shares `a` of a query's `q` collides in a row with the chance
a / (M + q - a), whatever its own size. A domain that outgrows M is not padded, and so collides
less often than its overlap deserves.
"""

import numpy as np

from joinable_index.arrays import NO_HASHES, Hashes, Rows, mix
from joinable_index.definition import Definition
from joinable_index.families import bands
from joinable_index.sketches.signature import Signature

WIDTHS = (1, 2)

_FAMILY = np.uint64(0xA5 << 56)
_DOMAIN_SIDE, _QUERY_SIDE = 1 << 40, 2 << 40


def keys(signature: Signature, definition: Definition) -> Hashes:
    """No query shares a band in which the padding has won a row, so those get no bucket."""
    if not definition.padding:
        return NO_HASHES
    rows = signature.rows
    real = padded(rows, signature.size, definition.padding) == rows
    return np.concatenate([band_keys(rows, r)[real.reshape(-1, r).all(axis=1)] for r in WIDTHS])


def band_keys(rows: Rows, r: int) -> Hashes:
    return mix(bands.band_keys(rows, r) ^ _FAMILY)


def padded(rows: Rows, size: int, padding: int, *, query: bool = False) -> Rows:
    """The rows of a set with `padding - size` further values, in constant time (section 4.2).

    The least of n uniform numbers is 1 - u^(1/n) for one uniform u. Queries pad with other values
    than domains do; padding them too gives the chance a / (2M - a) of equation 29.
    """
    if size >= padding:
        return rows
    side = np.uint64(_QUERY_SIDE if query else _DOMAIN_SIDE)
    uniform = ((mix(np.arange(len(rows), dtype=np.uint64) + side) >> np.uint64(11)) + 0.5) / 2**53
    least = -np.expm1(np.log(uniform) / (padding - size))
    return np.minimum(rows, (least * (2**32 - 1)).astype(np.uint32))
