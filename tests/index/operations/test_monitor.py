import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import joinable
from joinable.local import LocalRedis
from joinable_index.operations import maintenance
from joinable_index.operations.maintenance import Maintenance
from joinable_index.operations.monitor import Monitor
from joinable_index.store import changes
from oracle import assert_holds, brute_force, scores
from pipeline import running
from waiting import eventually


def columns(stem, count, least, most):
    rng = random.Random(stem)
    for number in range(count):
        start = rng.randrange(2_000)
        yield f"{stem}{number}", range(start, start + rng.randint(least, most))


def balance(index):
    Maintenance(index.store).balance(lambda: True, quiet=True)
    return index.stats()


def test_monitors_bring_drift_down_by_themselves_with_no_wrong_answer_meanwhile(index):
    small, large = dict(columns("small", 200, 5, 60)), dict(columns("large", 800, 100, 300))
    index.upsert_many(small.items())
    index.repartition()
    index.upsert_many(large.items())
    assert index.stats().drift > 1
    domains, done = small | large, threading.Event()
    truths = {id: brute_force(domains, domains[id], 0.5) for id in [*small][:5] + [*large][:5]}

    def search_all_along():
        rounds = 0
        while rounds < 2 or not done.is_set():
            for id, truth in truths.items():
                assert scores(index.search(domains[id], 0.5, None)) == truth
            rounds += 1
        return rounds

    with ThreadPoolExecutor(1) as thread:
        reader = thread.submit(search_all_along)
        try:
            with running(Monitor(index.store, duty=0.9)), running(Monitor(index.store, duty=0.9)):
                eventually(lambda: (now := index.stats()).drift <= 0.15 and not now.moving, 120)
        finally:
            done.set()
        assert reader.result() > 1
    assert index.stats().repartitions == 2  # The one asked for above, and one by the monitors.
    assert_holds(index, domains)


@pytest.mark.parametrize(("count", "least", "most"), [(400, 20, 20), (70, 10, 14)])
def test_one_size_or_a_tiny_index_sets_off_no_repartition(index, count, least, most):
    index.upsert_many(columns("c", count, least, most))
    stats = balance(index)
    assert stats.drift > 1
    assert stats.repartitions == 0


def test_sizes_that_swing_back_are_not_followed_at_once(index):
    for least in (10, 300, 10):
        index.upsert_many(columns("c", 200, least, least + 40))
        balance(index)
    assert index.stats().repartitions == 1


def test_only_one_holds_the_lease_until_it_resigns(index):
    first, second = Maintenance(index.store), Maintenance(index.store)
    assert (first.lead(), second.lead(), first.lead()) == (True, False, True)
    first.resign()
    eventually(second.lead, 1)


def test_a_dry_run_changes_nothing_and_foretells_the_moves(index):
    index.upsert_many(columns("c", 300, 5, 200))
    before = index.stats()
    plan = index.repartition(6, dry_run=True)
    assert index.stats() == before
    assert index.repartition(6) == plan
    assert 0 < plan.moved < 300
    assert index.repartition().moved == 0


def test_the_partitioner_and_the_count_can_change_and_are_remembered(index):
    domains = dict(columns("c", 200, 5, 250))
    index.upsert_many(domains.items())
    for count in (40, 3):
        index.repartition(count, partitioner="equal-fp")
        index.repartition()
        stats = index.stats()
        assert (len(stats.partitions), stats.partitioner) == (count, "equal-fp")
    assert stats.partitions[0].domains < stats.partitions[-1].domains
    assert_holds(index, domains)
    with pytest.raises(joinable.InvalidInput, match="Choose equi-depth or equal-fp"):
        index.repartition(partitioner="random")


def test_an_embedded_index_stays_balanced_with_no_monitor(tmp_path):
    with joinable.open(tmp_path) as index:
        index.upsert_many(columns("small", 200, 5, 60))
        for id, values in columns("large", 800, 100, 200):
            index.upsert(id, values)
    with joinable.open(tmp_path) as index:
        assert index.stats().drift <= 0.15
        assert index.check().problems == []


def test_domains_end_with_their_lifetime_unless_refreshed_and_free_their_memory(index, monkeypatch):
    start_ms = changes.now_ms()

    def wind_to(seconds):
        for module in (
            "joinable_index.store.changes",
            maintenance.__name__,
            "joinable_query.search.scoring",
        ):
            monkeypatch.setattr(f"{module}.now_ms", lambda: start_ms + 1_000 * seconds)

    domains = {f"c{number}": ["shared", number] for number in range(100)}
    refreshed = dict(list(domains.items())[:10])
    index.upsert_many(domains.items(), ttl=60)
    wind_to(50)
    index.upsert_many(refreshed.items(), ttl=60)
    assert index.search(["shared"]).total == 100
    wind_to(70)
    assert set(scores(index.search(["shared"]))) == set(refreshed)
    assert_holds(index, refreshed)
    assert sum(shard.command("HLEN", "entries") for shard in index.store.shards) == 10


def test_the_monitor_removes_what_has_expired(index):
    index.upsert("brief", [1], ttl=0.2)
    with running(Monitor(index.store)):
        eventually(lambda: not index.store.histogram().domains.sum())
    assert index.check().problems == []


def test_a_redis_that_may_evict_is_warned_of(tmp_path, caplog):
    with (
        LocalRedis(tmp_path, arguments=["--maxmemory-policy", "allkeys-lru"]) as server,
        joinable.open(server.url) as index,
    ):
        assert "allkeys-lru" in caplog.text
        assert "noeviction" in index.stats().warnings[0]
