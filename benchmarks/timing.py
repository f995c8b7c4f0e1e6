"""Clocks and gauges that the benchmarks share."""

import tempfile
import time
from contextlib import contextmanager

import numpy as np
import redis

import joinable
from joinable.local import EmbeddedServer


def timed(action, *arguments, **settings):
    """The milliseconds that a call takes, and what it returns."""
    started = time.perf_counter()
    result = action(*arguments, **settings)
    return 1_000 * (time.perf_counter() - started), result


def p50(milliseconds):
    return float(np.median(milliseconds))


def p99(milliseconds):
    return float(np.percentile(milliseconds, 99))


@contextmanager
def embedded(**settings):
    """A new index in a folder, and a plain client of its server."""
    with (
        tempfile.TemporaryDirectory() as folder,
        joinable.open(folder, **settings) as index,
        EmbeddedServer(folder) as server,
        redis.Redis.from_url(server.url) as client,
    ):
        yield index, client
        client.flushall()  # Nothing needs to be balanced or saved.
        client.config_set("appendonly", "no")


def memory_bytes(client):
    """All that the server has allocated, once it has finished resizing its tables."""
    time.sleep(1)
    return client.info("memory")["used_memory"]


@contextmanager
def longest_call(client):
    """Prints how long the server was busy with its slowest calls meanwhile, from 5 ms up."""
    client.config_set("slowlog-log-slower-than", 5_000, "slowlog-max-len", 10_000)
    client.slowlog_reset()
    yield
    times = [entry["duration"] / 1_000 for entry in client.slowlog_get(100_000)]
    over = sum(took > 25 for took in times)
    print(f"longest Redis call: {max(times, default=5):.1f} ms; {over} over 25 ms", flush=True)
