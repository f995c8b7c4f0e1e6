"""Fits and scores the matching of similar names.

`score` cross-validates by list, beside skrub and rapidfuzz. `fit` saves the weights.
"""

import argparse
import json
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rapidfuzz import fuzz, process, utils
from scipy.sparse import csr_array

from joinable.joining.fuzzy.clues import candidates_of
from joinable.joining.fuzzy.matching import PRIOR_COUNTS, SURE, weighed
from name_lists import Task, benchmark_lists, countries, short_lists, with_typos

FILE = Path(str(files("joinable.joining.fuzzy") / "weights.json"))
PENALTY = 1e-4
ALL, HALF = "Lists", "Lists, half of the partners taken out"


class Example(NamedTuple):
    group: str
    task: Task
    values: list[str]  # Those without an exact match.
    candidates: list
    clues: np.ndarray  # A row for each candidate of each value.
    rows: np.ndarray  # The value that each candidate belongs to.
    cases: np.ndarray  # 1 for other words, and 2 for another spelling.
    are_right: np.ndarray


def example(group, task):
    values, *others = task.left_over()
    candidates = list(candidates_of(values, *others))
    pairs = [(row, one) for row, own in enumerate(candidates) for one in own]
    return Example(
        group,
        task,
        values,
        candidates,
        np.array([list(one.clues.values()) for _, one in pairs], float),
        np.array([row for row, _ in pairs], int),
        np.array([1 + one.clues["respelling"] for _, one in pairs], int),
        np.array([task.truth.get(values[row]) == task.names[one.place] for row, one in pairs]),
    )


def examples_in(data):
    lists, nations = benchmark_lists(data / "names"), countries(data / "lake")
    groups = {
        ALL: lists,
        HALF: [task.without(0.5) for task in lists],
        "Short lists, half of them siblings": short_lists(lists),
        "Countries": nations,
        "Countries, 30% taken out": [task.without(0.3, at) for at, task in enumerate(nations)],
        "Places with typos, 30% taken out": with_typos(data / "lake"),
    }
    return [example(group, task) for group, tasks in groups.items() for task in tasks]


def prior_log_odds(one):
    """Each candidate's odds against "none", from the list's true shares of the three cases."""
    counts = np.bincount(one.cases[one.are_right], minlength=3)
    counts[0] = len(one.values) - counts.sum()
    shares = counts + PRIOR_COUNTS
    return np.log(shares[one.cases] / shares[0])


def fitted(examples):
    """The weights under which the right choices are likeliest, by Newton's method.

    Each list's true shares are given, so the weights do not depend on them.
    """
    examples = [one for one in examples if len(one.rows)]
    sizes = np.array([len(one.values) for one in examples])
    starts = sizes.cumsum() - sizes
    rows = np.concatenate([one.rows + at for one, at in zip(examples, starts, strict=True)])
    clues = np.vstack([one.clues for one in examples])
    are_right = np.concatenate([one.are_right for one in examples])
    offsets = np.concatenate([prior_log_odds(one) for one in examples])
    says = (1 / (sizes + 100)).repeat(sizes)  # A long list has little more say than a short one.
    says /= says.sum()
    weights = np.zeros(clues.shape[1])
    for stride in [0.5, 0.5, 1, 1, 1, 1, 1, 1]:
        odds = np.exp(clues @ weights + offsets)
        chances = odds / (1 + np.bincount(rows, odds))[rows]
        means = csr_array((chances, (rows, np.arange(len(rows)))), (len(says), len(rows))) @ clues
        slope = clues.T @ (says[rows] * (chances - are_right)) + PENALTY * weights
        curve = (clues.T * (says[rows] * chances)) @ clues - (means.T * says) @ means
        weights -= stride * np.linalg.solve(curve + PENALTY * np.eye(len(weights)), slope)
    names = next(own[0].clues for own in examples[0].candidates if own)
    return dict(zip(names, weights.round(2).tolist(), strict=True))


def ours(one, weights):
    """Each method gives a value its best name, and a score that grows with its confidence."""
    partners = weighed(one.candidates, len(one.values), weights)
    return {
        value: (one.task.names[own[0].place], own[0].confidence)
        for value, own in zip(one.values, partners, strict=True)
        if own
    }


def by_skrub(values, names):
    import pandas as pd
    from skrub import fuzzy_join

    tables = pd.DataFrame({"value": values}), pd.DataFrame({"name": names})
    joined = fuzzy_join(*tables, left_on="value", right_on="name", add_match_info=True)
    scores = -joined["skrub_Joiner_rescaled_distance"]
    return dict(zip(values, zip(joined["name"], scores, strict=True), strict=True))


def by_rapidfuzz(values, names):
    scores = process.cdist(values, names, scorer=fuzz.ratio, processor=utils.default_process)
    return {one: (names[own.argmax()], own.max()) for one, own in zip(values, scores, strict=True)}


def figures(answers, least):
    """Precision and recall, as means over the lists."""
    each = []
    for one, found in answers:
        pairs = {value: name for value, (name, score) in found.items() if score >= least}
        truth = one.task.truth
        if one.group in (ALL, HALF):  # As in the published figures, all pairs count.
            pairs |= one.task.exact()
        else:
            truth = {value: truth[value] for value in one.values if value in truth}
        right = sum(truth.get(value) == name for value, name in pairs.items())
        each.append((right / len(pairs) if pairs else 1, right / max(len(truth), 1)))
    return np.mean(each, axis=0)


def report(method, answers, least):
    for group in dict.fromkeys(one.group for one, _ in answers):
        precision, recall = figures([pair for pair in answers if pair[0].group == group], least)
        print(f"| {method} | {group} | {precision:.3f} | {recall:.3f} |", flush=True)


def threshold_at(answers, precision):
    """The lowest threshold at which the whole lists reach this precision."""
    whole = [pair for pair in answers if pair[0].group == ALL]
    scores = [score for _, found in whole for _, score in found.values()]
    steps = np.quantile(scores, np.linspace(0, 1, 201))
    return next((step for step in steps if figures(whole, step)[0] >= precision), steps[-1])


def score(arguments):
    examples = examples_in(arguments.data)
    answers = []
    for source in dict.fromkeys(one.task.source for one in examples):
        weights = fitted([one for one in examples if one.task.source != source])
        answers += [(one, ours(one, weights)) for one in examples if one.task.source == source]
    print("| Method | Data | Precision | Recall |\n|---|---|--:|--:|")
    report(f"joinable, from {SURE}", answers, SURE)
    least = threshold_at(answers, 0.9)
    report(f"joinable, from {least:.2f}", answers, least)
    for method, peer in [("skrub", by_skrub), ("rapidfuzz", by_rapidfuzz)]:
        theirs = [(one, peer(one.values, one.task.names)) for one in examples]
        for precision in (0.9, 0.8):
            report(f"{method}, set for {precision}", theirs, threshold_at(theirs, precision))
    print("\n| Confidence | Values | Right |\n|---|--:|--:|")
    chances, are_right = np.array(
        [
            (chance, one.task.truth.get(value) == name)
            for one, found in answers
            for value, (name, chance) in found.items()
        ]
    ).T
    for low, high in [(0, 0.3), (0.3, SURE), (SURE, 0.7), (0.7, 0.9), (0.9, 1)]:
        own = are_right[(chances > low) & (chances <= high)]
        print(f"| {low} to {high} | {len(own):,} | {own.mean():.2f} |")


def fit(arguments):
    FILE.write_text(json.dumps(fitted(examples_in(arguments.data)), indent=2) + "\n")


if __name__ == "__main__":
    commands = {command.__name__: command for command in (score, fit)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=commands)
    parser.add_argument("data", type=Path, help="a folder with names/ and lake/")
    arguments = parser.parse_args()
    commands[arguments.command](arguments)
