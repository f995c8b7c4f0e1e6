"""A real monitor process is killed in each stage, and the next one carries on."""

import pytest

import joinable
from joinable_index.operations.monitor import Monitor
from joinable_index.store import grouping
from oracle import assert_holds, brute_force, scores
from pipeline import running
from segments import has_no_orphans, kill_at, views_of
from waiting import eventually

LEAST_WEIGHT = 1_000
MONITOR = f"grouping.LEAST_WEIGHT = {LEAST_WEIGHT}\nfrom joinable.cli import main\nmain()"
STAGES = ["after lead 1", "after relayout 2", "after relayout 5", "after claim 1", "after commit 1"]


@pytest.mark.parametrize("stage", STAGES)
def test_a_killed_monitor_costs_no_answer_and_its_successor_finishes(
    redis_url, name, stage, monkeypatch
):
    monkeypatch.setattr(grouping, "LEAST_WEIGHT", LEAST_WEIGHT)
    domains = {f"c{n}": range(50 * n, 50 * n + 140 + n) for n in range(80)}
    with joinable.open(redis_url, name=name, shards=2, partitions=4) as index:
        index.upsert_many(domains.items())
        index.store.merge()
        kill_at(stage, MONITOR, "monitor", "--index", redis_url, "--name", name)
        for values in domains.values():
            assert scores(index.search(values, 0.3)) == brute_force(domains, values, 0.3)
        with running(Monitor(index.store, duty=1)):
            eventually(lambda: (now := index.stats()).drift == 0 and not now.moving)
        assert len(views_of(index)) == 8
        assert has_no_orphans(index)
        assert_holds(index, domains)
