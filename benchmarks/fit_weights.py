"""Fits the weights of the clues to declared keys, and prints their cross-validated score.

Each database is scored with weights that were fitted without it. A weight keeps the sign of its
prior and is drawn towards it, so a clue that these databases seldom show stays near its prior.
A few are `fixed`, where declared keys would mislead. A database enforces them, so they have no
orphans or misspellings. Its authors seldom declare a join by names, codes or times, however plain.
"""

import argparse
import json
import math
from importlib.resources import files
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array, vstack

from declared import Database, databases_in, f1, tables_in
from joinable_index.limits import LEAST_CONFIDENCE
from joinable_query.inference.choice import rivals_among
from joinable_query.inference.conventions import learn
from joinable_query.inference.lessons import Lessons
from joinable_query.inference.links import chosen, hopeful, proposed, with_context
from joinable_query.inference.weights import Model
from joinable_query.search.stored_tables import StoredTables
from timing import embedded

FILE = Path(str(files("joinable_query.inference") / "weights.json"))
CLUES = json.loads(FILE.read_text())
PRIORS = {name: own["prior"] for name, own in CLUES.items()}
PLACES = {name: at for at, name in enumerate(PRIORS)}
PULL = 0.5  # Of the priors, against the log-likelihood.
FULL_SAY_KEYS = 30  # A database with more keys counts only by their square root.
LARGE_KEYS = 30
SURE = 0.9
SMALL_FOLDS = 5


class Sample(NamedTuple):
    """A database, and its candidates with their own clues."""

    database: Database
    candidates: list


class Examples(NamedTuple):
    """A row for each candidate. The rivals of each subject lie together, `sizes` of them."""

    clues: csr_array
    is_right: np.ndarray
    sizes: np.ndarray
    say: np.ndarray


def key_of(candidate):
    pairs = zip(candidate.children, candidate.parents, strict=True)
    names = frozenset((child.name, parent.name) for child, parent in pairs)
    return candidate.child.table.id, candidate.parent.table.id, names


def read_samples(data, folders):
    samples = {}
    for name, database in (one for f in folders for one in databases_in(data / f).items()):
        with embedded() as (index, _):
            tables = list(tables_in([database.path], data))
            index.write(write for table in tables for write in table.writes())
            columns = learn(StoredTables(index.store).tables(None))
            samples[name] = Sample(database, list(proposed(columns)))
    return samples


def examples_of(database, candidates):
    """A claim that counts neither way is left out, and so is a subject that has only such."""
    rows, is_right, sizes = [], [], []
    for rivals in rivals_among(candidates):
        claims = {one: database.as_declared(key_of(one)) for one in rivals}
        right = {one for one in rivals if claims[one] in database.keys}
        wrong = [one for one in rivals if database.counts([claims[one]], strict=True)[1]]
        wrong = [one for one in wrong if not database.is_implied(claims[one])]
        if right or len(wrong) == len(rivals):
            rows += [one.clues for one in (*right, *wrong)]
            is_right += [True] * len(right) + [False] * len(wrong)
            sizes.append(len(right) + len(wrong))
    values = [value for clues in rows for value in clues.values()]
    places = [PLACES[name] for clues in rows for name in clues]
    matrix = csr_array((values, places, np.cumsum([0, *map(len, rows)])), (len(rows), len(PRIORS)))
    say = math.sqrt(min(FULL_SAY_KEYS / max(len(database.keys), 1), 1))
    return Examples(
        matrix, np.array(is_right, bool), np.array(sizes, int), np.full(len(sizes), say)
    )


def fitted(parts):
    """The conditional logit, with "none" as a further choice of log-odds 0."""
    clues = vstack([part.clues for part in parts], "csr")
    is_right, sizes, say = (np.concatenate(own) for own in list(zip(*parts, strict=True))[1:])
    starts, priors = np.cumsum(sizes) - sizes, np.array(list(PRIORS.values()), float)

    def loss(weights):
        masses = np.exp(clues @ weights)
        total = 1 + np.add.reduceat(masses, starts)
        right = np.add.reduceat(masses * is_right, starts)
        right[right == 0] = 1
        errors = masses * (1 / total).repeat(sizes) - masses * is_right / right.repeat(sizes)
        away = weights - priors
        value = say @ np.log(total / right) + PULL * away @ away
        return value, clues.T @ (errors * say.repeat(sizes)) + 2 * PULL * away

    bounds = [
        (prior, prior) if CLUES[name].get("fixed") else (0, 20) if prior > 0 else (-30, 0)
        for name, prior in PRIORS.items()
    ]
    weights = minimize(loss, priors, jac=True, bounds=bounds, method="L-BFGS-B").x
    return dict(zip(PRIORS, weights.round(2).tolist(), strict=True))


def model_of(samples, first_examples):
    first = fitted([first_examples[name] for name in samples])
    looked = (
        (s.database, with_context(hopeful(s.candidates, first), first)) for s in samples.values()
    )
    return Model(first, fitted([examples_of(*one) for one in looked]))


def claims_of(sample, model):
    links = chosen(sample.candidates, Lessons([], []), model)
    return {key_of(one): sure for one, sure in links.items() if sure >= LEAST_CONFIDENCE}


def cross_validated(samples, folds):
    first_examples = {name: examples_of(*sample) for name, sample in samples.items()}
    claims = {}
    for fold in folds:
        model = model_of({n: one for n, one in samples.items() if n not in fold}, first_examples)
        claims |= {name: claims_of(samples[name], model) for name in fold}
    return claims


def report(title, samples, claims, *, strict=False):
    counts, sure = {}, []
    for name, found in claims.items():
        database = samples[name].database
        counts[name] = database.counts(found, strict=strict)
        sure.append(database.counts((key for key in found if found[key] >= SURE), strict=strict))
    right, wrong, _ = map(sum, zip(*sure, strict=True))
    scores = {name: f1([own]) for name, own in counts.items()}
    large = [scores[name] for name in scores if len(samples[name].database.keys) >= LARGE_KEYS]
    print(
        f"{title} ({len(scores)}): mean F1 {mean(scores.values()):.3f}, "
        f"pooled {f1(counts.values()):.3f}, with {LARGE_KEYS} keys or more "
        f"{mean(large or [math.nan]):.3f}, right at {SURE} or more {right / (right + wrong):.3f}"
    )
    return counts


def save(model):
    rows = {name: dict(own) for name, own in CLUES.items()}
    for look, weights in model._asdict().items():
        for name, weight in weights.items():
            rows[name][look] = weight + 0.0
    lines = (f"  {json.dumps(name)}: {json.dumps(row)}" for name, row in rows.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds applications/ and schemas/")
    parser.add_argument("--save", action="store_true", help="write the weights that ship")
    parser.add_argument("--aside", nargs="+", default=[], help="also score these as one fold")
    options = parser.parse_args()
    samples = read_samples(options.data.resolve(), ["applications", "schemas"])
    small = [name for name in samples if name.count("/") > 1]
    folds = [[name] for name in samples if name not in small]
    claims = cross_validated(samples, folds + [small[at::SMALL_FOLDS] for at in range(SMALL_FOLDS)])
    for folder in dict.fromkeys(name.rpartition("/")[0] for name in samples):
        own = {name: claims[name] for name in samples if name.rpartition("/")[0] == folder}
        for name, counts in report(folder, samples, own).items():
            if name not in small:
                print(
                    f"  {Path(name).stem:<20} F1 {f1([counts]):.2f}, right, wrong, missed {counts}"
                )
    if aside := [name for name in samples if Path(name).stem in options.aside]:
        report("Set aside", samples, cross_validated(samples, [aside]))
    if options.save:
        save(model_of(samples, {name: examples_of(*sample) for name, sample in samples.items()}))


if __name__ == "__main__":
    main()
