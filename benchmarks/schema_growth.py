"""Time and memory of relationships and of a table search, as tables multiply and as they widen.

Every key is a row number, so each child lies inside thousands of keys. Each question runs in a
new process with a small cache, and its memory is that process's peak.
"""

import argparse
import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa

import joinable
from timing import timed

CACHE_BYTES = 2**26
TENANT_TABLES = 25
LINKS_A_TABLE = 2


def word(draw):
    return "".join(draw.choice(list("bdfgklmprtv")) + draw.choice(list("aeiou")) for _ in range(4))


def schema(count, draw):
    """Tables of eight columns, each of which refers to two others."""
    sizes = {word(draw): int(draw.integers(50, 600)) for _ in range(count)}
    for name, rows in sizes.items():
        others = [one for one in draw.choice(list(sizes), LINKS_A_TABLE + 1, False) if one != name]
        columns = {"id": np.arange(1, rows + 1), "name": [f"{name} {n}" for n in range(rows)]}
        columns |= {
            f"{one}_id": draw.integers(1, sizes[one] + 1, rows) for one in others[:LINKS_A_TABLE]
        }
        columns |= {word(draw): draw.integers(1, top, rows) for top in (3, 12, 90, 5_000)}
        yield name, pa.table(columns)


def one_schema(count):
    return dict(schema(count, np.random.default_rng(0)))


def tenants(count):
    tables = one_schema(TENANT_TABLES)
    return {f"{name}_{n}": tables[name] for n in range(count // TENANT_TABLES) for name in tables}


def wide(count):
    """Two tables of scores, of which one refers to the other."""
    draw, rows = np.random.default_rng(0), 1_000
    keys = {"pupils": ("id", np.arange(rows)), "exams": ("pupil_id", draw.integers(0, rows, rows))}
    return {
        name: pa.table(
            dict([key]) | {word(draw): draw.integers(0, 101, rows) for _ in range(count)}
        )
        for name, key in keys.items()
    }


def asked(folder, question, *arguments):
    with joinable.open(folder, cache_bytes=CACHE_BYTES) as index:
        milliseconds, found = timed(question, index, *arguments)
    return milliseconds / 1_000, found, peak_bytes()


def peak_bytes():
    """Linux starts a new process's `ru_maxrss` at its parent's, so there it is not asked."""
    try:
        with Path("/proc/self/status").open() as status:
            return next(1_024 * int(line.split()[1]) for line in status if "VmHWM" in line)
    except FileNotFoundError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def relationships(index):
    return len(index.relationships())


def around(index):
    return len(index.relationships(around="exams"))


def table_search(index):
    return index.search_table(wide(index.stats().domains // 2 - 1)["exams"]).total


def compare(make, sizes, questions):
    figures = {question: [] for question in questions}
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder, joinable.open(folder) as index:
            index.index(make(size))
            for question in questions:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                    figures[question].append(fresh.submit(asked, folder, question).result())
    for question, runs in figures.items():
        told = (
            f"{size:,}: {seconds:.1f} s, {peak / 1e6:.0f} MB, {found:,} found"
            for size, (seconds, found, peak) in zip(sizes, runs, strict=True)
        )
        ratio = runs[-1][0] / runs[0][0]
        print(f"{make.__name__}, {question.__name__}: {'; '.join(told)}; {ratio:.1f} times")


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    compare(one_schema, (500, 5_000), [relationships])
    compare(tenants, (500, 5_000), [relationships])
    compare(wide, (200, 2_000), [relationships, around, table_search])


if __name__ == "__main__":
    main()
