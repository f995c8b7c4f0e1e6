"""Whether checks of links agree with the SQL of the day of acceptance, on real databases.

python benchmarks/verdicts.py DATA/applications [--changes 5000] [--storage NAME]... [--seed 0]

Each declared key that holds is copied with only its own columns, and confirmed. Its copy then takes
seeded changes, each from the state in which it was accepted.
"""

import argparse
import logging
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager
from multiprocessing import get_context
from pathlib import Path
from random import Random

import psycopg
import sqlglot
from sqlglot import exp

import joinable
from declared import databases_in

sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("tests/support", ".")]
from link_trials import Files, PostgreSQL, Topics, Trial
from random_changes import changed
from random_links import Case, table_of, word
from servers.databases import LocalPostgreSQL

STORAGES = ("csv", "parquet", "postgresql", "topics")
OUTCOMES = ("holds", "broken", "false pass", "false alarm", "unchecked")
BATCH_LINKS = 30


def declared_keys(folder):
    """Each key that holds, as its database, its two tables and its pairs of columns."""
    return sorted(
        (database.path, child.rpartition("/")[2], parent.rpartition("/")[2], sorted(pairs))
        for database in databases_in(folder).values()
        for child, parent, pairs in database.keys
    )


def columns_of(path, table, names):
    """The types and rows of some columns. One that mixes types, as SQLite lets it, becomes text."""
    listed = ", ".join(f'"{name}"' for name in names)
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute(f'SELECT {listed} FROM "{table}"').fetchall()
    types, columns = {}, []
    for name, cells in zip(names, zip(*rows, strict=True), strict=True):
        held = {type(cell) for cell in cells if cell is not None}
        cast = int if held == {int} else float if held <= {int, float} else str
        types[name] = {int: "integer", float: "float", str: "text"}[cast]
        columns.append([None if cell is None else cast(cell) for cell in cells])
    return types, list(zip(*columns, strict=True))


def case_of(key, rng):
    path, child, parent, pairs = key
    ours, theirs = zip(*pairs, strict=True)

    def copied(table, names):
        return table_of(word(rng, 6), *columns_of(path, table, [*dict.fromkeys(names)]), rng)

    kind = f"{path.stem}: {child} to {parent}"
    if child == parent:
        return Case(kind, table := copied(child, ours + theirs), ours, table, theirs)
    return Case(kind, copied(child, ours), ours, copied(parent, theirs), theirs)


@contextmanager
def new_storage(name, folder, postgresql_url):
    with joinable.open(folder / "index") as index:
        if name != "postgresql":
            yield Topics(index) if name == "topics" else Files(index, folder / "lake", name)
            return
        with psycopg.connect(postgresql_url, autocommit=True) as connection:
            yield PostgreSQL(index, postgresql_url, connection)


def tried(keys, round_sizes, seed, postgresql_url, storages):
    """The outcomes of one batch of keys, by place. Each storage takes the same changes."""
    logging.disable(logging.WARNING)  # Each topic is warned that its messages have no schema.
    rng, counts = Random(seed), Counter()
    cases = [case_of(key, rng) for key in keys]
    rounds = [[changed(case, rng) for case in cases[:size]] for size in round_sizes]
    for name in storages:
        with (
            tempfile.TemporaryDirectory() as folder,
            new_storage(name, Path(folder), postgresql_url) as storage,
        ):
            trial = Trial(storage, cases, Path(folder, "joins.yml"))
            for verdict in (one for own in rounds for one in trial.verdicts(own)):
                counts[verdict.place, verdict.outcome] += 1
                if verdict.outcome not in ("holds", "broken"):
                    print(verdict, file=sys.stderr, flush=True)
    return counts


def outcomes(keys, changes, storages, seed):
    """The changes are spread evenly over the keys."""
    keys, batches = Random(seed).sample(keys, min(changes, len(keys))), []
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalPostgreSQL(folder) as server,
        psycopg.connect(server.url(), autocommit=True) as admin,
        ProcessPoolExecutor(mp_context=get_context("spawn")) as pool,
    ):
        for start in range(0, len(keys), BATCH_LINKS):
            admin.execute(f"CREATE DATABASE batch{start}")
            own, url = keys[start : start + BATCH_LINKS], server.url(f"batch{start}")
            sizes = [changes - done for done in range(start, changes, len(keys))]
            batches.append(pool.submit(tried, own, sizes, f"{seed} {start}", url, storages))
        return sum((batch.result() for batch in batches), Counter())


def case_folding(path):
    """How many links a database has, how many of them fold case, and how many of those need to."""

    def rows(query):
        return database.execute(f"SELECT COUNT(*) FROM ({query.sql('sqlite')})").fetchone()[0]

    with tempfile.TemporaryDirectory() as folder, joinable.open(folder) as index:
        index.index(path)
        links = index.relationship_report().relationships
    folding = [x for x in links if x.on and ("LOWER(" in x.on or "UPPER(" in x.on)]
    needing = 0
    with closing(sqlite3.connect(path)) as database:
        for link in folding:
            query = sqlglot.parse_one(link.sql, "sqlite")
            folded_rows = rows(query)
            while fold := query.find(exp.Lower, exp.Upper):
                fold.replace(fold.this)
            needing += rows(query) < folded_rows
    return len(links), len(folding), needing


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--changes", type=int, default=5_000)
    parser.add_argument("--storage", action="append", choices=STORAGES)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    keys, started = declared_keys(given.folder), time.perf_counter()
    counts = outcomes(keys, given.changes, given.storage or STORAGES, given.seed)
    print(
        f"{given.changes:,} changes to {min(given.changes, len(keys)):,} of {len(keys):,} links, "
        f"in {time.perf_counter() - started:.0f} s\n"
    )
    print(f"| Checked from | {' | '.join(OUTCOMES)} |\n|---|{'--:|' * len(OUTCOMES)}")
    for place in dict.fromkeys(place for place, _ in counts):
        print(f"| {place} | {' | '.join(f'{counts[place, one]:,}' for one in OUTCOMES)} |")
    links, folding, needing = case_folding(given.folder / "ofbiz.sqlite")
    print(f"\nOFBiz: {folding} of {links} links have LOWER or UPPER, and {needing} need it")


if __name__ == "__main__":
    main()
