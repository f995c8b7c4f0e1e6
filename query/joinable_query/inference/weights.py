"""How much each clue counts. The weights are data, which `benchmarks/fit_weights.py` fits."""

import json
import math
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import NamedTuple

Weights = Mapping[str, float]


class Model(NamedTuple):
    """`first` weighs a candidate by itself, and `final` with its context too."""

    first: Weights
    final: Weights


@cache
def shipped_model() -> Model:
    clues = json.loads(files(__package__).joinpath("weights.json").read_text("utf-8"))
    return Model(*({name: clues[name][look] for name in clues} for look in Model._fields))


def log_odds(clues: Mapping[str, float], weights: Weights) -> float:
    return sum([weights[name] * value for name, value in clues.items()])


def probability(odds: float) -> float:
    return (1 + math.tanh(odds / 2)) / 2
