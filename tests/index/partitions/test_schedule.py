from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from joinable_index.partitions.layout import (
    Histogram,
    Layout,
    equal_false_positives,
    successor,
    worst_false_positives,
)
from joinable_index.partitions.schedule import Schedule

HOUR_MS = 3_600_000


def times_of_acting(moments):
    """Run the schedule over (time, drift, domains), each a quiet moment."""
    schedule, acted = Schedule(), []
    for now_ms, drift, domains in moments:
        if later := schedule.after_acting(HOUR_MS + now_ms, drift, 0.5, domains, quiet=True):
            schedule = later
            acted.append(now_ms)
    return acted


def test_drift_below_the_trigger_starts_nothing():
    assert times_of_acting((ms, 0.49, 1_000 + ms) for ms in range(0, HOUR_MS, 1_000)) == []


@pytest.mark.parametrize("counts", [(1_000, 1_000), (1_000, 5_000)])
def test_sizes_that_swing_all_day_cause_only_a_handful_of_repartitions(counts):
    day = range(0, 24 * HOUR_MS, 7_000)
    assert 5 <= len(times_of_acting((ms, 2, counts[ms % 2_000 > 0]) for ms in day)) <= 12


def test_growth_is_followed_at_once_and_settled_when_it_ends():
    moments = [(0, 2, 1_000), (1, 2, 1_400), (2, 2, 2_200), (3, 0.3, 2_500), (4, 0.3, 2_500)]
    assert times_of_acting(moments) == [0, 1, 2, 3]
    busy = Schedule(HOUR_MS, 5_000, 1_000).after_acting(HOUR_MS, 2, 0.5, 1_400, quiet=False)
    assert busy is None


def test_a_long_calm_ends_the_backoff():
    later = Schedule(0, HOUR_MS, 1_000).after_acting(9 * HOUR_MS, 2, 0.5, 1_000, quiet=False)
    assert later.pause_ms == 5_000


histograms = st.dictionaries(st.integers(1, 999), st.integers(1, 50), min_size=4, max_size=9)


@given(histograms, st.integers(2, 4))
def test_equal_false_positives_is_the_optimum_of_equation_16(bins, count):
    def worst(uppers):
        ranges = zip((0, *uppers), (*uppers, 999), strict=True)
        parts = [[size for size in bins if low < size <= high] for low, high in ranges]
        return max(sum(map(bins.get, p)) * (max(p) - min(p) + 1) / (2 * max(p)) for p in parts)

    best = min(map(worst, combinations(sorted(bins)[:-1], count - 1)))
    chosen = equal_false_positives(Histogram.of(bins), count)
    assert worst(chosen) == pytest.approx(best)
    assert worst_false_positives(Histogram.of(bins), chosen) == pytest.approx(best)


@given(histograms, st.integers(1, 20))
def test_a_layout_has_the_wanted_count_and_is_its_own_successor(bins, count):
    histogram = Histogram.of(bins)
    layout = successor(Layout.initial(16), histogram, count, "equi-depth")
    assert len(set(layout.numbers)) == len(layout.uppers) + 1 == count
    assert (np.diff(layout.uppers) > 0).all()
    again = successor(layout, histogram, count, "equi-depth")
    assert all(layout.partition_for(size) == again.partition_for(size) for size in bins)
