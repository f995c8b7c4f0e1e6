"""How costs grow, on generated domains: python benchmarks/growth.py [PART...]"""

import argparse
import random
from collections import Counter
from functools import partial
from unittest.mock import patch

from joinable_query.planner import Plan
from lakes import generated
from timing import embedded, memory_bytes, p50, p99, timed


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
    with embedded() as (index, client):
        index.upsert_many(generated(0, 5_000))
        client.config_set("slowlog-log-slower-than", 1_000, "slowlog-max-len", 100_000)
        client.slowlog_reset()
        times = {(form, write): [] for form in ("values", "signature") for write in (0, 10_000)}
        for turn in range(6):
            form = ("values", "signature")[turn % 2]
            for shift in (0, 10_000):
                values = words(2_000_000 * turn + shift, 2_000_000 * turn + shift + 1_000_000)
                given = values if form == "values" else index.sign(values)
                times[form, shift].append(timed(index.upsert, f"huge {turn}", given)[0])
        for form in ("values", "signature"):
            insert, change = p50(times[form, 0]), p50(times[form, 10_000])
            print(f"as {form}: insert {insert:,.0f} ms, change 1% {change:,.0f} ms", end="")
            print(f" ({insert / change:.1f} times faster)")
        longest = max(entry["duration"] for entry in client.slowlog_get(100_000)) / 1_000
        print(f"longest Redis call: {longest:.1f} ms")
        for size in (10_000, 100_000, 1_000_000):
            hashing, signature = timed(index.sign, words(10_000, 10_000 + size))
            times = [timed(index.search, signature)[0] for _ in range(200)]
            print(f"query of {size:,}: p50 {p50(times):.2f} ms, after {hashing:.0f} ms of signing")


def bands(count=26_000, size=1_000, universe=24_000):
    """Equally large domains from one small universe, so that every value bucket is hot."""
    rng = random.Random(0)
    known = words(0, universe)
    lake = {f"d{number}": rng.sample(known, size) for number in range(count)}
    with embedded() as (index, _):
        index.upsert_many(lake.items())
        for threshold in (0.5, 0.6, 0.7, 0.75, 0.8, 0.9):
            search = partial(index.search, threshold=threshold, explain=True)
            picks, planned, plain, found = Counter(), [], [], 0
            for id in rng.sample(sorted(lake), 50):
                # It shares just enough with its source to match.
                kept = rng.sample(lake[id], round(threshold * size))
                query = kept + rng.sample(sorted({*known} - {*lake[id]}), size - len(kept))
                took, result = timed(search, query)
                planned.append(took)
                found += id in {hit.id for hit in result.hits}
                picks.update(f"r={step.r}" for step in result.plan if step.method != "skip")
                with patch.object(Plan, "wide_bands", return_value=None):
                    plain.append(timed(search, query)[0])
            print(
                f"t={threshold}: {dict(picks)}, found {found}/50, p50 {p50(planned):.2f} ms "
                f"(p99 {p99(planned):.2f}); without wide bands {p50(plain):.2f} ms"
            )


def main():
    parts = {part.__name__: part for part in (huge, bands, domains)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
