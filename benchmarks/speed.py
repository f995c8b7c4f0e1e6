"""Speed, memory and accuracy beside the peers: python benchmarks/speed.py LAKE

Every clock starts at a list of strings, so it covers hashing. Each query goes to every contender in
turn, in shuffled order, and all must return every match.
"""

import argparse
import gc
import random
import resource
import tempfile
from contextlib import ExitStack
from functools import partial

import peers
from earlier import EARLIER_HELP, earlier_index
from joinable.local import LocalRedis
from lakes import LAKE_HELP, accuracy, read_lake, some_ids, true_matches, true_overlaps
from timing import embedded, memory_bytes, p50, p99, timed

THRESHOLD = 0.5


def ours(stack, lake, profile):
    """Build on an embedded server; return the build's milliseconds and a timed search."""
    index, client = stack.enter_context(embedded(profile=profile))
    built, _ = timed(index.upsert_many, lake.items())
    balanced, _ = timed(index.repartition)
    used, values = memory_bytes(client), sum(map(len, lake.values()))
    print(
        f"{profile}: {used / values:.1f} B a value, {used / len(lake) / 1_000:.2f} kB a domain; "
        f"a full repartition afterwards took {balanced / 1_000:.1f} s",
        flush=True,
    )
    return built, partial(timed, lambda values: matches(index, values))


def matches(index, values):
    return {hit.id for hit in index.search(values, THRESHOLD, None).hits}


def of_peer(build, *arguments):
    built, search = timed(build, *arguments)
    return built, partial(timed, search)


def race(contenders, lake, queries):
    """The first contender is the one that the others are compared with."""
    overlaps = true_overlaps(lake, some_ids(lake, queries))
    gc.collect()
    gc.freeze()  # Otherwise every contender would pay for sweeping the peers' millions of objects.
    rng, runs = random.Random(0), {name: [] for name in contenders}
    for id in overlaps:
        for name in rng.sample(list(contenders), len(contenders)):
            took, found = contenders[name][1](lake[id])
            runs[name].append((took, found - {id}, true_matches(lake, id, overlaps, THRESHOLD)))
    first = None
    for name, run in runs.items():
        times = [took for took, _, _ in run]
        figures = (contenders[name][0], p50(times), p99(times))
        first = first or figures
        precision, recall, _ = accuracy((found, true) for _, found, true in run)
        ratios = " / ".join(f"{a / b:.2f}" for a, b in zip(figures, first, strict=True))
        print(
            f"{name:22} {1_000 * len(lake) / figures[0]:7,.0f} a second p50 {figures[1]:6.2f} ms  "
            f"p99 {figures[2]:7.2f} ms  precision {precision:.4f}  recall {recall:.4f}  "
            f"time against ours (build / p50 / p99) {ratios}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help=LAKE_HELP)
    parser.add_argument("--queries", type=int, default=500)
    parser.add_argument("--sample", type=int, default=100, help="domains for datasketch on Redis")
    parser.add_argument("--earlier", help=EARLIER_HELP)
    arguments = parser.parse_args()
    lake = read_lake(arguments.lake)
    print(f"{len(lake):,} domains, {sum(map(len, lake.values())):,} values")
    with ExitStack() as stack:
        contenders = {profile: ours(stack, lake, profile) for profile in ("default", "compact")}
        for peer in (peers.duckdb_join, peers.set_similarity_search, peers.datasketch):
            gc.freeze()
            contenders[peer.__name__] = of_peer(peer, lake, THRESHOLD)
        if commit := arguments.earlier:
            built, used, search = stack.enter_context(earlier_index(commit, lake, THRESHOLD))
            print(f"{commit}: {used / sum(map(len, lake.values())):.1f} B a value")
            contenders[commit] = built, search
        # A machine's speed wanders, so ours is built before and after the peers, and averaged.
        gc.freeze()
        with embedded() as (index, _):
            first, again = contenders["default"][0], timed(index.upsert_many, lake.items())[0]
        print(f"default was built in {first / 1_000:.1f} s and in {again / 1_000:.1f} s")
        contenders["default"] = (first + again) / 2, contenders["default"][1]
        race(contenders, lake, arguments.queries)
    sample = {id: lake[id] for id in some_ids(lake, arguments.sample)}
    print(f"On a sample of {len(sample):,} domains:")
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65_536), most_files))
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        server = stack.enter_context(LocalRedis(folder, arguments=["--maxclients", "60000"]))
        contenders = {
            "default": ours(stack, sample, "default"),
            "datasketch on Redis": of_peer(
                peers.datasketch_on_redis, sample, THRESHOLD, server.port
            ),
        }
        race(contenders, sample, 100)


if __name__ == "__main__":
    main()
