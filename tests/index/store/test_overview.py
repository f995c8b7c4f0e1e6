"""Searching all shards as one: one request for each node, filters, and bundles."""

import random

import numpy as np
import pytest

from joinable_index.store import contents, filters, merges, overview
from joinable_index.store.bundles import Bundle
from joinable_index.store.cache import Cache
from joinable_index.store.segment import Segment
from oracle import brute_force, scores
from segments import views_of


def test_a_filter_passes_every_key_that_it_has_and_few_others():
    rng = np.random.default_rng(0)
    # The keys of a sampled domain are the least hashes.
    own = [rng.integers(0, 2**bits, 100_000, np.uint64) for bits in (64, 50)]
    made = {str(at): filters.filter_of(keys) for at, keys in enumerate(own)}
    lengths = {name: len(words) for name, words in made.items()} | {"without": 0}
    probed = filters.FilterCache(Cache()).filters(lengths, made.get)
    for at, keys in enumerate(own):
        assert probed.promising(keys, len(keys)) == [at, 2]
    absent = rng.integers(0, 2**50, 10_000, np.uint64)
    assert probed.promising(absent, 500) == [2]


def many_segments(opener, monkeypatch):
    monkeypatch.setattr(merges, "MOST_PIECES", 20)
    writer = opener(shards=2)
    domains = {f"c{n}": range(1_200 * n, 1_200 * n + 2_000) for n in range(240)}
    for start in range(0, 240, 40):
        writer.upsert_many(list(domains.items())[start : start + 40])
    writer.store.merge()
    return domains


@pytest.mark.parametrize("budget", [2**30, 2_000_000, 300_000, 0])
def test_filters_spare_segments_and_lose_no_match(opener, monkeypatch, budget):
    monkeypatch.setattr(contents, "_FEWEST_FILTERED_PIECES", 1)
    monkeypatch.setattr(contents, "_FEWEST_FILTERED_PAGES", 1)
    domains, probed, real = many_segments(opener, monkeypatch), [], Segment.postings
    monkeypatch.setattr(Segment, "postings", lambda *a: probed.append(a[0].name) or real(*a))
    index = opener(cache_bytes=budget)
    assert len(views_of(index)) >= 12
    for start in range(0, 280_000, 25_000):
        probed.clear()
        query = range(start, start + 40)
        assert scores(index.search(query)) == brute_force(domains, query, 0.5)
        assert len(probed) <= 2 or budget < 2_000_000
        assert index.store.cache.used_bytes <= budget
    assert not index.check().problems


def test_bundles_give_the_answers_of_plain_sets_while_domains_change(opener, monkeypatch):
    monkeypatch.setattr(overview, "_SEARCHES_BETWEEN_BUNDLING", 3)
    monkeypatch.setattr(overview, "_RESTS_PER_BUNDLING", 0)
    rng, writer, reader = random.Random(0), opener(shards=24), opener()
    domains = {f"c{n}": set(rng.sample(range(400), 60)) for n in range(200)}
    writer.upsert_many(domains.items())
    bundled = 0
    for _ in range(150):
        id, values = rng.choice(sorted(domains)), set(rng.sample(range(400), 8))
        if (verb := rng.choice(["upsert", "add", "remove", "delete"])) == "delete":
            writer.delete(id)
            del domains[id]
        else:
            getattr(writer, verb)(id, values)
            old = domains[id]
            domains[id] = {"upsert": values, "add": old | values, "remove": old - values}[verb]
        query = [*values, *rng.sample(range(400), 4)]
        assert scores(reader.search(query, 0.3, None)) == brute_force(domains, query, 0.3)
        reader.store.cache.wait()
        bundled += reader.store.overviews.read(lambda one: isinstance(one.views[0].segment, Bundle))
    assert bundled > 100


def test_a_search_sends_one_packet_to_each_node(opener, monkeypatch):
    import redis

    index, packets = opener(shards=64), []
    index.upsert_many((f"c{n}", [n, "shared"]) for n in range(300))
    index.store.merge()
    index.search(["shared"])
    kind = redis.connection.AbstractConnection
    real = kind.send_packed_command
    monkeypatch.setattr(
        kind, "send_packed_command", lambda *a, **k: packets.append(a) or real(*a, **k)
    )
    assert index.search(["shared"], limit=None).total == 300
    assert len(packets) == index.store.server.primaries
