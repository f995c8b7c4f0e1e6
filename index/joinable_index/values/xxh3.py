"""XXH3-64 of many short texts in one buffer, with numpy. The xxhash package hashes one at a time.

The algorithm has a formula for each range of lengths. Texts longer than these go to the package.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.arrays import Counts, Hashes

Words = Any  # Arrays of numbers that are unsigned, 64 bits wide, and wrapping around.

_SECRET = bytes.fromhex(
    "b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671f"
    "cb79e64eccc0e578825ad07dccff7221b8084674f743248ee03590e6813a264c"
    "3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8"
)
_PRIMES = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9
_MIXERS = 0x165667919E3779F9, 0x9FB21C651E98DF25
_LOW = 2**32 - 1
_FEWEST = 400  # A formula costs as much to start as this many calls do.


def digests(data: bytes, starts: Counts, stops: Counts, seed: int) -> Hashes:
    """The hash of each `data[start:stop]`, none of which is empty."""
    # The eight bytes from each place on, as one number.
    words = np.ndarray(len(data), "<u8", data + bytes(8), strides=(1,))
    lengths, hashes = stops - starts, np.empty(len(starts), np.uint64)
    left = np.ones(len(starts), bool)
    for least, most, formula in _FORMULAS if len(starts) >= _FEWEST else ():
        if len(at := ((lengths >= least) & (lengths <= most)).nonzero()[0]) >= _FEWEST:
            hashes[at], left[at] = formula(words, starts[at], lengths[at], seed), False
    at = left.nonzero()[0]
    bounds = zip(starts[at].tolist(), stops[at].tolist(), strict=True)
    hashes[at] = np.array([xxh3_64_intdigest(data[a:b], seed) for a, b in bounds], np.uint64)
    return hashes


def _up_to_3(words: Words, starts: Counts, lengths: Counts, seed: int) -> Words:
    first, middle, last = (words[starts + at] & 255 for at in (0, lengths >> 1, lengths - 1))
    mixed = first << 16 | middle << 24 | last | lengths.view(np.uint64) << 8
    mixed ^= ((_secret(0) ^ _secret(4)) % 2**32 + seed) % 2**64
    for shift, prime in zip((33, 29), _PRIMES[1:], strict=True):
        mixed ^= mixed >> shift
        mixed *= prime
    return mixed ^ mixed >> 32


def _up_to_8(words: Words, starts: Counts, lengths: Counts, seed: int) -> Words:
    seed ^= int.from_bytes((seed & _LOW).to_bytes(4, "little"), "big") << 32
    whole, sizes = words[starts], lengths.view(np.uint64)
    mixed = whole << 32 | whole >> (sizes - 4 << 3) & _LOW
    mixed ^= ((_secret(8) ^ _secret(16)) - seed) % 2**64
    mixed ^= (mixed << 49 | mixed >> 15) ^ (mixed << 24 | mixed >> 40)
    mixed *= _MIXERS[1]
    mixed ^= (mixed >> 35) + sizes
    mixed *= _MIXERS[1]
    return mixed ^ mixed >> 28


def _up_to_16(words: Words, starts: Counts, lengths: Counts, seed: int) -> Words:
    low = words[starts] ^ ((_secret(24) ^ _secret(32)) + seed) % 2**64
    high = words[starts + lengths - 8] ^ ((_secret(40) ^ _secret(48)) - seed) % 2**64
    return _avalanche(lengths.view(np.uint64) + low.byteswap() + high + _folded(low, high))


def _up_to_96(words: Words, starts: Counts, lengths: Counts, seed: int) -> Words:
    """Hash texts of up to 96 bytes that all need the same number of steps, of 16 bytes from either
    end.
    """
    total, stops = lengths.view(np.uint64) * _PRIMES[0], starts + lengths
    pairs = np.ndarray(len(words) - 8, "V16", words.base, strides=(1,))
    for step in range(0, (int(lengths[0]) + 1) // 2, 16):
        for places, at in ((starts + step, 2 * step), (stops - step - 16, 2 * step + 16)):
            low, high = pairs[places].view("<u8").reshape(-1, 2).T
            total += _folded(
                low ^ (_secret(at) + seed) % 2**64, high ^ (_secret(at + 8) - seed) % 2**64
            )
    return _avalanche(total)


def _folded(one: Words, other: Words) -> Words:
    """The two halves of the 128-bit product, combined by exclusive or. Steps work in place."""
    a, b, c, d = one >> 32, one & _LOW, other >> 32, other & _LOW
    middle = b * d
    middle >>= 32
    d *= a
    middle += d
    b *= c
    b += middle & _LOW
    b >>= 32
    middle >>= 32
    a *= c
    a += middle
    a += b
    a ^= one * other
    return a


def _avalanche(words: Words) -> Words:
    words = (words ^ words >> 37) * _MIXERS[0]
    return words ^ words >> 32


@cache
def _secret(at: int) -> int:
    return int.from_bytes(_SECRET[at : at + 8], "little")


_FORMULAS: tuple[tuple[int, int, Callable[[Words, Counts, Counts, int], Words]], ...] = (
    (1, 3, _up_to_3),
    (4, 8, _up_to_8),
    (9, 16, _up_to_16),
    (17, 32, _up_to_96),
    (33, 64, _up_to_96),
    (65, 96, _up_to_96),
)
