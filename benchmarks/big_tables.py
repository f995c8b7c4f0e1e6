"""Indexing big tables, beside DuckDB: python benchmarks/big_tables.py [tpch] [integers] [keys]

DuckDB counts the distinct values of every column. Both run as whole processes, taking turns.
Memory is the peak of all of a run's processes together, the index's server included. `tpch` needs
tpchgen-cli. `keys` checks the figures of links to a big key, and compares two ways to keep one.
"""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from joinable_index.arrays import mix
from timing import embedded, memory_bytes, p50, timed

DUCKDB = """
import duckdb, pathlib, sys
duckdb.execute("SET enable_progress_bar = false")
for file in pathlib.Path(sys.argv[1]).iterdir():
    duckdb.execute(f"SELECT count(DISTINCT COLUMNS(*)) FROM '{file}'").fetchall()
"""
PARENT_VALUES = 20_000_000


def resident_bytes(folder):
    """Of the processes that work in or below a folder. What they share is counted once."""
    total = 0
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, IndexError):
            if (process / "cwd").readlink().is_relative_to(folder):
                usage = (process / "smaps_rollup").read_text()
                total += 1_024 * int(usage.split("Pss:")[1].split()[0])
    return total


def run(command, folder, *, watched):
    """Its seconds, and if it is `watched`, which slows it, its peak of memory."""
    started, peak = time.perf_counter(), 0
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        while watched and process.poll() is None:
            peak = max(peak, resident_bytes(folder))
            time.sleep(0.02)
    if process.returncode:
        sys.exit(f"{command[1:4]} failed.")
    return time.perf_counter() - started, peak


def compare(title, data, rounds):
    folder, results = data.parent, {"DuckDB": [], "joinable": []}
    commands = {
        "DuckDB": [sys.executable, "-c", DUCKDB, data],
        "joinable": [sys.executable, "-m", "joinable", "index", data, "--index", "index"],
    }
    for turn in range(rounds + 1):
        for name, command in commands.items():
            results[name].append(run(command, folder, watched=not turn))
        shutil.rmtree(folder / "index")
    (peer, peer_peak), (ours, peak) = (
        (p50([seconds for seconds, _ in own[1:]]), own[0][1]) for own in results.values()
    )
    print(
        f"{title}: {ours:.1f} s and {peak / 1e9:.2f} GB; DuckDB {peer:.1f} s and "
        f"{peer_peak / 1e9:.2f} GB; {ours / peer:.1f} times",
        flush=True,
    )
    return ours, peak


def tpch(folder, rounds):
    maker = shutil.which("tpchgen-cli") or Path(sys.executable).with_name("tpchgen-cli")
    for format in ("parquet", "csv"):
        subprocess.run([maker, format, "-s", "1", "-o", folder / format], check=True)
        compare(f"TPC-H in {format}", folder / format, rounds)
        shutil.rmtree(folder / format)


def integers(folder, rounds):
    (data := folder / "integers").mkdir()
    found = {}
    for count in (10_000_000, 20_000_000, 50_000_000):
        numbers = np.random.default_rng(0).permutation(count)
        pq.write_table(pa.table({"id": numbers}), data / "keys.parquet")
        found[count] = compare(f"{count:,} integers", data, rounds)
    (least, (first_seconds, first_peak)), *others = found.items()
    for count, (seconds, peak) in others:
        print(
            f"each further value up to {count:,}: {(peak - first_peak) / (count - least):.0f} "
            f"bytes and {1e9 * (seconds - first_seconds) / (count - least):.0f} ns"
        )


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


def keys(*_):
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


def main():
    parts = {part.__name__: part for part in (tpch, integers, keys)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder).resolve(), arguments.rounds)


if __name__ == "__main__":
    main()
