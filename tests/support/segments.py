"""An index's segments, and processes that die at a chosen call to Redis."""

import signal
import subprocess
import sys

# Runs the rest with short leases, and dies just before or after the nth run of a script.
_DOOMED = """
import os, signal, sys
from joinable_index.operations import lease
from joinable_index.store import Server, commit, grouping, merges

when, wanted, nth = sys.argv.pop().split()
run, left = Server.run, [int(nth)]
lease._LEASE_MS = merges.LEASE_MS = commit.STAGED_MS = 1_000

def run_and_die(server, script, arguments):
    left[0] -= wanted == script or wanted in arguments
    if when == "before" and left[0] <= 0:
        os.kill(os.getpid(), signal.SIGKILL)
    reply = run(server, script, arguments)
    if left[0] <= 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return reply

Server.run = run_and_die
"""


def kill_at(stage, code, *arguments):
    """`stage` is like "after commit 2". It names a script, or one of a script's arguments."""
    command = [sys.executable, "-c", _DOOMED + code, *map(str, arguments), stage]
    assert subprocess.run(command, timeout=90).returncode == -signal.SIGKILL


def views_of(index):
    return [view for shard in index.store.shards for view in shard.read(lambda s: s).views]


def stored_segments(index):
    """The names of the segments' keys, whether or not a manifest lists them."""
    pieces = (p for shard in index.store.shards for p in shard.server.keys_under(shard.prefix))
    keys = (key.decode().partition("}:")[2] for piece in pieces for key in piece)
    return {key.removeprefix("segment:") for key in keys if key.startswith("segment:")}


def has_no_orphans(index):
    return stored_segments(index) == {view.segment.name for view in views_of(index)}
