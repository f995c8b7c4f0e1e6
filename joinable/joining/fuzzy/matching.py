"""Gives each value that found no parent its likeliest names, each with a confidence.

A value chooses among its candidates and "none". How often the answer is "none" differs from one
pair of lists to the next, so that share is estimated from the lists themselves.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from joinable.joining.fuzzy.clues import Candidate, candidates_of
from joinable.joining.fuzzy.shortlist import NO_NAME, WIDTH
from joinable_index.arrays import Floats, Mask

SURE = 0.55
"""From this confidence on, `--fuzzy` applies a partner and a drafted mapping fills it in."""

_MOST_PARTNERS = 3
_HOPELESS = 0.05
_MOST_IN_DOUBT = 0.45
# The estimate starts as if it had seen this many values, of which half had a partner.
_PRIOR_VALUES = 10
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
    for row, own in enumerate(candidates):
        for column, one in enumerate(own):
            places[row, column] = one.place
            scores[row, column] = sum([weights[clue] * size for clue, size in one.clues.items()])
            if one.is_doubtful:
                limits[row, column] = _MOST_IN_DOUBT
    confidences = np.minimum(_confidences(np.exp(scores.clip(max=50))), limits)
    order = (-confidences).argsort(axis=1, kind="stable")[:, :_MOST_PARTNERS]
    return [
        [
            Partner(int(places[row, column]), float(confidences[row, column]))
            for column in columns
            if confidences[row, column] >= _HOPELESS
        ]
        for row, columns in enumerate(order.tolist())
    ]


def _confidences(odds: Floats) -> Floats:
    """Estimates the share of values with a partner by expectation-maximisation, and applies it."""
    totals, share = odds.sum(axis=1), 0.5
    for _ in range(_ROUNDS):
        expected = (share * totals / (share * totals + 1 - share)).sum()
        share = (expected + _PRIOR_VALUES / 2) / (len(totals) + _PRIOR_VALUES)
    confidences: Floats = share * odds / (share * totals + 1 - share)[:, None]
    return confidences
