"""Pairs of lists with known partners, which `fuzzy.py` fits its weights to and scores."""

import csv
from itertools import permutations
from random import Random
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np


class Task(NamedTuple):
    source: str  # Tasks of one source are left out together when cross-validating.
    values: list[str]
    names: list[str]
    truth: dict[str, str]

    def exact(self):
        """The pairs that a join finds before it tries similar names."""
        names = {name.casefold(): name for name in self.names}
        return {one: names[one.casefold()] for one in self.values if one.casefold() in names}

    def left_over(self):
        """The arguments of `partners_of`."""
        exact = self.exact()
        used = set(exact.values())
        taken = np.array([name in used for name in self.names])
        return [one for one in self.values if one not in exact], self.names, taken, len(exact)

    def without(self, share, seed=0):
        """The same task, with this share of the partners taken out of the names."""
        partners = sorted(set(self.truth.values()))
        gone = set(Random(seed).sample(partners, int(share * len(partners))))
        return self._replace(
            names=[name for name in self.names if name not in gone],
            truth={value: name for value, name in self.truth.items() if name not in gone},
        )


def rows_of(file):
    with file.open(encoding="utf-8", newline="") as lines:
        return list(csv.DictReader(lines))


def column(file, name):
    return list(dict.fromkeys(row[name] for row in rows_of(file) if row[name]))


def benchmark_lists(folder):
    """Auto-FuzzyJoin's lists."""
    return [
        Task(
            one.name,
            column(one / "right.csv", "title"),
            column(one / "left.csv", "title"),
            {row["title_r"]: row["title_l"] for row in rows_of(one / "gt.csv")},
        )
        for one in sorted(folder.iterdir())
        if one.is_dir()
    ]


def short_lists(tasks):
    """A few true pairs of each list, among siblings: names that begin or end alike."""
    random, short = Random(0), []
    for task in tasks:
        for size, direction in [(4, 1), (4, -1), (20, 1), (20, -1)]:
            ordered = sorted(task.names, key=lambda name, step=direction: name[::step])
            starts = random.sample(range(0, len(ordered) - 1, 2), size)
            truth = dict(random.sample(sorted(task.truth.items()), min(size, len(task.truth))))
            names = list(dict.fromkeys([*truth.values(), *(ordered[at] for at in starts)]))
            siblings = [ordered[at + 1] for at in starts if ordered[at + 1] not in names]
            short.append(Task(task.source, [*truth, *siblings], names, truth))
    return short


def countries(lake):
    """Four publishers' names of countries against each other. Their ISO codes give the truth."""
    lists = [
        {row[code]: row[name] for row in rows_of(lake / file) if row[code]}
        for file, code, name in [
            ("geonames/countries.csv", "iso", "name"),
            ("ourairports/countries.csv", "code", "name"),
            ("gapminder/ddf--entities--geo--country.csv", "iso3166_1_alpha2", "name"),
            ("wals/cldf/countries.csv", "ID", "Name"),
        ]
    ]
    return [
        Task(
            "countries",
            list(ours.values()),
            list(theirs.values()),
            {ours[code]: theirs[code] for code in ours if code in theirs},
        )
        for ours, theirs in permutations(lists, 2)
    ]


def misspelled(name, random):
    """The name with one letter dropped, doubled, replaced, added or swapped with the next."""
    places = [at for at in range(1, len(name)) if name[at].isalpha()]
    if not places:
        return name
    at, letter = random.choice(places), random.choice(ascii_lowercase)
    here, after = name[at], name[at + 1 : at + 2]
    changes = [after, here + here + after, letter + after, here + letter + after, after + here]
    return name[:at] + random.choice(changes) + name[at + 2 :]


def with_typos(lake):
    """Real places, of which some are misspelled, and some are missing from the names."""
    sources = {
        "cities": column(lake / "geonames/cities5000.csv", "name"),
        "airports": column(lake / "airportsdata/airports.csv", "name"),
        "regions": column(lake / "ourairports/regions.csv", "name"),
        "counties": column(lake / "geonames/us_counties.csv", "name"),
    }
    random, tasks = Random(0), []
    for source, places in sources.items():
        for size, exact_share in [(100, 0.8), (300, 0), (1_500, 0.5), (20_000, 0)]:
            start = random.randrange(max(len(places) - size, 1))
            names = places[start : start + size]  # Neighbours in a file are alike.
            truth = {misspelled(one, random): one for one in random.sample(names, min(size, 300))}
            truth |= {one: one for one in names if one in truth or random.random() < exact_share}
            task = Task(source, list(truth), names, truth)
            tasks.append(task.without(0.3))
    return tasks
