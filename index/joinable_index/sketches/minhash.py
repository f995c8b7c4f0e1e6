"""MinHash rows: the least value hash under each of many permutations."""

from functools import cache

import numpy as np

from joinable_index.arrays import Hashes, Rows, mix

MOST_ROWS = 256
_BLOCK_VALUES = 1_024  # Keeps the working block inside the processor's cache.


def rows_of(hashes: Hashes, count: int) -> Rows:
    """Row i is the least `a[i] * h + b[i]` modulo 2**32, over the hashes' low 32 bits."""
    factors, offsets = (column[:count] for column in _permutations())
    rows = np.full(count, 2**32 - 1, np.uint32)
    words = hashes.astype(np.uint32)
    for start in range(0, len(words) if count else 0, _BLOCK_VALUES):
        block = factors * words[start : start + _BLOCK_VALUES]
        block += offsets
        np.minimum(rows, block.min(axis=1), out=rows)
    return rows


@cache
def _permutations() -> tuple[Rows, Rows]:
    words = mix(np.arange(1, MOST_ROWS + 1, dtype=np.uint64))[:, None]
    return words.astype(np.uint32) | np.uint32(1), (words >> np.uint64(32)).astype(np.uint32)
