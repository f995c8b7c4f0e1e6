"""What is made from its last version equals what is made from scratch, and reads only the news."""

import random

import numpy as np
import pyarrow as pa
import pytest

from churn_of_links import Churn
from joinable_index.store.shard import Shard
from joinable_query.relationships import keeper, memos, parts, versioned
from joinable_query.relationships.dependents import Dependency, Dependents
from joinable_query.relationships.health import watches
from joinable_query.relationships.health.watches import WatchList
from joinable_query.relationships.keeper import LinkKeeper
from joinable_query.relationships.outline import outline_of
from joinable_query.relationships.stored import stored_links
from joinable_query.relationships.versioned import VersionedMap, regrouped
from shop import draws, words

pytestmark = pytest.mark.filterwarnings("ignore:The link from:RuntimeWarning")


def test_each_version_of_a_map_stays_as_it_was_and_knows_what_differs(monkeypatch):
    monkeypatch.setattr(versioned, "_MOST_STEPS", 8)
    rng, versions = random.Random(0), [(VersionedMap(), {})]
    for turn in range(300):
        latest, plain = rng.choice(versions[-2:])
        keys = rng.sample(range(500), 3 if turn else 400)
        changes = {key: rng.choice([None, 0, turn]) for key in keys}
        plain = {key: value for key, value in (plain | changes).items() if value is not None}
        versions.append((latest := latest.updated(changes), plain))
        other, before = rng.choice(versions[-12:])
        differing = {key for key in range(500) if plain.get(key) != before.get(key)}
        assert differing <= latest.changed_since(other)
        assert [latest.get(key) for key in range(500)] == [plain.get(key) for key in range(500)]
    assert all(len(one) == len(plain) and dict(one.items()) == plain for one, plain in versions)


def test_groups_follow_their_pairs():
    groups = regrouped(VersionedMap(), (), [("a", 2), ("a", 1), ("b", 1)])
    assert regrouped(groups, [("a", 1)], [("a", 1)]) is groups
    assert dict(regrouped(groups, [("a", 2), ("b", 1)], [("a", 0)])) == {"a": (0, 1)}


def test_dependents_are_the_live_results_that_a_change_has_enough_of():
    draw, live = np.random.default_rng(0), {}
    dependents = Dependents(live.__contains__)
    for result in range(200):
        hashes = draw.choice(100, draw.integers(1, 9), False).astype(np.uint64)
        live[result] = Dependency(result, hashes, (len(hashes) + 1) // 2)
        dependents.add([live[result]])
        live.pop(int(draw.integers(200)), None)
        changed = draw.choice(100, 30).astype(np.uint64)
        assert sorted(dependents.touched_by([changed])) == [
            one for one, hashes, least in live.values() if np.isin(hashes, changed).sum() >= least
        ]


@pytest.mark.parametrize(("small_index", "most_tables"), [(0, 1_000), (0, 3), (8, 1_000)])
def test_inputs_and_watches_equal_those_of_a_new_process_after_each_change(
    opener, monkeypatch, small_index, most_tables
):
    settings = {"SMALL_INDEX_TABLES": small_index, "MOST_TABLES": most_tables}
    for setting, value in (settings | {"_SHORTEST_RUN": 1, "_CUT_ONE_IN": 2}).items():
        monkeypatch.setattr(parts, setting, value)

    def state_of(store):
        watched = store.companion(WatchList).current()
        stored = stored_links(store, watched.outline)
        inputs = {part: stored.inputs_of(part) for part in stored.parts.tables}
        owned = [t for t in watched.outline.stamps if "owner" in watched.outline.names_in(t)]
        assert watched.outline.tables_with(["owner"]) == sorted(owned)
        links = {link.ends: link.problems for link in watched.links()}
        kept = watched.outline.columns, watched.watches, watched.by_table
        return inputs, links, watched.statuses, *(dict(one.items()) for one in kept)

    churn, writer, follower = Churn(small_index + most_tables), opener(), opener()
    for turn in range(50):
        churn.step(writer)
        if turn % 7 == 0:
            writer.store.merge()
        if turn % 2:  # Otherwise the new process starts from the holders that were saved.
            writer.store.shards[0].command("DEL", "part_holders")
        followed = state_of(follower.store)
        with opener() as new:
            assert followed == state_of(new.store)
    assert any(one.neighbours for one in followed[0].values())


@pytest.fixture
def shops(index, monkeypatch):
    monkeypatch.setattr(parts, "SMALL_INDEX_TABLES", 0)
    index.index({table: rows for name in words(6) for table, rows in shop(name).items()})
    return index


def shop(name, users=40):
    return {
        f"{name}/{name}": pa.table({"id": range(1, users + 1), "name": words(users, name)}),
        f"{name}/posts": pa.table({f"{name}_id": draws(range(1, 41), 90)}),
    }


def test_the_keeper_watches_what_a_listing_would_in_rounds_and_then_takes_only_what_changed(
    shops, opener, monkeypatch
):
    monkeypatch.setattr(keeper, "_ROUND_COLUMNS", 6)
    keeping = shops.store.companion(LinkKeeper)
    assert [keeping.round() for _ in range(4)] == [4, 2, 0, 0]
    watched = set(opener().store.companion(WatchList).current().watches)
    assert watched == {link.ends for link in shops.relationships(least_confidence=0.9)} != set()
    monkeypatch.setattr(keeper, "_ROUND_COLUMNS", 0)
    shops.index(shop(words(6)[0], 41))
    assert keeping.round() == 1


def test_the_keeper_watches_a_link_again_once_its_watch_is_forgotten(shops):
    (keeping := shops.store.companion(LinkKeeper)).round()
    keeping.round()
    ends = min(shops.store.companion(WatchList).current().watches)
    shops.forget(*ends)
    keeping.round()
    assert ends in shops.store.companion(WatchList).current().watches


@pytest.mark.parametrize(("logged", "reads_all"), [(512, False), (2, True)])
def test_watches_are_read_from_their_log_while_it_reaches_back(
    shops, opener, monkeypatch, logged, reads_all
):
    monkeypatch.setattr(watches, "_LOGGED_COMMITS", logged)
    (first, *others), follower = words(6), opener().store.companion(WatchList)
    shops.relationships([first])
    assert len(follower.current().watches) == 1
    for name in others:
        shops.relationships([name])
    scanned, scan = [], Shard.whole_hash
    monkeypatch.setattr(Shard, "whole_hash", lambda *both: scanned.append(both[1]) or scan(*both))
    assert len(follower.current().watches) == 6
    assert ("watched" in scanned) == reads_all


def test_a_change_leaves_the_inputs_of_other_parts_as_they_are(shops):
    shops.relationships()
    before = stored_links(shops.store, outline_of(shops.store)).inputs
    shops.index(shop(name := words(6)[0], 41))
    after = stored_links(shops.store, outline_of(shops.store)).inputs
    assert [part.partition("/")[0] for part in before.keys() - after.keys()] == [name]
    assert all(after[part] is before[part] for part in after)


def test_links_are_the_same_where_a_process_can_remember_only_one_part(shops, opener, monkeypatch):
    monkeypatch.setattr(memos, "_MOST_SEEN_BYTES", 1)
    assert shops.relationships() == shops.relationships() == opener().relationships() != []
