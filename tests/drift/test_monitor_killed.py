"""A real monitor process is killed in each stage, and the next one carries on."""

import signal
import subprocess
import sys

import pytest

import joinable
from joinable_index.monitor import Monitor
from oracle import assert_holds, brute_force, scores
from pipeline import running
from waiting import eventually

# The real command, with short leases, which dies just after the first call that names a stage.
DOOMED = """
import os, signal, sys
from joinable.cli import main
from joinable_index import upkeep
from joinable_index.store import Server, writer

stage, run = sys.argv.pop(), Server.run
upkeep._LEASE_MS = writer._LEASE_MS = 500

def run_and_die(server, script, arguments):
    reply = run(server, script, arguments)
    if stage == script or stage in arguments:
        os.kill(os.getpid(), signal.SIGKILL)
    return reply

Server.run = run_and_die
main()
"""
STAGES = {
    "leading": "lead",
    "publishing the layout": "relayout",
    "claiming": "claim",
    "staging": "add",
    "committing": "commit",
    "cleaning up": "remove",
    "between batches": "release",
}


@pytest.mark.parametrize("stage", STAGES)
def test_a_killed_monitor_costs_no_answer_and_its_successor_finishes(redis_url, name, stage):
    domains = {f"c{n}": range(50 * n, 50 * n + 140 + n) for n in range(80)}
    with joinable.open(redis_url, name=name, shards=2, partitions=4) as index:
        index.upsert_many(domains.items())
        command = ["-c", DOOMED, "monitor", "--index", redis_url, "--name", name, STAGES[stage]]
        assert subprocess.run([sys.executable, *command], timeout=60).returncode == -signal.SIGKILL
        for values in domains.values():
            assert scores(index.search(values, 0.3)) == brute_force(domains, values, 0.3)
        with running(Monitor(index.store, duty=1)):
            eventually(lambda: (now := index.stats()).drift == 0 and not now.moving)
            eventually(lambda: not any(s.command("HLEN", "leases") for s in index.store.shards))
        assert_holds(index, domains)
