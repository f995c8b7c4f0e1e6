"""What an online repartition costs and gains: python benchmarks/repartitioning.py LAKE

The layout is fitted to the smallest fifth of the lake. The other four fifths are then written, and
a monitor process repartitions while searches go on, one after another.
"""

import argparse
import subprocess
import sys
import tempfile
from itertools import cycle

import numpy as np
import redis

import joinable
from joinable.local import LocalRedis
from lakes import LAKE_HELP, read_lake, some_ids
from timing import timed


def describe(moment, milliseconds, more=""):
    p50, p99 = np.percentile(milliseconds, [50, 99])
    print(f"{moment:7} p50 {p50:.2f} ms  p99 {p99:.2f} ms  {more}", flush=True)
    return p99


def quiet(moment, index, queries):
    plans = [index.search(values, explain=True).plan for values in queries]
    entries, candidates = (
        np.mean([sum(getattr(step, field) for step in plan) for plan in plans])
        for field in ("entries", "candidates")
    )
    more = f"drift {index.stats().drift:.2f}  entries {entries:,.0f}  candidates {candidates:.1f}"
    return describe(moment, [timed(index.search, values)[0] for values in 5 * queries], more)


def while_moving(index, server, queries):
    answers = [index.search(values, exact=True) for values in queries]
    monitor = subprocess.Popen([sys.executable, "-m", "joinable", "monitor", "--index", server.url])
    try:
        milliseconds, wrong = [], 0
        for turn, (values, answer) in enumerate(cycle(zip(queries, answers, strict=True))):
            took, result = timed(index.search, values)
            milliseconds.append(took)
            wrong += len(values) <= 1_024 and result != answer
            if turn % 200 == 0 and (now := index.stats()).repartitions > 1 and not now.moving:
                return describe("during", milliseconds, f"{wrong} wrong of {turn:,} answers")
    finally:
        monitor.terminate()
        monitor.wait()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help=LAKE_HELP)
    parser.add_argument("--profile", default="default")
    parser.add_argument("--domains", type=int, default=10**9, help="use a sample of the lake")
    arguments = parser.parse_args()
    lake = read_lake(arguments.lake)
    lake = {id: lake[id] for id in some_ids(lake, arguments.domains)}
    queries = [lake[id] for id in some_ids(lake, 500)]
    by_size = sorted(lake.items(), key=lambda item: len(item[1]))
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalRedis(folder) as server,
        joinable.open(server.url, profile=arguments.profile) as index,
        redis.Redis.from_url(server.url) as client,
    ):
        index.upsert_many(by_size[: len(lake) // 5])
        index.repartition()
        index.upsert_many(by_size[len(lake) // 5 :])
        before = quiet("before", index, queries)
        during = while_moving(index, server, queries)
        after = quiet("after", index, queries)
        memory = client.info("memory")
        for count in (32, 2):
            took, _ = timed(index.repartition, count)
            print(f"a repartition to {count} partitions took {took / 1_000:.1f} s")
    print(f"p99 during over the lower quiet p99: {during / min(before, after):.2f}")
    print(f"peak memory over final: {memory['used_memory_peak'] / memory['used_memory']:.2f}")


if __name__ == "__main__":
    main()
