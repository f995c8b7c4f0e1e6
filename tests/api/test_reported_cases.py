"""Faults that users of similar tools have met."""

import pytest

import joinable
from inspection import keys_of, recorded_calls
from oracle import scores


def words(stem, count, start=0):
    return [f"{stem}{number}" for number in range(start, start + count)]


def test_a_column_added_later_is_found_without_a_rebuild(index):
    index.upsert_many((f"c{n}", words(f"c{n}-", 30)) for n in range(100))
    index.upsert("late", words("v", 50))
    assert scores(index.search(words("v", 40), 0.8)) == {"late": 1.0}


def test_a_stream_is_searchable_while_it_runs_and_is_read_no_faster_than_it_is_stored(index):
    def columns():
        for number in range(5_000):
            if number == 1_000:
                assert scores(index.search(words("999-", 20))) == {"c999": 1.0}
            if number == 4_999:
                assert other.stats().domains >= number - 3_100
            yield f"c{number}", words(f"{number}-", 20)

    other = joinable.Index(index.store)
    index.upsert_many(columns())
    assert index.stats().domains == 5_000


def test_a_column_beyond_every_earlier_bound_is_found(index):
    index.upsert_many((f"c{size}", words("small", size)) for size in range(10, 101))
    index.repartition()
    index.upsert("large", words("v", 5_000))
    assert scores(index.search(words("v", 4_000), 0.9)) == {"large": 1.0}


def test_a_tiny_query_finds_exactly_the_large_columns_that_hold_it(index):
    index.upsert_many(
        (f"c{n}", words(f"c{n}-", 19_995) + words("v" if n < 3 else "w", 5)) for n in range(9)
    )
    for size in (5, 1):
        assert scores(index.search(words("v", size), 0.8)) == {"c0": 1.0, "c1": 1.0, "c2": 1.0}


def test_hits_carry_scores_and_come_best_first(index):
    index.upsert_many((f"c{n}", words("v", n) + words("own", 20)) for n in (70, 40, 95))
    hits = index.search(words("v", 100), 0.5).hits
    assert [(hit.id, hit.score) for hit in hits] == [("c95", 0.95), ("c70", 0.70)]


def test_containment_ignores_how_much_larger_the_column_is(index):
    index.upsert("large", words("v", 20_000))
    assert scores(index.search(words("v", 100))) == {"large": 1.0}


def test_the_threshold_is_sharp(index):
    index.upsert_many((f"c{n}", words("v", n) + words("own", 20)) for n in (29, 30, 31))
    assert set(scores(index.search(words("v", 50), 0.6))) == {"c30", "c31"}


def test_a_threshold_of_one_asks_for_every_value(index):
    index.upsert_many([("A", words("v", 20)), ("B", [*words("v", 19), "other"])])
    assert scores(index.search(words("v", 20), 1.0)) == {"A": 1.0}


def test_a_delete_takes_a_few_round_trips_and_leaves_no_entry(index, monkeypatch):
    index.upsert_many((f"c{n}", words("v", 40, n)) for n in range(1_000))
    index.store.merge()
    calls = recorded_calls(index, monkeypatch)
    for number in range(80):
        index.delete(f"c{number}")
    assert len(calls) <= 3 * 80
    assert index.search(words("v", 80), 0).hits == []
    assert index.check().problems == []


@pytest.mark.parametrize("setting", [{"seed": 7}, {"keep_case": True}])
def test_a_signature_made_another_way_is_refused_by_name(index, setting):
    signature = joinable.sign(["a"], **setting)
    with pytest.raises(joinable.Mismatch, match=next(iter(setting))):
        index.search(signature)
    with pytest.raises(joinable.Mismatch, match=next(iter(setting))):
        index.upsert("a", signature)


def test_an_id_finds_the_same_as_its_values_after_opening_again(index, redis_url, name):
    index.upsert_many((f"c{n}", words("v", 40, n)) for n in range(30))
    with joinable.open(redis_url, name=name) as again:
        assert again.search(id="c9") == index.search(words("v", 40, 9))


def test_a_replacement_delivered_twice_counts_once_and_a_delete_leaves_nothing(index, redis_url):
    index.upsert("c", words("old", 50))
    for _ in range(2):
        index.upsert("c", words("new", 500))
    assert index.search(words("old", 50), 0).hits == []
    [hit] = index.search(words("new", 500)).hits
    assert (hit.overlap, hit.size) == (500, 500)
    index.delete("c")
    assert index.search(words("new", 500), 0).hits == []
    assert keys_of(index, redis_url) == {"state"}


def test_columns_and_queries_without_values_get_a_clear_message(index, redis_url):
    with pytest.raises(joinable.InvalidInput, match="'nulls' has no values"):
        index.upsert("nulls", [None, "", float("nan")])
    with pytest.raises(joinable.InvalidInput, match="query has no values"):
        index.search([None, " "])
    index.delete("nulls")
    assert keys_of(index, redis_url) == {"state"}


@pytest.mark.parametrize("profile", ["default", "compact", "classic"])
def test_a_few_codes_in_a_huge_column_are_found_or_warned_of(opener, profile):
    index = opener(profile=profile)
    index.upsert("huge", range(500_000))
    result = index.search(range(0, 12_000, 1_000))
    if profile == "default":
        assert (scores(result), result.warnings) == ({"huge": 1.0}, [])
    else:
        assert "Matches may be missing" in result.warnings[0]
        assert "500,000 values" in result.warnings[0]


def test_threshold_zero_means_any_overlap(index):
    index.upsert_many((f"c{n}", [*words(f"c{n}-", 9), "v1" if n < 3 else "w"]) for n in range(10))
    assert set(scores(index.search(words("v", 10), 0))) == {"c0", "c1", "c2"}


@pytest.mark.parametrize(("keep_case", "found"), [(False, {"c": 1.0}), (True, {})])
def test_case_counts_only_where_the_index_keeps_it(opener, keep_case, found):
    index = opener(keep_case=keep_case)
    index.upsert("c", ["OSLO", "LIMA", "BERN"])
    assert scores(index.search(["oslo", "Lima", "bern"], 0)) == found


def test_a_table_filter_applies_before_the_limit(index):
    index.upsert("T1#c", words("v", 10), table="T1", column="c")
    index.upsert("T2#c", words("v", 7), table="T2", column="c")
    result = index.search(words("v", 10), limit=1, tables=["T2"])
    assert ([hit.table for hit in result.hits], result.total) == (["T2"], 1)
