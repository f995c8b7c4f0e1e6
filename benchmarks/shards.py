"""What shards cost a search on one server: python benchmarks/shards.py LAKE"""

import argparse
import gc
from contextlib import ExitStack

import joinable
from lakes import LAKE_HELP, read_lake, some_ids
from timing import embedded, p50, p99, timed

SHARDS = (1, 16, 64)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help=LAKE_HELP)
    lake = read_lake(parser.parse_args().lake)
    gc.freeze()
    queries = [lake[id] for id in some_ids(lake, 500)]
    with ExitStack() as stack:
        indexes = []
        for shards in SHARDS:
            writer, client = stack.enter_context(embedded(shards=shards))
            writer.upsert_many(lake.items())
            writer.repartition()
            path = client.connection_pool.connection_kwargs["path"]
            indexes.append(stack.enter_context(joinable.open(f"unix://{path}")))
        for name in ("first pass", "second pass"):
            runs = [[timed(index.search, query) for index in indexes] for query in queries]
            same = sum(len({tuple(hit.id for hit in r.hits) for _, r in run}) == 1 for run in runs)
            print(f"{name}: {same} of {len(runs)} answers are the same on each")
            times = list(zip(*([took for took, _ in run] for run in runs), strict=True))
            for shards, own in zip(SHARDS, times, strict=True):
                ratio = p50(own) / p50(times[0])
                print(f"  {shards}: p50 {p50(own):.2f} ms ({ratio:.2f} times), p99 {p99(own):.1f}")


if __name__ == "__main__":
    main()
