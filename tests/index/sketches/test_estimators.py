"""Bounds hold as often as they claim. The seed of the hash is what varies from trial to trial."""

import math

import numpy as np
import pytest

import joinable
from joinable import estimate
from joinable_index.sketches.signature import Signature

TRIALS = 1_000


def sketches(only_one, shared, only_other, keep):
    """Hashes are uniform, so random words stand in for the hashes of values."""
    rng = np.random.default_rng(keep)
    for _ in range(TRIALS):
        hashes = rng.integers(0, 2**64, only_one + shared + only_other, np.uint64)
        parts = (hashes[: only_one + shared], hashes[only_one:])
        yield [Signature(len(part), np.sort(part)[:keep]) for part in parts]


def assert_as_often(held, confidence):
    assert np.mean(held) >= confidence - 3 * math.sqrt(confidence * (1 - confidence) / TRIALS)


@pytest.mark.parametrize("confidence", [0.8, 0.99])
@pytest.mark.parametrize("sizes", [(1_000, 1_000, 1_000), (100, 400, 3_000), (2_000, 40, 2_000)])
def test_the_bounds_hold_as_often_as_they_claim_and_are_not_idle(sizes, confidence):
    pairs = list(sketches(*sizes, keep=128))
    for truth, estimator in (
        (sizes[0] + sizes[1], lambda one, _, confidence: estimate.distinct_count(one, confidence)),
        (sizes[1], estimate.overlap),
        (sum(sizes), estimate.union),
        (sizes[0], estimate.difference),
    ):
        found = np.array([estimator(*pair, confidence) for pair in pairs])
        assert_as_often((found[:, 1] <= truth) & (truth <= found[:, 2]), confidence)
        assert np.mean(found[:, 2] - found[:, 1]) < 12 * found[:, 0].std()


def test_the_chosen_k_keeps_the_error_within_what_was_asked():
    keep = estimate.keep_for(error=0.2, confidence=0.9, threshold=0.5)
    found = np.array([estimate.jaccard(*pair) for pair in sketches(500, 1_000, 500, keep)])
    assert keep == 250
    assert found.mean() == pytest.approx(0.5, abs=0.005)
    assert_as_often(abs(found - 0.5) <= 0.2 * 0.5, 0.9)


def test_whole_signatures_give_exact_figures_and_mismatched_ones_are_refused():
    one, other = joinable.sign(range(30)), joinable.sign(range(20, 70))
    assert estimate.union(one, other) == (70, 70, 70)
    assert estimate.difference(one, other) == (20, 20, 20)
    with pytest.raises(joinable.Mismatch, match="seed"):
        estimate.overlap(one, joinable.sign([1], seed=1))
