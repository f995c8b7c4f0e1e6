"""Sizes of overlaps, unions and differences, from bottom-k signatures alone (CRSI)."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import contained, distinct
from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_number
from joinable_index.sketches import estimates
from joinable_index.sketches.signature import Signature


class Estimate(NamedTuple):
    """The truth is from `low` to `high`, with the confidence that was asked for."""

    value: float
    low: float
    high: float


def distinct_count(signature: Signature, confidence: float = 0.99) -> Estimate:
    """From the k-th smallest hash, which times the count follows a gamma distribution."""
    from scipy.special import gammaincinv

    tail = _tail(confidence)
    k, share = _kept(signature), (signature.cutoff + 1) / 2**64
    if signature.whole:
        return Estimate(k, k, k)
    low, high = gammaincinv(k, [tail, 1 - tail]) / share
    return Estimate(max(k, (k - 1) / share), max(k, float(low)), float(high))


def overlap(one: Signature, other: Signature, confidence: float = 0.99) -> Estimate:
    _comparable(one, other)
    sample = (*estimates.sample_of(one, other), min(one.size, other.size))
    hits, compared, population, most = (np.array([figure]) for figure in sample)
    deviations = -NormalDist().inv_cdf(_tail(confidence))
    found = estimates.from_samples(hits, compared, population, most, deviations)
    return Estimate(*(float(figure[0]) for figure in found))


def union(one: Signature, other: Signature, confidence: float = 0.99) -> Estimate:
    return _less(one.size + other.size, overlap(one, other, confidence))


def difference(one: Signature, other: Signature, confidence: float = 0.99) -> Estimate:
    """How many values only the first has."""
    return _less(one.size, overlap(one, other, confidence))


def jaccard(one: Signature, other: Signature) -> float:
    """The share of the union's smallest hashes that both have: an unbiased estimate."""
    _comparable(one, other)
    both = distinct(np.concatenate([one.hashes, other.hashes]))
    if cut := [len(part.hashes) for part in (one, other) if not part.whole]:
        both = both[: min(cut)]
    return float((contained(both, one.hashes) & contained(both, other.hashes)).mean())


def keep_for(error: float, confidence: float, threshold: float) -> int:
    """The k for which `jaccard` is within a relative error, wherever it is at least `threshold`.

    By Chebyshev's inequality, a larger error has a chance of at most (1 - t) / (k t error^2).
    """
    error = checked_number(error, "error", 0.001, 1)
    threshold = checked_number(threshold, "threshold", 0.001, 1)
    return max(
        16, math.ceil((1 - threshold) / (2 * _tail(confidence) * threshold * error**2) - 1e-6)
    )


def _less(total: int, shared: Estimate) -> Estimate:
    return Estimate(total - shared.value, total - shared.high, total - shared.low)


def _tail(confidence: float) -> float:
    return (1 - checked_number(confidence, "confidence", 0.5, 0.999_999)) / 2


def _comparable(one: Signature, other: Signature) -> None:
    _kept(one)
    _kept(other)
    one.hashing.require(other.hashing)


def _kept(signature: Signature) -> int:
    if not isinstance(signature, Signature):
        raise InvalidInput("Estimates are made from signatures. Make them with joinable.sign.")
    if not len(signature.hashes):
        raise InvalidInput("The signature keeps no value hashes. Sign some values, with keep > 0.")
    return len(signature.hashes)
