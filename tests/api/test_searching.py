import pytest

import joinable
from inspection import recorded_calls
from oracle import brute_force, scores


def test_ties_go_to_the_tighter_fit_and_then_to_the_id(index):
    index.upsert_many([("loose", range(90)), ("b", range(12)), ("a", range(12)), ("c", range(12))])
    assert [hit.id for hit in index.search(range(10)).hits] == ["a", "b", "c", "loose"]
    result = index.search(range(10), limit=2)
    assert ([hit.id for hit in result.hits], result.total) == (["a", "b"], 4)


def test_a_hit_tells_its_names_overlap_and_size(index):
    index.upsert("t#ü\n", range(30), table="t", column="ü\n")
    assert index.search(range(10, 40)).hits == [
        joinable.Hit("t#ü\n", "t", "ü\n", pytest.approx(2 / 3), 20, 30, True)
    ]


def test_tables_and_ids_can_be_left_out(index):
    for id in ("a#1", "a#2", "b#1"):
        index.upsert(id, range(9))
    assert set(scores(index.search(range(9), exclude_tables=["a"]))) == {"b#1"}
    assert set(scores(index.search(range(9), exclude_ids=["a#1"]))) == {"a#2", "b#1"}
    assert index.search(range(9), tables=[]).hits == []


def test_values_a_signature_and_an_id_give_one_answer(index):
    index.upsert_many((f"c{n}", range(40 * n, 40 * n + 3_000)) for n in range(20))
    signature = joinable.Signature.from_text(joinable.sign(range(3_000)).to_text())
    assert index.search(range(3_000)) == index.search(signature) == index.search(id="c0")


def test_a_large_query_gives_estimates_with_bounds_or_on_request_exact_scores(index):
    domains = {f"c{n}": range(n * 5_000, n * 5_000 + 40_000) for n in range(6)}
    index.upsert_many(domains.items())
    truth = brute_force(domains, range(40_000), 0.45)
    estimated = index.search(range(40_000), 0.45)
    assert scores(estimated) == pytest.approx(truth, abs=0.04)
    for hit in estimated.hits:
        assert not hit.exact
        assert hit.bounds[0] <= truth[hit.id] <= hit.bounds[1]
    exact = index.search(range(40_000), 0.45, exact=True)
    assert scores(exact) == truth
    assert all(hit.exact and hit.bounds is None for hit in exact.hits)


def test_an_estimate_near_the_threshold_gets_a_second_look(index):
    index.upsert_many((f"c{n}", range(n, n + 5_000)) for n in range(2_495, 2_505))
    assert set(scores(index.search(range(5_000), 0.5))) == {f"c{n}" for n in range(2_495, 2_501)}


def test_a_single_shared_value_of_a_large_query_is_found_at_threshold_zero(index):
    index.upsert("one", [7, -1, -2])
    assert scores(index.search(range(20_000), 0)) == {"one": 1 / 20_000}
    assert "exact search" in index.search(range(100_000), 0).warnings[0]
    assert index.search(range(100_000), 0, exact=True).warnings == []


def test_the_plan_skips_partitions_that_are_too_small(opener):
    index = opener(shards=1)
    index.upsert_many([("small", range(10)), ("large", range(500))])
    plan = index.search(range(100), 0.5, explain=True).plan
    assert [(s.upper, s.method, s.b, s.r, s.candidates) for s in plan] == [
        (10, "skip", 0, 0, 0),
        (500, "values", 100, 1, 1),
    ]


def test_values_that_most_domains_hold_are_counted_rightly(opener):
    index = opener(partitions=1, shards=1)
    domains = {f"c{n}": [*range(8), *(f"{n // 2}-{i}" for i in range(12))] for n in range(5_000)}
    index.upsert_many(domains.items())
    index.store.merge()
    assert scores(index.search(domains["c0"], 0.8)) == {"c0": 1.0, "c1": 1.0}
    assert index.search(domains["c0"], 0.4).total == 5_000
    index.write(joinable.Write(f"c{n}", None, "delete") for n in range(10, 5_000))
    assert index.search(range(8), 1.0).total == 10
    assert index.check().problems == []


@pytest.mark.parametrize("profile", ["compact", "classic"])
def test_sketching_profiles_estimate_scores_within_their_bounds(opener, profile):
    index = opener(profile=profile)
    domains = {f"c{n}": range(n, n + 2_000) for n in (0, 200, 400, 1_700, 5_000)}
    index.upsert_many(domains.items())
    result, truth = index.search(range(2_000), 0.5), brute_force(domains, range(2_000), 0.5)
    assert scores(result) == pytest.approx(truth, abs=0.08)
    assert all(hit.bounds[0] <= truth[hit.id] <= hit.bounds[1] + 1e-9 for hit in result.hits)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"threshold": 1.01}, "threshold must be from 0 to 1"),
        ({"threshold": float("nan")}, "threshold must be from 0 to 1"),
        ({"threshold": "high"}, "threshold must be a number"),
        ({"limit": 0}, "limit must be from 1"),
        ({"limit": 10**9}, "limit must be from 1 to 1,000,000"),
        ({"measure": "cosine"}, "Choose containment"),
        ({"id": "c"}, "not both"),
        ({"values": None, "id": "nobody"}, "No domain has the id 'nobody'"),
        ({"values": "Oslo"}, "Put a single value in a list"),
        ({"values": [[1]]}, "Flatten"),
    ],
)
def test_a_bad_search_names_its_fault(index, arguments, complaint):
    with pytest.raises(joinable.InvalidInput, match=complaint):
        index.search(**{"values": [1], **arguments})


@pytest.mark.parametrize("partitions", [1, 64])
def test_a_quiet_index_answers_in_one_round_trip_and_still_sees_the_next_write(
    opener, monkeypatch, partitions
):
    index, other = opener(shards=1, partitions=partitions), opener()
    other.upsert_many((f"c{n}", [n, *(f"shared{m}" for m in range(n))]) for n in range(50))
    other.store.merge()
    for table in ("renamed", "again"):
        for _ in range(3):
            index.search([0])
        other.upsert("c7", [7, "shared0"], table=table)
        assert index.search([7]).hits[0].table == table
    calls = recorded_calls(index, monkeypatch)
    assert (scores(index.search([9])), len(calls)) == ({"c9": 1.0}, 1)
