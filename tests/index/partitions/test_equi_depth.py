from itertools import combinations, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from joinable_index.partitions.layout import MOST_PARTITIONS, Histogram, Layout, drift, equi_depth

bins = st.dictionaries(st.integers(1, 10_000), st.integers(1, 500), min_size=1, max_size=9)


def depths(domains_by_size, uppers):
    return [
        sum(domains for size, domains in domains_by_size.items() if lower < size <= upper)
        for lower, upper in pairwise([0, *uppers, float("inf")])
    ]


@given(bins, st.integers(1, 10))
def test_no_other_bounds_have_less_drift(domains_by_size, count):
    histogram = Histogram.of(domains_by_size)
    uppers = equi_depth(histogram, count)
    assert len(uppers) == min(count, len(domains_by_size)) - 1
    assert histogram.depths(uppers).tolist() == depths(domains_by_size, uppers)
    every_choice = combinations(sorted(domains_by_size)[:-1], len(uppers))
    least = min(drift(depths(domains_by_size, choice)) for choice in every_choice)
    assert drift(histogram.depths(uppers)) == pytest.approx(least)


def test_an_empty_index_has_no_bounds_and_no_drift():
    assert equi_depth(Histogram.of({5: 0}), 16) == ()
    assert drift([0, 0]) == drift([]) == 0


def test_drift_is_the_standard_deviation_over_the_mean():
    assert drift([7, 7, 7]) == 0
    assert drift([10, 30]) == 0.5


@pytest.mark.parametrize("count", [1, 2, 16, MOST_PARTITIONS])
def test_a_new_layout_gives_each_partition_its_own_sizes(count):
    layout = Layout.initial(count)
    ranges = list(layout.ranges())
    assert len(ranges) == count
    for number, least, greatest in ranges:
        assert least <= greatest
        assert layout.partition_for(least) == layout.partition_for(greatest) == number
    assert Layout.from_json(layout.to_json()) == layout
