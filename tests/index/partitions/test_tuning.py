import pytest
from scipy.integrate import quad

from joinable_index.partitions.band_tuning import best_bands

ROWS, WIDTHS = 256, (1, 2, 4, 8)
OPTIONS = [(b, r) for r in WIDTHS for b in range(1, ROWS // r + 1)]


def found(containment, ratio, b, r):
    """Equation 22 of LSH Ensemble."""
    return 1 - (1 - (containment / (ratio + 1 - containment)) ** r) ** b


def errors(threshold, ratio, b, r):
    """Equations 23 and 24, whose sum equation 26 minimises."""
    false_positives = quad(found, 0, threshold, (ratio, b, r))[0]
    false_negatives = quad(lambda t: 1 - found(t, ratio, b, r), threshold, min(1, ratio))[0]
    return false_positives + false_negatives


@pytest.mark.parametrize(
    ("threshold", "ratio"),
    [(t, ratio) for t in (0.1, 0.3, 0.5, 0.8, 0.95) for ratio in (0.5, 1, 2, 16, 512) if t < ratio],
)
def test_the_table_agrees_with_direct_integration(threshold, ratio):
    least = min(errors(threshold, ratio, *option) for option in OPTIONS)
    chosen = best_bands(threshold, ratio, ROWS, WIDTHS)
    assert errors(threshold, ratio, *chosen) == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize(("threshold", "ratio"), [(0.333, 0.7), (0.618, 3.3), (0.777, 41)])
def test_a_choice_between_the_steps_of_the_table_is_nearly_the_best(threshold, ratio):
    least = min(errors(threshold, ratio, *option) for option in OPTIONS)
    assert errors(threshold, ratio, *best_bands(threshold, ratio, ROWS, WIDTHS)) <= least + 0.01


@pytest.mark.parametrize("ratio", [1e-6, 0.3, 1, 1e12])
@pytest.mark.parametrize("threshold", [0, 1e-9, 0.5, 1])
def test_every_threshold_and_ratio_gets_bands_that_exist(threshold, ratio):
    assert best_bands(threshold, ratio, ROWS, WIDTHS) in OPTIONS
