"""Merges, the reader's cache, and writers that meet."""

import math
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

import joinable
from inspection import bytes_in, recorded_calls
from joinable_index.store import grouping, merges
from oracle import assert_holds, brute_force, scores
from segments import has_no_orphans, views_of

LARGE = {f"c{n}": range(4_000 * n, 4_000 * n + 9_000) for n in range(60)}


def test_single_writes_leave_few_segments_with_no_monitor(opener):
    index, most = opener(shards=1), 0
    for n in range(600):
        index.upsert(f"c{n}", range(n, n + 20))
        most = max(most, len(views_of(index)))
    assert 3 < most <= 3 + math.log2(600)
    assert has_no_orphans(index)


def test_replaced_domains_do_not_pile_up(opener):
    index = opener(shards=1)
    for turn in range(10):
        index.upsert_many((f"c{n}", range(turn, turn + 50)) for n in range(0, 300, 1 + turn % 3))
    index.store.merge()
    assert sum(len(view.segment.pieces) for view in views_of(index)) <= 1.12 * 300
    assert has_no_orphans(index)


def test_merges_group_by_partition_and_a_search_skips_the_small_ones(opener, monkeypatch):
    monkeypatch.setattr(grouping, "LEAST_WEIGHT", 1_000)
    index = opener(shards=1, partitions=1)
    domains = {f"c{size}": range(size) for size in range(1, 201)}
    index.upsert_many(domains.items())
    index.repartition(4)
    bounds = sorted((view.held.lower, view.held.upper) for view in views_of(index))
    assert (bounds, index.stats().moving) == ([(n, n + 49) for n in range(1, 201, 50)], 0)
    reader = opener()
    reader.stats()
    read = []
    for view in views_of(reader):
        postings = view.segment.postings
        spy = lambda *a, view=view, real=postings: read.append(view.held.lower) or real(*a)  # noqa: E731
        monkeypatch.setattr(view.segment, "postings", spy)
    assert scores(reader.search(range(200), 0.6, None)) == brute_force(domains, range(200), 0.6)
    assert sorted(read) == [101, 151]


def test_no_segment_outgrows_its_limits(opener, monkeypatch):
    monkeypatch.setattr(merges, "MOST_PIECES", 40)
    index = opener(shards=1)
    for n in range(200):
        index.upsert(f"c{n}", [n])
    index.store.merge()
    assert 20 < max(len(view.segment.pieces) for view in views_of(index)) <= 40
    assert_holds(index, {f"c{n}": [n] for n in range(200)})


@pytest.mark.parametrize("budget", [0, 300_000])
def test_an_index_larger_than_the_cache_reads_only_the_pages_it_needs(opener, monkeypatch, budget):
    writer = opener(shards=1)
    writer.upsert_many(LARGE.items())
    writer.store.merge()
    index = opener(cache_bytes=budget)
    index.stats()
    calls = recorded_calls(index, monkeypatch)
    for start in range(0, 240_000, 20_000):
        calls.clear()
        query = range(start, start + 5)
        assert scores(index.search(query)) == brute_force(LARGE, query, 0.5)
        assert bytes_in(calls) < 250_000  # Of three million.
        assert index.store.cache.used_bytes <= budget
    assert index.search(id="c9", exact=True) == writer.search(LARGE["c9"], exact=True)
    index.remove("c9", LARGE["c9"][:3])
    assert_holds(index, LARGE | {"c9": LARGE["c9"][3:]})


def test_a_reader_whose_segment_is_merged_away_reads_the_new_one(opener, monkeypatch):
    writer, reader = opener(shards=1), opener()
    writer.upsert_many(LARGE.items())
    writer.store.merge()
    reader.stats()
    look_up, rewrites = reader.store.server.look_up, [LARGE]

    def outrun(lead, commands):
        if b":segment:" in commands[0] and rewrites:
            writer.upsert_many(rewrites.pop().items())
            writer.store.merge()
        return look_up(lead, commands)

    monkeypatch.setattr(reader.store.server, "look_up", outrun)
    assert scores(reader.search(range(5))) == {"c0": 1}
    assert not rewrites


def test_a_reader_believes_nothing_of_writes_that_redis_has_lost(opener):
    index = opener(shards=1)
    [shard] = index.store.shards
    index.upsert_many((f"c{n}", [n, "shared"]) for n in range(20))
    index.store.merge()
    manifest = shard.state()[0]
    index.delete("c3")
    assert index.search(["shared"]).total == 19
    shard.command("HSET", "state", "manifest", manifest)
    assert index.search(["shared"]).total == 20


def test_writers_that_meet_on_one_domain_lose_no_value(opener):
    def write(number):
        index, rng = opener(), random.Random(number)
        for n in range(60):
            index.add("shared", [f"{number}-{n}", f"{number}-{n}-brief"])
            index.remove("shared", [f"{number}-{n}-brief"])
            index.upsert_many((f"c{rng.randrange(9)}", ["same"]) for _ in range(3))

    opener().upsert_many([("shared", range(500)), *((f"c{n}", ["same"]) for n in range(9))])
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(write, range(3)))
    added = [f"{number}-{n}" for number in range(3) for n in range(60)]
    assert_holds(
        opener(), {"shared": [*range(500), *added]} | {f"c{n}": ["same"] for n in range(9)}
    )


def test_a_commit_that_is_sent_twice_counts_once(index, monkeypatch):
    server = index.store.server
    run, repeated = server.run, []

    def twice(script, arguments):
        if script == "commit" and not repeated:
            repeated.append(run(script, arguments))
        return run(script, arguments)

    monkeypatch.setattr(server, "run", twice)
    index.upsert("c", range(100_000))
    assert repeated
    assert_holds(index, {"c": range(100_000)})


def test_the_budget_must_be_a_number_of_bytes(opener):
    with pytest.raises(joinable.InvalidInput, match="cache_bytes"):
        opener(cache_bytes=-1)


def test_segments_that_a_reader_met_and_never_saw_listed_are_freed(opener, monkeypatch):
    monkeypatch.setattr("joinable_index.store.shard._SWEEP_SECONDS", 0)
    writer, reader = opener(shards=1), opener()
    [shard] = reader.store.shards
    for turn in range(20):
        writer.upsert("a", [turn])
        shard.segment(shard.state()[0].split()[-1].decode())  # As a search that was outrun does.
    for turn in range(3):
        writer.upsert("a", [turn])
        writer.store.merge()
        reader.search([turn])
    assert len(shard._segments) < 10
