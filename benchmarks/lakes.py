"""The lakes that benchmarks run on, and brute force over them."""

import random
from collections import Counter, defaultdict
from itertools import chain
from pathlib import Path

from joinable_index.values import normalised
from joinable_ingest.tables import Unreadable, find_files, read_tables

LEAST_VALUES = 10
LAKE_HELP = "a folder of tables, or a number of domains to generate"


def generated(start, stop, seed=0):
    """Domains with power-law sizes. A fifth of their values are hot, shared by the whole lake.

    The rest come from a topic that five domains share, so a query has few true matches.
    """
    for topic in range(start // 5, stop // 5):
        rng = random.Random(f"{seed} {topic}")
        size = min(int(LEAST_VALUES * rng.paretovariate(1.7)), 50_000)
        for number in range(5 * topic, 5 * topic + 5):
            hot = {f"hot{int(10_000 ** rng.random())}" for _ in range(size // 5)}
            own = rng.sample(range(size), size - len(hot))
            yield f"d{number}", [*sorted(hot), *(f"t{topic}-{value}" for value in own)]


def read_lake(folder):
    """Each column of ten or more distinct values, as a list of its normalised values."""
    if folder.isdigit():
        return dict(generated(0, int(folder)))
    folder, lake = Path(folder).resolve(), {}
    for path in find_files([folder], on_error=print):
        try:
            tables = list(read_tables(path, root=folder))
        except Unreadable:
            continue
        for column in chain.from_iterable(table.columns for table in tables):
            if len(values := normalised(column.values)) >= LEAST_VALUES:
                lake[column.id] = sorted(values)
    return lake


def some_ids(lake, count, seed=0):
    return random.Random(seed).sample(sorted(lake), min(count, len(lake)))


def true_overlaps(lake, ids):
    """For each of these domains, how many values it shares with each other one."""
    wanted, holders = {value for id in ids for value in lake[id]}, defaultdict(list)
    for id, values in lake.items():
        for value in wanted.intersection(values):
            holders[value].append(id)
    overlaps = {id: Counter(chain.from_iterable(holders[v] for v in lake[id])) for id in ids}
    for id, others in overlaps.items():
        del others[id]
    return overlaps


def true_matches(lake, id, overlaps, threshold):
    least = threshold * len(lake[id]) - 1e-9
    return {other for other, overlap in overlaps[id].items() if overlap >= least}


def accuracy(pairs):
    """Precision, recall and F1 of (found, true) sets, the first two averaged per query.

    An empty answer has no precision, and a query with no true match has no recall, so they count
    in neither mean.
    """
    pairs = list(pairs)
    precisions = [len(found & true) / len(found) for found, true in pairs if found]
    recalls = [len(found & true) / len(true) for found, true in pairs if true]
    precision, recall = (sum(v) / len(v) if v else 1.0 for v in (precisions, recalls))
    return precision, recall, 2 * precision * recall / (precision + recall or 1)
