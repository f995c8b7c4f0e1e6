"""Gives each value that found no parent its likeliest names, each with a confidence.

A value chooses among its candidates and "none". It has no partner, or one in other words, or one in
another spelling. The shares of these cases differ from one pair of lists to the next, so they are
estimated from the lists themselves.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from joinable.joining.fuzzy.clues import Candidate, candidates_of
from joinable.joining.fuzzy.shortlist import NO_NAME, WIDTH
from joinable_index import progress
from joinable_index.arrays import Floats, Mask

SURE = 0.55
"""From this confidence on, `--fuzzy` applies a partner and a drafted mapping fills it in."""

PRIOR_COUNTS = (5.0, 3.0, 2.0)
"""The estimate starts as if it had seen so many values: without a partner, reworded, respelled."""

_MOST_PARTNERS = 3
_HOPELESS = 0.05
MOST_IN_DOUBT = 0.45
_MANY_RESPELLED = 0.3
_ROUNDS = 50


class Partner(NamedTuple):
    place: int  # In `names`.
    confidence: float  # A probability. Those of one value add up to at most 1.


def partners_of(
    values: Sequence[str], names: Sequence[str], taken: Mask, matched: int = 0
) -> list[list[Partner]]:
    """For each value that found no parent, its up to three likeliest names, best first.

    `taken` marks the names that another value matched exactly, and `matched` counts such values.
    """
    if not len(values) or not len(names):
        return [[] for _ in values]
    candidates = candidates_of(values, names, taken, matched)
    candidates = progress.counted(candidates, "Matching similar names", "names", len(values))
    return weighed(candidates, len(values), shipped_weights())


@cache
def shipped_weights() -> Mapping[str, float]:
    weights: dict[str, float] = json.loads(
        files(__package__).joinpath("weights.json").read_text("utf-8")
    )
    return weights


def weighed(
    candidates: Iterable[Sequence[Candidate]], count: int, weights: Mapping[str, float]
) -> list[list[Partner]]:
    """The partners of `count` values, given the candidates of each."""
    places = np.full((count, WIDTH), NO_NAME)
    scores, limits = np.full((count, WIDTH), -np.inf), np.ones((count, WIDTH))
    are_respellings, are_swaps = np.zeros((2, count, WIDTH), bool)
    for row, own in enumerate(candidates):
        for column, one in enumerate(own):
            places[row, column] = one.place
            scores[row, column] = sum([weights[clue] * size for clue, size in one.clues.items()])
            are_respellings[row, column] = one.clues["respelling"]
            are_swaps[row, column] = one.clues["both_have_more"]
            if one.is_doubtful:
                limits[row, column] = MOST_IN_DOUBT
    confidences = _confidences(np.exp(scores.clip(max=50)), are_respellings)
    # Where misspellings abound, the lists word things alike, and another word is another thing.
    if confidences[are_respellings].sum() >= _MANY_RESPELLED * count:
        limits[are_swaps] = MOST_IN_DOUBT
    confidences = np.minimum(confidences, limits)
    order = (-confidences).argsort(axis=1, kind="stable")[:, :_MOST_PARTNERS]
    return [
        [
            Partner(int(places[row, column]), float(confidences[row, column]))
            for column in columns
            if confidences[row, column] >= _HOPELESS
        ]
        for row, columns in enumerate(order.tolist())
    ]


def _confidences(odds: Floats, are_respellings: Mask) -> Floats:
    """Estimates the shares of the three cases by expectation-maximisation, and applies them."""
    respelled, reworded = (
        (odds * are_respellings).sum(axis=1),
        (odds * ~are_respellings).sum(axis=1),
    )
    cases = np.stack([np.ones(len(odds)), reworded, respelled], axis=1)
    shares = np.array(PRIOR_COUNTS)
    for _ in range(_ROUNDS):
        shares = shares * (cases.T @ (1 / (cases @ shares))) + PRIOR_COUNTS
    confidences: Floats = odds * shares[1 + are_respellings] / (cases @ shares)[:, None]
    return confidences
