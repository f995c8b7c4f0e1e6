"""How well `search` and `join` enrich a table of the lake once its codes are hidden.

    python benchmarks/enriching.py DATA/lake [--seed N] [--errors]

A task is a table with a column of names and one of codes, and a target that is keyed by those codes
and lacks the names. Some third table must have half of the names beside such codes. The table loses
its codes and leaves the index. The tasks are found by plain sets, and drawn at random.
"""

import argparse
import csv
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import chdir
from pathlib import Path
from random import Random
from statistics import mean, median
from typing import NamedTuple

import pyarrow as pa

import joinable
from joinable_index.store.catalogue import stored_table

TABLES_PER_FOLDER, TARGETS_PER_TABLE = 6, 3
FEWEST_VALUES, MOST_ROWS = 20, 60_000
UNIQUE, KEYED, BRIDGED = 0.9, 0.8, 0.5
YEARS = 3


class Task(NamedTuple):
    """`time` is the target's column of years, if it is a series."""

    table: str
    name: str
    code: str
    target: str
    key: str
    time: str | None


class Lake:
    def __init__(self, folder):
        self.tables, self.sets, self.holders = {}, {}, defaultdict(list)
        for path in sorted(folder.rglob("*.[ct]sv")):
            with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
                header, *rows = list(csv.reader(file, delimiter=",\t"[path.suffix == ".tsv"])) or [
                    []
                ]
            if FEWEST_VALUES <= len(rows) <= MOST_ROWS and {*map(len, rows)} == {len({*header})}:
                columns = ([cell.strip() for cell in own] for own in zip(*rows, strict=True))
                self.tables[str(path.relative_to(folder))] = dict(zip(header, columns, strict=True))
        for table, columns in self.tables.items():
            for name, cells in columns.items():
                values = {cell.lower() for cell in cells} - {""}
                if len(values) >= FEWEST_VALUES and (is_code(name, values) or is_name(values)):
                    self.sets[table, name] = values
                    for value in values:
                        self.holders[value].append((table, name))

    def holding(self, column, share):
        """The columns of other tables that have this share of a column's values."""
        counts = Counter(one for value in self.sets[column] for one in self.holders[value])
        least = share * len(self.sets[column])
        return [one for one, count in counts.items() if count >= least and one[0] != column[0]]

    def is_unique(self, table, *names):
        columns = (self.tables[table][name] for name in names)
        rows = [row for row in zip(*columns, strict=True) if all(row)]
        return len(set(rows)) >= UNIQUE * len(rows)

    def pairs(self, table, name, code):
        columns = self.tables[table]
        return {(a.lower(), b.lower()) for a, b in zip(columns[name], columns[code], strict=True)}

    def tasks_of(self, table):
        own = [
            n for n in self.tables[table] if (table, n) in self.sets and self.is_unique(table, n)
        ]
        for name in (one for one in own if is_name(self.sets[table, one])):
            named = self.holding((table, name), BRIDGED)
            for code in (one for one in own if is_code(one, self.sets[table, one]) and named):
                keyed, truth = self.holding((table, code), BRIDGED), self.pairs(table, name, code)
                bridges = {
                    other
                    for other, start in named
                    for same, end in keyed
                    if same == other and self.is_unique(other, start) and self.is_unique(other, end)
                    and len(truth & self.pairs(other, start, end)) >= BRIDGED * len(truth)
                }  # fmt: skip
                with_names = {other for other, _ in self.holding((table, name), 0.3)}
                for target, key in self.holding((table, code), KEYED) if bridges else ():
                    is_namesake = not next(iter(self.sets[target, key])).isdigit() or key == code
                    if target not in with_names and is_namesake:
                        yield from self._task(Task(table, name, code, target, key, None))

    def _task(self, task):
        if self.is_unique(task.target, task.key):
            yield task
        elif "time" in self.tables[task.target] and self.is_unique(task.target, task.key, "time"):
            yield task._replace(time="time")


def is_name(values):
    has_letters = mean(value[0].isalpha() and "/" not in value for value in values) > 0.9
    return (
        has_letters
        and 4.5 < mean(map(len, values)) < 40
        and mean(v[-1].isdigit() for v in values) < 0.2
    )


def is_code(name, values):
    if mean(value.isdigit() for value in values) > 0.9:
        return name.lower().endswith(("_id", "fips", "code"))
    [(length, count)] = Counter(len(value) for value in values if value.isalnum()).most_common(
        1
    ) or [(0, 0)]
    return length <= 8 and count > 0.8 * len(values)


def drawn(lake, rng):
    tables, taken = list(lake.tables), Counter()
    rng.shuffle(tables)
    for table in tables:
        folder = table.partition("/")[0]
        if taken[folder] < TABLES_PER_FOLDER and (tasks := sorted(lake.tasks_of(table), key=str)):
            taken[folder] += 1
            yield table, rng.sample(tasks, min(TARGETS_PER_TABLE, len(tasks)))


def hidden(lake, task):
    """The table with only its names, and years if need be, and the codes that it had."""
    own, target = lake.tables[task.table], lake.tables[task.target]
    rows = [(a, b.lower()) for a, b in zip(own[task.name], own[task.code], strict=True) if a and b]
    years = (
        [year for year, _ in Counter(target[task.time]).most_common(YEARS)] if task.time else [""]
    )
    columns = {task.name: [name for name, _ in rows for _ in years]}
    if task.time:
        columns["year"] = years * len(rows)
    columns["figure"] = [at / 8 + 0.01 for at in range(len(columns[task.name]))]
    there = zip(
        map(str.lower, target[task.key]), target.get(task.time) or [""] * MOST_ROWS, strict=False
    )
    keys = set(there)
    return pa.table(columns), [(code, (code, year) in keys) for _, code in rows for year in years]


def reachable(lake, task, frame, truth):
    """Of the rows that have a parent, the share whose name any other table has beside its code."""
    named, coded = (lake.holding((task.table, own), 0.02) for own in (task.name, task.code))
    tables = ((one, start, end) for one, start in named for same, end in coded if same == one)
    pairs = set().union(*(lake.pairs(*bridge) for bridge in tables))
    rows = zip(frame[task.name].to_pylist(), truth, strict=True)
    return mean((name.lower(), code) in pairs for name, (code, is_there) in rows if is_there)


def judged(index, task, frame, truth, **options):
    """Of the rows that have a parent, the share that got it. Of all, the share that got another."""
    batches = []
    try:
        report = index.join_report(frame, task.target, batches.append, columns=task.key, **options)
    except joinable.InvalidInput as error:
        return 0.0, 0.0, str(error)
    got = [
        (cell or "").lower()
        for cell in pa.Table.from_batches(batches).columns[-1 - 2 * bool(options)].to_pylist()
    ]
    right = sum(own == code for own, (code, _) in zip(got, truth, strict=True))
    wrong = sum(bool(own) for own in got) - right
    return right / sum(is_there for _, is_there in truth), wrong / len(truth), " ".join(report.on)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--errors", action="store_true", help="list the tasks that fall short")
    given = parser.parse_args()
    lake, scores, seconds = Lake(given.lake.resolve()), defaultdict(list), defaultdict(list)
    with (
        tempfile.TemporaryDirectory() as scratch,
        chdir(given.lake),
        joinable.open(scratch) as index,
    ):
        index.index(".")
        for table, tasks in drawn(lake, Random(given.seed)):
            for column in stored_table(index.store, table).columns:
                index.delete(column.id)
            for task in tasks:
                frame, truth = hidden(lake, task)
                coded = {other for other, _ in lake.holding((table, task.code), BRIDGED)}
                started = time.perf_counter()
                found = index.search_table(frame, limit=5).tables
                searched = time.perf_counter()
                right, wrong, route = judged(index, task, frame, truth)
                seconds["search"].append(searched - started)
                seconds["join"].append(time.perf_counter() - searched)
                is_found = any(one.table in coded and one.row_coverage for one in found)
                fuzzy = judged(index, task, frame, truth, fuzzy=True)[:2]
                bound = reachable(lake, task, frame, truth)
                for group in ("all", table.partition("/")[0]):
                    scores[group].append((right, wrong, *fuzzy, is_found, bound))
                if given.errors and (right < 0.95 or wrong > 0.005 or not is_found):
                    print(f"{right:.3f} {wrong:.3f} {is_found}", *task[:5], "\n   ", route)
            index.index(table, force=True)
    print(f"{'':<16}Tasks  Right  Wrong  With --fuzzy  Among five  In some bridge")
    for group, own in sorted(scores.items()):
        means = (f"{mean(column):6.3f}" for column in zip(*own, strict=True))
        print(f"{group:<16}{len(own):5}", *means)
    print(*(f"{what}: median {median(own):.2f} s" for what, own in seconds.items()), sep="; ")


if __name__ == "__main__":
    main()
