"""Ten copies of a lake in one index: python benchmarks/tenfold.py LAKE

Either each copy has values of its own, so that answers stay as they are, or all have the same, so
that answers grow tenfold too. Queries ask for the best 100.
"""

import argparse
import gc

from lakes import LAKE_HELP, read_lake, some_ids
from timing import embedded, longest_call, memory_bytes, p50, p99, timed

COPIES = 10


def grow(lake, *, shared):
    def copy(number):
        mark = "" if shared else f" {number}"
        return {f"{number}/{id}": [v + mark for v in values] for id, values in lake.items()}

    def load(domains):
        index.upsert_many(domains.items())
        index.repartition()

    first, seconds = copy(0), 0
    queries = [first[id] for id in some_ids(first, 500)]
    with embedded() as (index, client), longest_call(client):
        for number in range(COPIES):
            domains = copy(number)
            gc.freeze()
            seconds += timed(load, domains)[0] / 1_000
            if number in (0, COPIES - 1):
                times = [timed(index.search, values)[0] for values in 2 * queries]
                print(
                    f"{number + 1} of {'shared' if shared else 'own'} values: {seconds:.1f} s, "
                    f"{memory_bytes(client) / 1e6:,.0f} MB, "
                    f"query p50 {p50(times):.2f} ms, p99 {p99(times):.1f} ms",
                    flush=True,
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help=LAKE_HELP)
    lake = read_lake(parser.parse_args().lake)
    for shared in (False, True):
        grow(lake, shared=shared)


if __name__ == "__main__":
    main()
