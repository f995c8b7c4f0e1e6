"""The figures of links to a key of 20 million values, and two ways to keep such a key.

python benchmarks/big_keys.py
"""

import numpy as np
import pyarrow as pa

from joinable_index.arrays import mix
from timing import embedded, memory_bytes, timed

PARENT_VALUES = 20_000_000


def children(draw):
    """Each child's cells by its name. The parent has the numbers below `PARENT_VALUES`."""
    for size in (5, 50, 5_000, 200_000, 2_000_000):
        yield f"sound_{size}", draw.choice(PARENT_VALUES, size, replace=False).repeat(2)
    values = draw.choice(PARENT_VALUES, 200_000, replace=False)
    yield "three_orphans", np.append(values[3:], PARENT_VALUES + np.arange(3)).repeat(2)
    for trial in range(10):
        values = draw.choice(PARENT_VALUES, 100_000, replace=False)
        values[draw.random(len(values)) < 0.25] += PARENT_VALUES
        weights = 1 / np.arange(1, len(values) + 1) ** (trial % 2)
        name = f"{'skewed' if trial % 2 else 'even'}_{trial}"
        yield name, draw.choice(values, 1_000_000, p=weights / weights.sum())


def main():
    draw = np.random.default_rng(0)
    tables = dict(children(draw))
    with embedded() as (index, client):
        before = memory_bytes(client)
        index.index({"customers": pa.table({"id": np.arange(PARENT_VALUES)})})
        print(f"all hashes: {(memory_bytes(client) - before) / PARENT_VALUES:.1f} bytes a value")
        index.index({name: pa.table({"customer_id": cells}) for name, cells in tables.items()})
        took, links = timed(index.relationships)
    print(f"relationships: {took / 1_000:.1f} s")
    found = {link.child: link for link in links if link.parent == "customers"}
    for name, cells in tables.items():
        orphans, rows = (
            len(np.unique(cells[cells >= PARENT_VALUES])),
            np.mean(cells < PARENT_VALUES),
        )
        if link := found.get(name):
            print(
                f"{name}: {link.orphans:,} orphans of {orphans:,}, exact {link.exact}, "
                f"row coverage off by {abs(link.row_coverage - rows):.4f}"
            )
        else:
            print(f"{name}: no link")
    for bits in (10, 20):
        print(
            f"a Bloom filter of {bits / 8} bytes a value hides {bloom_misses(bits):.3%} of orphans"
        )


def bloom_misses(bits_a_value, values=2_000_000):
    """The share of strangers that a filter with the best number of probes lets through."""
    bits, seeming = np.zeros(bits_a_value * values, bool), np.ones(values, bool)
    held, strangers = np.split(np.arange(2 * values, dtype=np.uint64) << np.uint64(8), 2)
    probes = range(round(0.69 * bits_a_value))
    for probe in probes:
        bits[mix(held + np.uint64(probe)) % len(bits)] = True
    for probe in probes:
        seeming &= bits[mix(strangers + np.uint64(probe)) % len(bits)]
    return seeming.mean()


if __name__ == "__main__":
    main()
