"""Searches and memory while the index is written to: python benchmarks/churn.py LAKE [PART...]"""

import argparse
import gc
import multiprocessing
import tempfile
from itertools import cycle

import redis

import joinable
from joinable.local import LocalRedis
from lakes import LAKE_HELP, generated, read_lake, some_ids
from timing import embedded, longest_call, memory_bytes, p50, p99, timed


def write_without_rest(url, lake, started, stop, written):
    """Replaces the domains of a second copy of the lake, over and over."""

    def domains():
        for id, values in cycle(lake.items()):
            if stop.is_set():
                return
            written.value += 1
            yield f"copy of {id}", values

    gc.freeze()
    with joinable.open(url) as index:
        started.set()
        index.upsert_many(domains())


def busy(lake, rounds=10):
    """One process searches while another writes. Both copies of the lake are there throughout."""
    queries = rounds * [lake[id] for id in some_ids(lake, 500)]
    spawn = multiprocessing.get_context("spawn")
    started, stop, written = spawn.Event(), spawn.Event(), spawn.RawValue("q")
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalRedis(folder) as server,
        joinable.open(server.url) as index,
        redis.Redis.from_url(server.url) as client,
    ):
        index.upsert_many(lake.items())
        index.upsert_many((f"copy of {id}", values) for id, values in lake.items())
        index.repartition()
        idle = [timed(index.search, values)[0] for values in queries]
        arguments = server.url, lake, started, stop, written
        writer = spawn.Process(target=write_without_rest, args=arguments)
        with longest_call(client):
            writer.start()
            started.wait()
            took, during = timed(lambda: [timed(index.search, v)[0] for v in queries])
            stop.set()
            writer.join()
    print(f"idle: p50 {p50(idle):.2f} ms, p99 {p99(idle):.2f} ms")
    print(
        f"while {1_000 * written.value / took:,.0f} domains are written a second: "
        f"p50 {p50(during):.2f} ms, p99 {p99(during):.2f} ms ({p99(during) / p99(idle):.2f} times)"
    )


def write_and_merge(index, domains):
    """Waits for the merges that the writer starts by itself, and asks for no others."""
    index.upsert_many(domains)
    for merger in index.store.mergers:
        merger.wait()


def level(_, count=100_000, steps=5, replacements=10):
    """Generated domains are written one by one, and then all are replaced, again and again."""
    domains, step = list(generated(0, count)), count // steps

    def report(moment, write_ms, stored):
        times = [timed(index.search, values)[0] for _, values in stored[:: len(stored) // 1_000]]
        print(
            f"{moment}: {write_ms:.3f} ms a write, query p50 {p50(times):.2f} ms, "
            f"{memory_bytes(client) / len(stored):,.0f} bytes a domain",
            flush=True,
        )

    with embedded() as (index, client), longest_call(client):
        for stop in range(step, count + 1, step):
            times = [timed(index.upsert, *domain)[0] for domain in domains[stop - step : stop]]
            report(f"{stop:,} single writes", sum(times) / step, domains[:stop])
        for turn in range(1, replacements + 1):
            domains = list(generated(0, count, seed=turn))
            took, _ = timed(write_and_merge, index, domains)
            report(f"replacement {turn}", took / count, domains)


def replaced(lake, replacements=10):
    """Each domain of the lake gets other values, again and again."""
    ids, queries = list(lake), [lake[id] for id in some_ids(lake, 500)]
    with embedded() as (index, client), longest_call(client):
        for turn in range(replacements + 1):
            pairs = zip(ids[turn:] + ids[:turn], lake.values(), strict=True)
            took, _ = timed(write_and_merge, index, pairs)
            used = memory_bytes(client) / sum(map(len, lake.values()))
            times = [timed(index.search, values)[0] for values in queries]
            print(
                f"replacement {turn}: {took / 1_000:.1f} s, query p50 {p50(times):.2f} ms, "
                f"{used:.1f} bytes a value",
                flush=True,
            )


def main():
    parts = {part.__name__: part for part in (busy, level, replaced)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help=LAKE_HELP)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    arguments = parser.parse_args()
    lake = read_lake(arguments.lake)
    gc.freeze()  # The collector's sweeps of the lake itself are no cost of the index.
    for name in arguments.parts:
        parts[name](lake)


if __name__ == "__main__":
    main()
