"""Estimates of an overlap from signatures, each with bounds that hold 99 times in 100."""

import math
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Counts, Floats, contained
from joinable_index.sketches import bitmap
from joinable_index.sketches.signature import LAST_HASH, Signature

DEVIATIONS = 2.576


class Overlaps(NamedTuple):
    """Where `low` equals `high`, the overlap is certain."""

    best: Floats
    low: Floats
    high: Floats


class Sample(NamedTuple):
    """`hits` of `compared` values, drawn from a set of `population`, are in the other set too."""

    hits: int
    compared: int
    population: int


def sample_of(one: Signature, other: Signature, cutoff: int = LAST_HASH) -> Sample:
    """Compare two signatures on the hashes up to a cutoff that both have in full."""
    top = np.uint64(min(cutoff, one.cutoff, other.cutoff))
    (fewer, size), (more, other_size) = (
        (part.hashes[: part.hashes.searchsorted(top, "right")], part.size)
        for part in ((one, other) if one.size <= other.size else (other, one))
    )
    hits = int(np.count_nonzero(contained(fewer, more)))
    if len(more) == other_size:
        return Sample(hits, other_size, other_size)
    return Sample(hits, len(fewer), size)


def from_samples(
    hits: Counts, compared: Counts, population: Counts, most: Counts, deviations: float = DEVIATIONS
) -> Overlaps:
    """Scale samples up. `most` is the size of the smaller set."""
    draws = np.maximum(compared, 1)
    unseen = population - compared
    low, high = _wilson(hits, draws, deviations**2 * unseen / np.maximum(population - 1, 1))
    ceiling = np.minimum(hits + unseen, most)
    # A single hit says too little to be scaled up: it is as likely a fluke as a sign.
    best = np.minimum(np.where(hits > 1, hits * population / draws, hits), ceiling)
    high = np.where(compared > 0, np.ceil(high * population), ceiling)
    return Overlaps(
        best, np.clip(np.floor(low * population), hits, best), np.clip(high, best, ceiling)
    )


def from_bitmap(
    query: Signature, domain: Signature, hits: int | None = None, cutoff: int | None = None
) -> tuple[float, float, float] | None:
    """The overlap and its bounds, by the query's hashes that the domain's bitmap lets through.

    For a domain that comes without its hashes, give its cutoff and the hits up to there.
    """
    if not domain.bitmap or not query.whole:
        return None
    known = query.hashes.searchsorted(np.uint64(cutoff or domain.cutoff), "right")
    if hits is None:
        hits = int(np.count_nonzero(contained(query.hashes[:known], domain.hashes)))
    seeming, chance = bitmap.consult(domain.bitmap, query.hashes[known:])
    if chance == 1:
        return None
    # Each refused hash is surely a stranger, and stands for the strangers that got through.
    refused = int(query.size - known - seeming)
    margin = DEVIATIONS * math.sqrt((refused + 2) * chance) + 2 * chance
    most = min(hits + seeming, domain.size)
    best, low, high = (
        min(max(query.size - known + hits - strangers / (1 - chance), hits), most)
        for strangers in (refused, refused + margin, refused - margin)
    )
    return best, math.floor(low), math.ceil(high)


def from_rows(equal: Counts, rows: int, size: int, sizes: Counts) -> Overlaps:
    """From the count of equal MinHash rows, by LSH Ensemble's equation 6."""
    jaccards = (equal / rows, *_wilson(equal, np.full(len(equal), rows), DEVIATIONS**2))
    most = np.minimum(size, sizes)
    return Overlaps(*(np.minimum(j * (size + sizes) / (1 + j), most) for j in jaccards))


def _wilson(hits: Counts, draws: Counts, spread: Floats | float) -> tuple[Floats, Floats]:
    """Wilson's score interval of a share, widened by half a hit since hits are whole."""

    def bound(count: Floats, sign: int) -> Floats:
        root = np.sqrt(spread * (count * (1 - count / draws) + spread / 4))
        share: Floats = (count + spread / 2 + sign * root) / (draws + spread)
        return share

    return bound(np.maximum(hits - 0.5, 0), -1), bound(np.minimum(hits + 0.5, draws), 1)
