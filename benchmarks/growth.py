"""How costs grow, on generated domains: python benchmarks/growth.py [PART...]"""

import argparse
import random
from collections import Counter

from lakes import generated
from timing import embedded, longest_call, memory_bytes, p50, timed


def words(start, stop):
    return [f"value {number}" for number in range(start, stop)]


def domains(small=100_000, large=1_000_000):
    """The same writes and queries on two indexes, in turn."""
    with embedded() as (few, _), embedded() as (many, client):
        for index, count in ((few, small), (many, large)):
            index.upsert_many(generated(0, 10_000))
            index.repartition()
            index.upsert_many(generated(10_000, count))
        print(f"{memory_bytes(client) / large:,.0f} bytes a domain at {large:,} domains")
        fresh, known = list(generated(large, large + 12_000)), list(generated(0, 2_000))
        works = {
            "one write": [lambda index, d=d: index.upsert(*d) for d in fresh[:2_000]],
            "500 writes": [
                lambda index, at=at: index.upsert_many(fresh[at : at + 500])
                for at in range(2_000, 12_000, 500)
            ],
            "a query": [lambda index, v=values: index.search(v) for _, values in known],
        }
        for name, calls in works.items():
            times = [[timed(call, index)[0] for index in (few, many)] for call in calls]
            before, after = map(p50, zip(*times, strict=True))
            print(f"{name}: p50 {before:.2f} ms at {small:,}, {after:.2f} ms at {large:,}", end="")
            print(f" ({after / before:.2f} times)", flush=True)


def huge():
    """Writing, changing and searching with a million values."""
    with embedded(keep=2_000_000) as (index, client), longest_call(client):
        index.upsert_many(generated(0, 5_000))
        for size in (1_000, 1_000_000):
            inserted, _ = timed(index.upsert, "changed", words(0, size))
            replaced, _ = timed(index.upsert, "changed", words(0, size))
            added, removed = (
                [timed(verb, "changed", words(-at - 10, -at))[0] for at in range(0, 400, 10)]
                for verb in (index.add, index.remove)
            )
            print(
                f"{size:,} values: upsert {min(inserted, replaced):,.1f} ms; of ten values, "
                f"add {p50(added):.2f} ms and remove {p50(removed):.2f} ms"
            )
        for size in (10_000, 100_000, 1_000_000):
            hashing, signature = timed(index.sign, words(10_000, 10_000 + size))
            times = [timed(index.search, signature)[0] for _ in range(200)]
            print(f"query of {size:,}: p50 {p50(times):.2f} ms, after {hashing:.0f} ms of signing")


def sure_bands(jaccard):
    """The widest and then fewest bands that find such a match 995 times in 1,000."""
    choices = ((b, r) for r in (4, 2) for b in range(1, 128 // r + 1))
    return next((b, r) for b, r in choices if 1 - (1 - jaccard**r) ** b >= 0.995)


def bands(count=26_000, size=1_000, universe=24_000):
    """The best case for wide bands: equally large domains in which every value is common."""
    rng = random.Random(0)
    known = words(0, universe)
    lake = {f"d{number}": rng.sample(known, size) for number in range(count)}
    with embedded() as (index, _):
        index.upsert_many(lake.items())
        index.repartition()
        took, _ = timed(index.search, lake["d0"], method="minhash")
        print(f"the first search by bands makes them, in {took / 1_000:.1f} s")
        for threshold in (0.5, 0.7, 0.9):
            times, found = {"auto": [], "minhash": []}, Counter()
            chosen = {"auto": None, "minhash": sure_bands(threshold / (2 - threshold))}
            for id in rng.sample(sorted(lake), 100):
                # It shares just enough with its source to match.
                kept = rng.sample(lake[id], round(threshold * size))
                query = kept + rng.sample(sorted({*known} - {*lake[id]}), size - len(kept))
                for method, own in times.items():
                    took, result = timed(
                        index.search, query, threshold, method=method, bands=chosen[method]
                    )
                    own.append(took)
                    found[method] += id in {hit.id for hit in result.hits}
            for method, own in times.items():
                way = chosen[method] or "value buckets"
                print(f"t={threshold} {way}: p50 {p50(own):.2f} ms, found {found[method]}/100")


def main():
    parts = {part.__name__: part for part in (huge, bands, domains)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
