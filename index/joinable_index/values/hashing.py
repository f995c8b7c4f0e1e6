"""From a column to the hashes of its values, by the quickest way that its container allows."""

from itertools import repeat
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.arrays import NO_HASHES, Hashes, Mask, distinct
from joinable_index.values.buffers import Texts, arrow_texts
from joinable_index.values.normalisation import (
    CHUNK_VALUES,
    NORMALISATION_VERSION,
    Rules,
    Values,
    chunks_of,
)
from joinable_index.values.packed import Packed

_FEWEST_FOR_BUFFERS = 1_000


def hashed(
    values: Values, *, seed: int = 0, keep_case: bool = False, version: int = NORMALISATION_VERSION
) -> Hashes:
    """The sorted hashes of a column's distinct values. Memory follows those, not the rows."""
    return hashed_by(Rules(keep_case, version), values, seed)


def hashed_by(rules: Rules, values: Values, seed: int) -> Hashes:
    if isinstance(values, list | set) and len(values) <= CHUNK_VALUES:
        cells = values if isinstance(values, list) else list(values)
        return distinct(_hashes_of(cells, seed, rules))
    merged, fresh = NO_HASHES, list[Hashes]()
    buffers = values.chunks() if isinstance(values, Packed) else arrow_texts(values)
    for chunk in buffers or chunks_of(values):
        fresh.append(_hashes_of(chunk, seed, rules))
        if len(fresh) * CHUNK_VALUES > max(2 * len(merged), 16 * CHUNK_VALUES):
            merged, fresh = distinct(np.concatenate([merged, *fresh])), []
    return distinct(np.concatenate([merged, *fresh]))


def cell_hashes(
    texts: list[str],
    *,
    seed: int = 0,
    keep_case: bool = False,
    version: int = NORMALISATION_VERSION,
) -> Hashes:
    """One hash for each of these texts, in their order. It is 0 for one that is no value."""
    rules = Rules(keep_case, version)
    if len(texts) < _FEWEST_FOR_BUFFERS or not (buffer := Texts.of_list(texts)):
        return hash_of_each(texts, seed, rules)
    (digests, plain), hashes = buffer.hashed(seed, keep_case), np.empty(len(texts), np.uint64)
    hashes[plain] = digests
    hashes[~plain] = hash_of_each(_others(texts, plain), seed, rules)
    return hashes


def _hashes_of(cells: list[Any] | Texts, seed: int, rules: Rules) -> Hashes:
    """The hashes of some cells' values, in no particular order."""
    if isinstance(cells, Texts):
        hashes, plain = cells.hashed(seed, rules.keep_case)
        others = cells.decoded(~plain)
    elif len(cells) >= _FEWEST_FOR_BUFFERS and (buffer := Texts.of_list(cells)):
        hashes, plain = buffer.hashed(seed, rules.keep_case)
        others = _others(cells, plain)
    else:
        return _hashes_one_by_one(cells, seed, rules)
    return np.append(hashes, _hashes_one_by_one(others, seed, rules)) if others else hashes


def hash_of_each(texts: list[str], seed: int, rules: Rules) -> Hashes:
    """Halving finds the few texts that are no value, whose hash is 0."""
    if len(hashes := _hashes_one_by_one(texts, seed, rules)) == len(texts):
        return hashes
    if not len(hashes):
        return np.zeros(len(texts), np.uint64)
    halves = texts[: len(texts) // 2], texts[len(texts) // 2 :]
    return np.concatenate([hash_of_each(half, seed, rules) for half in halves])


def _others(cells: list[str], plain: Mask) -> list[str]:
    return list(map(cells.__getitem__, (~plain).nonzero()[0].tolist()))


def _hashes_one_by_one(cells: list[Any], seed: int, rules: Rules) -> Hashes:
    encoded = rules.encoded(cells)
    digests = (
        map(xxh3_64_intdigest, encoded, repeat(seed)) if seed else map(xxh3_64_intdigest, encoded)
    )
    return np.fromiter(digests, np.uint64, len(encoded))
