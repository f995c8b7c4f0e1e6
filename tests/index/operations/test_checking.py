import pytest

import joinable
from oracle import assert_holds, scores
from segments import views_of

DOMAINS = {f"t#c{n}": range(n, 3 * n + 200) for n in range(12)}
LATER = {"later": range(9_000, 9_009)}

DAMAGE = {
    "wrongly or not at all": ("ZADD", "columns", 0, b"ghost\0#c\x001"),
    "list 12 domains": ("DEL", "columns"),
}


@pytest.fixture
def filled(opener):
    index = opener(shards=1)
    index.upsert_many(DOMAINS.items())
    index.upsert_many(LATER.items())
    index.store.merge()
    return index


@pytest.mark.parametrize("finding", DAMAGE)
def test_a_wrong_list_of_columns_is_found_and_then_repaired(filled, finding):
    filled.store.shards[0].command(*DAMAGE[finding])
    assert finding in " ".join(filled.check().problems)
    assert finding in " ".join(filled.check(repair=True).problems)
    assert_holds(filled, DOMAINS | LATER)


def test_a_domain_that_no_id_leads_to_is_removed(filled):
    filled.store.shards[0].command("HDEL", "entries", "later")
    assert "1 domains that no id leads to" in filled.check().problems[0]
    filled.check(repair=True)
    assert_holds(filled, DOMAINS)


@pytest.mark.parametrize("damage", [("DEL",), ("HDEL", 1), ("HSET", 0, "noise"), ("HSET", 1, "x")])
def test_a_damaged_segment_gives_no_wrong_answer_and_its_domains_are_named(filled, opener, damage):
    [small] = [view.segment for view in views_of(filled) if len(view.places) == 1]
    filled.store.shards[0].command(damage[0], f"segment:{small.name}", *damage[1:])
    with pytest.raises(joinable.Unavailable, match="check --repair"):
        opener().search(LATER["later"])
    for index in (filled, opener()):
        damaged, lost = index.check().problems
        assert ("is damaged" in damaged, "signature of 'later' is lost" in lost) == (True, True)
    filled.check(repair=True)
    assert_holds(filled, DOMAINS)
    filled.upsert_many(LATER.items())
    assert scores(opener().search(LATER["later"])) == {"later": 1}


def test_a_repair_does_not_bring_back_what_the_damaged_segment_had_replaced(filled):
    filled.upsert("t#c0", ["new"])
    [newest] = [view.segment for view in views_of(filled) if len(view.segment.kills)]
    filled.store.shards[0].command("DEL", f"segment:{newest.name}")
    filled.check(repair=True)
    assert_holds(filled, {id: values for id, values in (DOMAINS | LATER).items() if id != "t#c0"})
