import pytest

import joinable
from joinable_index.store import LogGap, Span
from joinable_index.store.changes import Change, Origin
from oracle import assert_holds, scores


def test_a_lower_or_equal_version_never_wins_even_after_a_delete(index):
    index.upsert("c", ["new"], version=7)
    index.upsert("c", ["old"], version=6)
    index.add("c", ["again"], version=7)
    index.delete("c", version=3)
    assert_holds(index, {"c": ["new"]})
    index.delete("c", version=8)
    index.upsert("c", ["new"], version=7)
    assert_holds(index, {})


def test_add_keeps_the_labels_and_makes_a_missing_domain(index):
    index.add("c", [1, 2], table="t", column="n")
    index.add("c", [2, 3])
    [hit] = index.search([1, 2, 3], 1).hits
    assert (hit.table, hit.column, hit.size) == ("t", "n", 3)


def test_adding_to_a_sketched_domain_keeps_its_size_about_right(opener):
    index = opener(profile="compact")
    for start in range(0, 20_000, 1_000):
        index.add("c", range(start, start + 1_500))
    assert index.store.domain("c").signature.size == pytest.approx(20_500, rel=0.2)
    assert index.check().problems == []


def test_the_domains_before_a_bad_one_in_a_stream_are_kept(index):
    with pytest.raises(joinable.InvalidInput, match="'b' has no values"):
        index.upsert_many([("a", [1]), ("b", []), ("c", [1])])
    assert_holds(index, {"a": [1]})


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"id": ""}, "not empty"),
        ({"id": 7}, "must be text"),
        ({"id": "x" * 2_049}, "limit is 2,048"),
        ({"version": -1}, "version must be from 0"),
        ({"ttl": 0}, "ttl must be from"),
        ({"values": joinable.sign(range(999), profile="compact")}, "keeps 256 of 999"),
    ],
)
def test_a_bad_write_names_its_fault(index, arguments, complaint):
    with pytest.raises(joinable.InvalidInput, match=complaint):
        index.upsert(**{"id": "c", "values": [1], **arguments})


def test_an_unknown_op_is_refused_and_never_taken_for_an_upsert():
    with pytest.raises(joinable.InvalidInput, match="upsert, add or delete"):
        joinable.Write("c", [1], "append")


def logged(index, offset, values):
    change = Change("c", "upsert", index.sign(values), origin=Origin(1, "log", offset))
    return change.checked(index.store.definition)


def test_a_replayed_part_of_a_log_changes_nothing(index):
    store = index.store
    first, second = logged(index, 0, ["old"]), logged(index, 1, ["new"])
    assert store.write([first, second], Span("log", 0, 2)) == [True, True]
    assert store.write([first], Span("log", 0, 1)) == [False]
    assert store.positions() == {"log": 2}
    assert scores(index.search(["new"])) == {"c": 1.0}


def test_a_write_past_the_stored_position_is_refused_until_the_gap_is_given_up(index):
    with pytest.raises(LogGap):
        index.store.write([logged(index, 5, [1])], Span("log", 5, 6))
    index.store.skip_to("log", 5)
    assert index.store.write([logged(index, 5, [1])], Span("log", 5, 6)) == [True]
    assert "dropped 5 records" in index.stats().warnings[0]
    index.check(repair=True)
    assert index.stats().warnings == []


def test_a_stream_keeps_the_order_of_writes_to_one_id_across_batches(index):
    index.upsert_many((f"c{turn % 700}", [turn]) for turn in range(2_800))
    assert_holds(index, {f"c{turn % 700}": [turn] for turn in range(2_100, 2_800)})
