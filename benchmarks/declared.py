"""Databases with declared foreign keys, and how answers compare with those."""

import csv
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from joinable_ingest.tables import Unreadable, find_files, read_tables


@dataclass
class Database:
    """A key that does not hold in the data counts neither as found nor as missed."""

    keys: set = field(default_factory=set)
    broken: set = field(default_factory=set)

    def neighbours(self, table):
        ends = [key[:2] for key in self.keys if table in key[:2]]
        return {other for pair in ends for other in pair} - {table}

    def counts(self, links):
        """How many of these claims are right, how many are wrong, and how many keys are missed."""
        claimed = set(map(key_of, links)) - self.broken
        return len(claimed & self.keys), len(claimed - self.keys), len(self.keys - claimed)


def key_of(link):
    pairs = zip(link.child_columns, link.parent_columns, strict=True)
    return link.child, link.parent, frozenset(pairs)


def databases_in(folder):
    """By table-id prefix, from the folder's `foreign_keys.csv`."""
    databases = defaultdict(Database)
    with (folder / "foreign_keys.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            name = f"{folder.name}/{row['database']}"
            columns = (row[end].split("+") for end in ("child_columns", "parent_columns"))
            pairs = frozenset(zip(*columns, strict=True))
            key = f"{name}/{row['child']}", f"{name}/{row['parent']}", pairs
            holds = row["holds"].lower() == "true"
            (databases[name].keys if holds else databases[name].broken).add(key)
    return dict(databases)


def tables_in(paths, root):
    for path in find_files(list(map(Path, paths)), on_error=print):
        try:
            yield from read_tables(path, root=root)
        except Unreadable:
            continue


def f1(counts):
    """Of some (right, wrong, missed), pooled."""
    right, wrong, missed = map(sum, zip(*counts, strict=True))
    return 2 * right / max(2 * right + wrong + missed, 1)
