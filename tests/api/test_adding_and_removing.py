import random

import pytest

import joinable
from inspection import bytes_in, recorded_calls
from oracle import MEASURES, assert_holds, brute_force, scores


def test_removing_is_the_opposite_of_adding_and_keeps_the_labels(index):
    index.upsert("cities.csv#name", ["Oslo", "Lima", "Rome"])
    index.remove("cities.csv#name", ["ROME", "Atlantis"])
    index.remove("unknown", ["Rome"])
    [hit] = index.search(["Oslo", "Rome"]).hits
    assert (hit.table, hit.overlap, hit.size) == ("cities.csv", 1, 2)
    index.remove("cities.csv#name", ["Oslo", "Lima"])
    assert_holds(index, {})


def test_a_remove_goes_by_its_version(index):
    index.upsert("c", [1, 2], version=5)
    index.remove("c", [1], version=5)
    assert_holds(index, {"c": [1, 2]})
    index.remove("c", [1, 2], version=6)
    index.upsert("c", [1, 2], version=5)
    assert_holds(index, {})


@pytest.mark.parametrize("profile", ["compact", "classic"])
def test_a_domain_that_is_not_kept_whole_refuses_and_earlier_writes_stay(opener, profile):
    index = opener(profile=profile, shards=1)
    index.upsert("c", range(999))
    with pytest.raises(
        joinable.InvalidInput, match=r"keeps (only 256 of its 999|no values).*Upsert"
    ):
        index.write([joinable.Write("before", [1]), joinable.Write("c", [1], "remove")])
    assert_holds(index, {"before": [1], "c": range(999)})


def test_a_signature_of_only_some_values_cannot_remove_them(index):
    with pytest.raises(joinable.InvalidInput, match="256 of the 999 values to remove"):
        index.remove("c", joinable.sign(range(999), profile="compact"))


@pytest.mark.parametrize("verb", ["add", "remove"])
def test_a_change_costs_what_it_changes_even_for_a_new_process(index, opener, monkeypatch, verb):
    index.upsert("c", range(400_000))
    fresh = opener()
    calls = recorded_calls(fresh, monkeypatch)
    getattr(fresh, verb)("c", [399_998, 399_999, 400_000])
    assert bytes_in(calls) < 100_000  # Of four million.
    assert_holds(index, {"c": range(400_001 if verb == "add" else 399_998)})


@pytest.mark.parametrize(
    "settings", [{}, {"shards": 2}, {"padding": 500}, {"profile": "compact"}], ids=str
)
def test_long_runs_of_changes_agree_with_plain_sets(opener, settings):
    index, rng = opener(**settings), random.Random(1)
    domains = {f"c{n}": set(rng.sample(range(250), 40 * n + 1)) for n in range(6)}
    index.upsert_many(domains.items())
    for turn in range(250):
        writes = []
        for _ in range(rng.choice([1, 1, 4])):
            id, op = f"c{rng.randrange(6)}", rng.choice(["add", "remove"])
            values, old = set(rng.sample(range(250), rng.randint(1, 6))), domains.pop(id, set())
            if new := old | values if op == "add" else old - values:
                domains[id] = new
            writes.append(joinable.Write(id, values, op))
        index.write(writes)
        query, measure = rng.sample(range(250), rng.randint(1, 200)), rng.choice([*MEASURES])
        found = index.search(query, 0.3, None, measure=measure, explain=turn % 2)
        assert scores(found) == pytest.approx(brute_force(domains, query, 0.3, measure))
        if turn % 50 == 49:
            assert_holds(index, domains)
            largest = max(domains, key=lambda id: len(domains[id]))
            best = index.search(domains[largest], 0, 1, measure="jaccard", method="minhash")
            assert scores(best) == {largest: 1}
