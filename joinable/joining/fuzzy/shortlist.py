"""Finds the few names that are nearest to each value, without comparing every pair.

A value looks up only its rarest runs of characters, until it has met a fixed number of names. So
its cost does not grow with the list. The best of those are then ranked by the cosine of their
trigrams, each weighted by its rarity.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from joinable_index.arrays import Counts, Floats, distinct

WIDTH = 10
NO_NAME = -1

_BITS = 22
_TRIGRAM = 3
_LONG_GRAM = 6  # In a long list no trigram is rare, but a run of this length still is.
_POSTINGS = 4_000
_RANKED = 40
_NAMES_AT_ONCE = 10_000
_VALUES_AT_ONCE = 500
_MULTIPLIER = np.uint32(0x9E3779B1)


class Shortlist(NamedTuple):
    """A row of `WIDTH` for each value, nearest first, and filled up with `NO_NAME`."""

    places: Counts
    cosines: Floats


def shortlist(values: Sequence[str], names: Sequence[str]) -> Shortlist:
    """Both lists are folded already."""
    counts = np.zeros(2**_BITS, np.int32)
    for block in blocks(names, _NAMES_AT_ONCE):
        np.add.at(counts, _grams(block, _LONG_GRAM)[1], np.int32(1))
    probes = [_probes(block, counts, len(names)) for block in blocks(values, _VALUES_AT_ONCE)]
    postings = _postings(names, probes)
    parts = [
        _ranked(block, names, _best_of(own @ postings), counts)
        for block, own in zip(blocks(values, _VALUES_AT_ONCE), probes, strict=True)
    ]
    return Shortlist(*map(np.concatenate, zip(*parts, strict=True)))


def blocks(texts: Sequence[str], size: int) -> Iterator[Sequence[str]]:
    return (texts[start : start + size] for start in range(0, len(texts), size))


def _grams(texts: Sequence[str], longest: int) -> tuple[Any, Any]:
    """The row and the hash of each trigram, and of each run of `longest` characters."""
    chars = np.frombuffer(f" {'  '.join(texts)} ".encode("utf-32-le"), np.uint32)
    owners = np.arange(len(texts), dtype=np.int32).repeat([len(text) + 2 for text in texts])
    hashes, rows, grams = chars * _MULTIPLIER, [], []
    for length in range(2, longest + 1):
        hashes = (hashes[:-1] ^ (hashes[:-1] >> 15) ^ chars[length - 1 :]) * _MULTIPLIER
        if length in (_TRIGRAM, longest):
            is_whole = owners[: len(hashes)] == owners[length - 1 :]
            rows.append(owners[: len(hashes)][is_whole])
            grams.append(hashes[is_whole] >> (32 - _BITS))
    return np.concatenate(rows), np.concatenate(grams).view(np.int32)


def _matrix(weights: Any, rows: Any, grams: Any, height: int) -> Any:
    return sparse.csr_array((weights.astype(np.float32), (rows, grams)), (height, 2**_BITS))


def _rarity(counts: Any, total: int) -> Any:
    return np.log1p(total / (counts + 1))


def _probes(values: Sequence[str], counts: Any, total: int) -> Any:
    """Each value's rarest grams, as many as it can afford to look up."""
    rows, grams = _grams(values, _LONG_GRAM)
    order = np.lexsort((counts[grams], rows))
    rows, grams = rows[order], grams[order]
    costs = counts[grams]
    spent = costs.cumsum() - costs
    spent -= spent[rows.searchsorted(rows)]
    kept = (costs > 0) & (spent < _POSTINGS) & (costs < 5 * _POSTINGS)
    return _matrix(_rarity(costs[kept], total), rows[kept], grams[kept], len(values))


def _postings(names: Sequence[str], probes: Sequence[Any]) -> Any:
    """For each gram that some value looks up, the names that have it. Short names count more."""
    is_wanted = np.zeros(2**_BITS, bool)
    for own in probes:
        is_wanted[own.indices] = True
    parts = []
    for block in blocks(names, _NAMES_AT_ONCE):
        rows, grams = _grams(block, _LONG_GRAM)
        kept = is_wanted[grams]
        weights = np.bincount(rows)[rows[kept]] ** -0.5
        parts.append(_matrix(weights, rows[kept], grams[kept], len(block)))
    return sparse.vstack(parts).T.tocsr()


def _best_of(scores: Any) -> Counts:
    places = np.full((scores.shape[0], _RANKED), NO_NAME)
    for row, own in enumerate(places):
        span = slice(scores.indptr[row], scores.indptr[row + 1])
        found = scores.indices[span]
        if len(found) > _RANKED:
            found = found[scores.data[span].argpartition(-_RANKED)[-_RANKED:]]
        own[: len(found)] = np.sort(found)
    return places


def _ranked(values: Sequence[str], names: Sequence[str], places: Counts, counts: Any) -> Shortlist:
    rows, columns = (places != NO_NAME).nonzero()
    met = distinct(places[rows, columns])
    texts = [*values, *(names[place] for place in met.tolist())]
    owners, grams = _grams(texts, _TRIGRAM)
    vectors = _matrix(_rarity(counts[grams], len(names)), owners, grams, len(texts))
    norms = np.sqrt((vectors * vectors).sum(axis=1))
    others = len(values) + met.searchsorted(places[rows, columns])
    products = (vectors[rows] * vectors[others]).sum(axis=1)
    cosines = np.full(places.shape, -1.0)
    cosines[rows, columns] = products / np.maximum(norms[rows] * norms[others], 1e-9)
    order = (-cosines).argsort(axis=1, kind="stable")[:, :WIDTH]
    return Shortlist(
        np.take_along_axis(places, order, 1), np.take_along_axis(cosines, order, 1).clip(0)
    )
