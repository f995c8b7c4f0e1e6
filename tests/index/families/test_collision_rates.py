import math

import numpy as np
import pytest

from joinable_index.families import bands
from joinable_index.sketches.minhash import MOST_ROWS, rows_of
from joinable_index.values import hashed

PAIRS = 300


def row_pairs(shared, union):
    """The rows of many pairs of domains, each pair with Jaccard similarity shared / union."""
    left_only = (union - shared) // 2
    random = np.random.default_rng(1)
    for pair in range(PAIRS):
        hashes = random.permutation(hashed(f"{pair}-{value}" for value in range(union)))
        yield (
            rows_of(hashes[: left_only + shared], MOST_ROWS),
            rows_of(hashes[left_only:], MOST_ROWS),
        )


def within_chance(probability, trials):
    return pytest.approx(probability, abs=4 * math.sqrt(probability * (1 - probability) / trials))


@pytest.mark.parametrize(("shared", "union"), [(1, 3), (10, 100), (100, 200), (180, 200)])
def test_rows_agree_as_independent_trials_at_the_jaccard_similarity(shared, union):
    jaccard = shared / union
    shares = [(left == right).mean() for left, right in row_pairs(shared, union)]
    assert np.mean(shares) == within_chance(jaccard, PAIRS * MOST_ROWS)
    assert np.std(shares) == pytest.approx(math.sqrt(jaccard * (1 - jaccard) / MOST_ROWS), rel=0.2)


@pytest.mark.parametrize(("b", "r"), [(1, 1), (3, 2), (10, 4), (32, 8)])
def test_bands_collide_as_often_as_the_recall_formula_says(b, r):
    found = [
        bool(set(bands.band_keys(left, r)[:b]) & set(bands.band_keys(right, r)))
        for left, right in row_pairs(60, 100)
    ]
    assert np.mean(found) == within_chance(bands.recall(0.6, b, r), PAIRS)


@pytest.mark.parametrize("r", [1, 2, 4, 8])
def test_a_row_changes_the_key_of_its_own_band_only(r):
    rows = rows_of(hashed(range(50)), MOST_ROWS)
    for place in range(MOST_ROWS):
        changed = rows.copy()
        changed[place] ^= 1
        differing = np.flatnonzero(bands.band_keys(rows, r) != bands.band_keys(changed, r))
        assert differing.tolist() == [place // r]


def test_equal_rows_in_bands_of_another_place_or_width_share_no_key():
    keys = np.concatenate([bands.band_keys(np.full(MOST_ROWS, 7, "u4"), r) for r in (1, 2, 4, 8)])
    assert len(set(keys)) == len(keys)


@pytest.mark.parametrize("r", [1, 2, 4])
@pytest.mark.parametrize("jaccard", [0.05, 0.5, 0.99, 1.0])
def test_the_bands_needed_are_the_fewest_that_reach_the_recall(jaccard, r):
    b = bands.bands_needed(jaccard, r, 0.995)
    assert bands.recall(jaccard, b - 1, r) < 0.995 <= bands.recall(jaccard, b, r)


def test_no_number_of_bands_finds_a_disjoint_domain():
    assert bands.bands_needed(0, 2, 0.995) == math.inf
