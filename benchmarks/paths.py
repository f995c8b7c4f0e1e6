"""Whether the best path between two tables returns rows, by running its SQL in SQLite.

Pairs of tables are drawn with a seed. A pair counts if some path returns rows: one that is listed,
or one that a search over the real rows finds among all paths of up to `--steps` links. Each listed
path's `returns_rows` is checked too. `shortest` is the best by length and confidence alone.
"""

import argparse
import random
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing
from functools import cache
from itertools import permutations
from pathlib import Path

import sqlglot
from sqlglot import exp

from declared import tables_in
from joinable_query.relationships.paths import best_paths
from timing import embedded, p50, p99, timed


class Rows:
    """The pairs of rows that each link's SQL joins. A path has rows if a chain of them does."""

    def __init__(self, database, links):
        self._database, self._steps = database, defaultdict(list)
        self._pairs = cache(self._joined)
        for link in (link for link in links if link.sql and link.child != link.parent):
            self._steps[link.child].append((link.sql, True, link.parent))
            self._steps[link.parent].append((link.sql, False, link.child))
        self._sql = {link.ends: link.sql for link in links}

    def has_rows(self, path):
        rows = None
        for step in path.steps:
            rows = self._after(rows, self._sql[step.ends], step.direction == "to-parent")
        return bool(rows)

    def has_path(self, start, end, most_steps):
        """Whether some path that crosses no table twice returns a row."""
        near = self._rows_near(end, start, most_steps - 1)

        def leads_on(crossed, rows):
            for sql, is_up, table in self._steps[crossed[-1]]:
                if table not in crossed and (reached := self._after(rows, sql, is_up)):
                    if table == end:
                        return True
                    reached &= near[most_steps - len(crossed)][table]
                    if reached and leads_on((*crossed, table), reached):
                        return True
            return False

        return leads_on((start,), None)

    def _rows_near(self, end, start, most_steps):
        """For each number of steps, the rows that any chain so long joins to the table `end`."""
        near, latest = [defaultdict(set)], {end: None}
        for _ in range(most_steps):
            now = defaultdict(set, {table: set(rows) for table, rows in near[-1].items()})
            for table, rows in latest.items():
                for sql, is_up, other in self._steps[table]:
                    if other not in (start, end):
                        now[other] |= self._after(rows, sql, is_up)
            latest = {table: new for table in now if (new := now[table] - near[-1][table])}
            near.append(now)
        return near

    def _after(self, rows, sql, is_up):
        pairs = self._pairs(sql)[is_up]
        return set().union(
            *(pairs[row] for row in (pairs if rows is None else pairs.keys() & rows))
        )

    def _joined(self, sql):
        query = sqlglot.parse_one(sql, "sqlite")
        sources = query.find(exp.From).this, query.args["joins"][-1].this
        ids = [exp.column("rowid", one.alias_or_name, quoted=True) for one in sources]
        down, up = defaultdict(set), defaultdict(set)
        for child, parent in self._database.execute(query.select(*ids, append=False).sql("sqlite")):
            up[child].add(parent)
            down[parent].add(child)
        return dict(down), dict(up)


def runs_with_rows(database, path, rows):
    """By the path's own SQL. Where that takes too long, the chain of its links' rows decides."""
    calls = iter(range(200))
    database.set_progress_handler(lambda: next(calls, None) is None, 10_000)
    try:
        return database.execute(path.sql).fetchone() is not None
    except sqlite3.OperationalError as error:
        if "interrupted" not in str(error):
            raise
    finally:
        database.set_progress_handler(None, 0)
    return rows.has_rows(path)


def measure(file, index, database, given):
    links = index.relationships()
    rows, counts, times = Rows(database, links), Counter(), []
    pairs = list(permutations(sorted({t for link in links for t in (link.child, link.parent)}), 2))
    for start, end in random.Random(given.seed).sample(pairs, min(given.pairs, len(pairs))):
        if not (paths := index.join_paths(start, end)):
            continue
        times.append(timed(index.join_paths, start, end)[0])
        have_rows = [runs_with_rows(database, path, rows) for path in paths]
        for path, has_rows in zip(paths, have_rows, strict=True):
            counts["listed"] += 1
            counts["unknown"] += path.returns_rows is None
            if path.returns_rows not in (None, has_rows):
                counts["wrong"] += 1
                print(f"-- returns_rows is {path.returns_rows}, wrongly\n{path.sql}")
        is_shortest_full = runs_with_rows(database, best_paths(links, [start, end], 1)[0], rows)
        if any(have_rows) or is_shortest_full or rows.has_path(start, end, given.steps):
            counts.update(possible=1, best=have_rows[0], shortest=is_shortest_full)
            if given.misses and not have_rows[0]:
                print(*(t.rpartition("/")[2] for t in paths[0].tables), paths[0].returns_rows)
    possible, listed = max(counts["possible"], 1), max(counts["listed"], 1)
    print(
        f"{file.stem:<18}{len(times):>6}{counts['possible']:>9}{counts['best'] / possible:>7.3f}"
        f"{counts['shortest'] / possible:>9.3f}{counts['listed']:>7}"
        f"{counts['unknown'] / listed:>8.3f}{counts['wrong']:>6}"
        f"{p50(times):>7.0f}{p99(times):>7.0f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", type=Path, nargs="+", help="SQLite files")
    parser.add_argument("--pairs", type=int, default=300)
    parser.add_argument("--steps", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--misses", action="store_true", help="print the best paths with no rows")
    given = parser.parse_args()
    print(f"{'':<18} pairs possible   best shortest listed unknown wrong p50 ms p99 ms")
    for file in map(Path.resolve, given.databases):
        with (
            embedded() as (index, _),
            closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)) as database,
        ):
            index.write(w for table in tables_in([file], file.parent) for w in table.writes())
            measure(file, index, database, given)


if __name__ == "__main__":
    main()
