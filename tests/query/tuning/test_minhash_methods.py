import random

import numpy as np
import pytest

import joinable
from joinable_index.families import asymmetric
from joinable_index.sketches import minhash
from oracle import brute_force, scores


def families(seed):
    """Groups of columns that are alike to varying degrees."""
    rng = random.Random(seed)
    for family in range(30):
        universe = range(1_000 * family, 1_000 * family + rng.randint(170, 500))
        yield from ((f"f{family}-{n}", rng.sample(universe, 150)) for n in range(12))


@pytest.mark.parametrize(
    ("profile", "measure"), [("default", "jaccard"), ("classic", "containment")]
)
def test_the_tuners_choice_reaches_the_recall_and_can_be_applied(opener, profile, measure):
    index, domains = opener(profile=profile), dict(families(0))
    index.upsert_many(domains.items())
    tuning = index.tune(0.8, k=5, measure=measure, sample=100)
    assert tuning.predicted_recall >= 0.8
    assert tuning.measured_recall >= 0.7
    assert tuning.measured_selectivity == pytest.approx(tuning.predicted_selectivity, abs=0.015)
    index.apply(tuning)
    index.repartition()
    index.upsert("twin", domains["f3-3"])
    result = index.search(domains["f3-3"], 0, 2, measure=measure, method="minhash", explain=True)
    assert scores(result) == {"f3-3": 1, "twin": 1}
    assert {(step.b, step.r) for step in result.plan} == {(tuning.b, tuning.r)}


def test_where_no_wide_bands_reach_the_recall_the_tuner_falls_back_on_values(index):
    index.upsert_many(
        (f"c{n}", [f"pair {n // 2}", *range(200 * n, 200 * n + 199)]) for n in range(40)
    )
    tuning = index.tune(0.9, k=1)
    assert (tuning.b, tuning.r, tuning.measured_recall) == (1, 1, 1)
    assert "every value bucket" in tuning.warnings[0]
    index.apply(tuning)
    assert index.search(id="c0", threshold=0, measure="jaccard", method="minhash").total == 2


def test_tuning_needs_domains_that_overlap(index):
    index.upsert_many((f"c{n}", [n]) for n in range(50))
    with pytest.raises(joinable.InvalidInput, match="Too few"):
        index.tune()


@pytest.mark.parametrize("size", [60, 200, 400])
def test_padded_rows_collide_as_equations_27_and_29_say(size):
    padding, query_size, shared, rng = 400, 100, 50, np.random.default_rng(size)
    one_sided, two_sided = [], []
    for _ in range(300):
        hashes = rng.integers(0, 2**64, size + query_size - shared, np.uint64)
        rows, query = (minhash.rows_of(part, 256) for part in (hashes[:size], hashes[-query_size:]))
        rows = asymmetric.padded(rows, size, padding)
        one_sided.append(rows == query)
        two_sided.append(rows == asymmetric.padded(query, query_size, padding, query=True))
    # The padding's draws are the same in each trial, so 256 rows limit the precision.
    assert np.mean(one_sided) == pytest.approx(shared / (padding + query_size - shared), rel=0.12)
    assert np.mean(two_sided) == pytest.approx(shared / (2 * padding - shared), rel=0.12)


@pytest.mark.parametrize("profile", ["default", "classic"])
def test_asymmetric_buckets_give_the_top_by_overlap_and_stay_live(opener, profile):
    index = opener(profile=profile, padding=600)
    domains = {"large": range(-300, 180), "middle": range(100), "small": range(30), "no": [-999]}
    index.upsert_many(domains.items())

    def top():
        return index.search(range(200), 0, 2, method="asymmetric")

    assert scores(top()) == pytest.approx(brute_force(domains, range(200), 0.4), abs=0.2)
    index.delete("large")
    index.upsert("small", range(200))
    index.repartition(2)
    assert [hit.id for hit in top().hits] == ["small", "middle"]
    index.upsert("outgrown", range(700))
    assert "outgrown the padding" in " ".join(top().warnings)
    assert index.check().problems == []


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"method": "asymmetric"}, "Create one with padding"),
        ({"method": "magic"}, "Choose auto"),
        ({"method": "minhash", "exact": True}, "cannot be exact"),
        ({"method": "minhash", "bands": (99, 2)}, "up to 128"),
        ({"bands": (2, 2)}, "for the method minhash"),
    ],
)
def test_a_method_that_cannot_be_used_says_why(index, options, complaint):
    with pytest.raises(joinable.InvalidInput, match=complaint):
        index.search([1], **options)
