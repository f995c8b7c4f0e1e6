"""Search by meaning: python benchmarks/meaning.py --t2dv2 FOLDER --lake LAKE

T2Dv2's folder has `tables/` and `column_classes.csv`, whose labels are those of ColNet's authors.
"""

import argparse
import csv
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np

from joinable_index.families.cross_polytope import vertices
from joinable_index.meaning.vectors import Vector
from joinable_query.search import semantic
from lakes import LAKE_HELP, read_lake, some_ids
from timing import embedded, p50, timed

WEIGHTS = (0.25, 0.5, 0.75, 1.0)


def labelled_columns(folder):
    with (folder / "column_classes.csv").open(encoding="utf-8") as file:
        labels = list(csv.DictReader(file))
    for label in labels:
        with (folder / f"tables/{label['table']}.csv").open(encoding="utf-8", newline="") as file:
            rows, place = list(csv.reader(file)), int(label["column_index"])
        cells = [row[place] for row in rows[label["has_header"] == "True" :] if place < len(row)]
        yield f"{label['table']}#{place}", label["table"], label["dbpedia_class"], cells


def kinds(folder):
    """Precision at five. Every other class, by frequency, is in the half to tune on."""
    columns = list(labelled_columns(folder))
    classes = {id: kind for id, _, kind, _ in columns}
    queries = [
        (id, table, kind)
        for id, table, kind, _ in columns
        if sum(kind == other and table != its for _, its, other, _ in columns) >= 5
    ]
    tuning = {kind for kind, _ in Counter(kind for *_, kind in queries).most_common()[::2]}
    is_tuning = np.array([kind in tuning for *_, kind in queries])
    print(f"{len(columns)} columns, {len(queries)} queries, {is_tuning.sum()} of them to tune on")
    with embedded(semantic=True) as (index, _):
        for id, table, _, cells in columns:
            index.add(id, cells, table=table)

        def report(name, **options):
            shares = np.zeros(len(queries))
            for at, (id, table, kind) in enumerate(queries):
                hits = index.search(None, 0, 5, id=id, exclude_tables=[table], **options).hits
                shares[at] = sum(classes[hit.id] == kind for hit in hits) / 5
            halves = f"tuning {shares[is_tuning].mean():.3f}, other {shares[~is_tuning].mean():.3f}"
            print(f"{name}: {shares.mean():.3f} ({halves})", flush=True)

        report("jaccard", measure="jaccard")
        report("semantic, exact", measure="semantic", exact=True)
        report("semantic", measure="semantic")
        for weight in WEIGHTS:
            with patch.object(semantic, "OVERLAP_WEIGHT", weight):
                report(f"combined, weight {weight}", measure="combined")


def nearest_ten(lake):
    """A tie with the tenth nearest counts as found."""
    with embedded(semantic=True) as (index, _):
        took, signatures = timed(lambda: {id: index.sign(values) for id, values in lake.items()})
        vectors = {id: Vector.from_bytes(one.vector) for id, one in signatures.items()}
        ids = [id for id, vector in vectors.items() if not vector.numeric]
        index.upsert_many((id, signatures[id]) for id in ids)
        units = np.array([vectors[id].components for id in ids])
        units /= np.linalg.norm(units, axis=1, keepdims=True)
        queries = [ids.index(id) for id in some_ids(ids, 300)]
        cosines, found, scored, times = units[queries] @ units.T, [], [], []
        for row, place in zip(cosines, queries, strict=True):
            row[place] = -1
            options = {"measure": "semantic", "exclude_ids": [ids[place]], "explain": True}
            ms, result = timed(index.search, signatures[ids[place]], 0, 10, **options)
            found.append(sum(hit.score >= np.sort(row)[-10] - 1e-9 for hit in result.hits) / 10)
            scored.append(sum(step.candidates for step in result.plan) / len(ids))
            times.append(ms)
    print(
        f"{len(ids):,} text columns, signed in {took / 1_000:.0f} s: found {np.mean(found):.3f} of "
        f"the ten nearest, scoring {np.mean(scored):.1%} (at most {max(scored):.1%}); "
        f"p50 {p50(times):.1f} ms"
    )
    return units, queries, cosines


def collision_curve(probes, dimensions):
    """The collision rate at each cosine, by trial."""
    rng, cosines, rates = np.random.default_rng(0), np.linspace(0, 1, 21), []
    for cosine in cosines:
        one, other = np.linalg.qr(rng.standard_normal((dimensions, 2)))[0].T
        near = vertices(cosine * one + np.sqrt(1 - cosine**2) * other, 2_000, probes)
        rates.append((vertices(one, 2_000, 1) == near).any(axis=1).mean())
    return np.maximum.accumulate(rates), cosines


def hashes_and_probes(units, queries, cosines):
    """From collisions alone: the error of the cosine, and the recall within the first 300."""
    filed = np.array([vertices(unit, 96, 1)[:, 0] for unit in units])
    for probes in (1, 3, 6, 12):
        curve, cells = collision_curve(probes, units.shape[1]), []
        collided = [
            (filed[:, :, None] == vertices(units[q], 96, probes)).any(axis=2) for q in queries
        ]
        for hashes in (12, 24, 48, 96):
            errors, recalls = [], []
            for row, collisions in zip(cosines, collided, strict=True):
                rates = collisions[:, :hashes].mean(axis=1)
                errors.append(abs(np.interp(rates, *curve) - row)[row >= 0.5])
                first = np.argsort(-rates)[: min(300, np.count_nonzero(rates))]
                recalls.append(min(10, (row[first] >= np.sort(row)[-10] - 1e-9).sum()) / 10)
            cells.append(
                f"{hashes} hashes {np.concatenate(errors).mean():.3f} / {np.mean(recalls):.3f}"
            )
        print(f"{probes} probes, error / recall: {', '.join(cells)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--t2dv2", type=Path)
    parser.add_argument("--lake", help=LAKE_HELP)
    arguments = parser.parse_args()
    if arguments.t2dv2:
        kinds(arguments.t2dv2)
    if arguments.lake:
        hashes_and_probes(*nearest_ten(read_lake(arguments.lake)))


if __name__ == "__main__":
    main()
