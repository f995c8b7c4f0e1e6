"""How unlikely an overlap is between columns that have nothing to do with each other.

Surprise is in nats: minus the natural logarithm of the overlap's chance.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from joinable_index.arrays import Counts, Floats, Mask
from joinable_index.values.profiles import CODE_LETTERS, Profile

ALL_CODES = 26 ** np.array(CODE_LETTERS)

_TEXT_CHANCE = 0.08
_UUID_CHANCE = 1e-6
_DATE_CHANCE = 0.7
# Codes and numbers are not drawn evenly: people favour some letters, and round numbers.
_UNEVENNESS = 0.5
_LEAST_CODE_CHANCE = 0.15
# The chance is a rough guess, which many values would turn into certainty. A partial overlap must
# therefore beat it by a margin.
_PARTIAL_DOUBT = 0.75
_LONG_NUMBER = 3.0
_LEAST_SURPRISE = 2.5  # One value of text has just more.
_SURPRISE_SCALE = 7.0
_FEWEST_COPIED = 20
_DENSE = 0.95
_MOST_DATE_SURPRISE = 4.0  # A calendar has every day, so more dates prove no more.
_NEAR_ZERO = 1.05  # The magnitude of 10.


def surprise(child: Profile, parent: Profile, shared: float, size: int, numbers: float) -> float:
    """Of finding `shared` of the child's `size` values in the parent.

    `numbers` is the share of small numbers in a child of text.
    """
    if child.kind in ("decimal", "boolean") or not shared:
        return 0.0
    if parent.kind == "integer":
        chance = max(child.density if size > 1 else 0, parent.density) ** _UNEVENNESS
        return surprise_of_count(shared, size, chance) + _offset(parent) * min(shared / 3, 1)
    if child.kind == "integer":
        # Only long numbers stand out among a parent's text or measurements.
        rare = parent.kind == "text" and child.low > _LONG_NUMBER
        return surprise_of_count(shared, size, max(child.density**_UNEVENNESS, 0.5)) * rare
    if child.kind == "text":
        chance = _text_chance(child, parent, size)
        return surprise_of_count(shared, size, min(chance + numbers, 1))
    if child.kind == "date":
        return min(surprise_of_count(shared, size, _DATE_CHANCE), _MOST_DATE_SURPRISE)
    return surprise_of_count(shared, size, _UUID_CHANCE)


def rarity(nats: float) -> float:
    """From 0 to 1. Surprise counts for less and less, since values are never quite independent."""
    return 1 - math.exp(-nats / _SURPRISE_SCALE)


def is_chance(child: Profile, nats: float, jaccard: float) -> bool:
    """Measurements that are nearly all the same in both columns are a copy, and no accident."""
    if child.kind == "decimal":
        return jaccard < 0.9 or child.distinct < _FEWEST_COPIED
    return nats < _LEAST_SURPRISE


class Shapes(NamedTuple):
    """What `are_chance` needs of many profiles. Each field is an array, or one value for all."""

    is_integer: Any
    is_text: Any
    density: Any
    low: Any
    high: Any
    codes: Any


def are_chance(child: Profile, parents: Shapes, shared: Floats, sizes: Counts) -> Mask:
    """`is_chance` of the `surprise`, for a search's many hits at once."""
    size = child.distinct
    if child.kind == "boolean" or (child.kind == "decimal" and size < _FEWEST_COPIED):
        return np.ones(len(shared), bool)
    if child.kind == "decimal":
        return shared < 0.9 * (size + sizes - shared)
    if child.kind == "integer":
        rare = parents.is_text & (child.low > _LONG_NUMBER)
        chance = np.where(rare, max(child.density**_UNEVENNESS, 0.5), 1.0)
    else:
        each = np.maximum((parents.codes / ALL_CODES) ** _UNEVENNESS, _LEAST_CODE_CHANCE)
        others = _TEXT_CHANCE * max(size - sum(child.codes), 0)
        chance = (others + each @ child.codes) / max(size, sum(child.codes))
    density = np.maximum(child.density if size > 1 else 0, parents.density)
    chance, share = np.where(parents.is_integer, density**_UNEVENNESS, chance), shared / size
    chance = np.where(share < 1, chance + _PARTIAL_DOUBT * chance * (1 - chance), chance)
    chance, share = chance.clip(_UUID_CHANCE, 1 - 1e-12), np.minimum(share, 1 - 1e-12)
    nats = share * np.log(share / chance) + (1 - share) * np.log((1 - share) / (1 - chance))
    nats *= size * (share > chance)
    if (far := parents.is_integer & (parents.low > _NEAR_ZERO)).any():
        low, high = (10.0 ** np.maximum(end, _NEAR_ZERO) - 1 for end in (parents.low, parents.high))
        offset = np.maximum(np.log(high / np.maximum(high - low, sizes)), 0)
        nats += far * offset * np.minimum(shared / 3, 1)
    is_usual: Mask = nats < _LEAST_SURPRISE
    return is_usual


def surprise_of_text(shared: int) -> float:
    return surprise_of_count(shared, shared, _TEXT_CHANCE) if shared else 0.0


def is_counter(profile: Profile) -> bool:
    return profile.kind == "integer" and profile.low <= _NEAR_ZERO and profile.density >= _DENSE


@cache
def number_at(magnitude: float) -> float:
    """Roughly the number that has this magnitude, of which there are a few thousand."""
    return math.copysign(10 ** abs(magnitude) - 1, magnitude)


def _offset(parent: Profile) -> float:
    """Counts start near zero, so they seldom all fall in a narrow range that is far from it."""
    if parent.low <= _NEAR_ZERO:
        return 0.0
    low, high = number_at(parent.low), number_at(parent.high)
    return max(math.log(high / max(high - low, parent.distinct, 1)), 0.0)


def _text_chance(child: Profile, parent: Profile, size: int) -> float:
    """A key that has half of all three-letter codes holds half of any other list of them."""
    chance = _TEXT_CHANCE * max(size - sum(child.codes), 0)
    for letters, own, theirs in zip(CODE_LETTERS, child.codes, parent.codes, strict=True):
        chance += own * max((theirs / 26**letters) ** _UNEVENNESS, _LEAST_CODE_CHANCE)
    return chance / max(size, sum(child.codes))


def surprise_of_count(shared: float, size: int, chance: float) -> float:
    """Chernoff's bound on so many successes."""
    share = min(shared / size, 1)
    if share < 1:
        chance += _PARTIAL_DOUBT * chance * (1 - chance)
    if share <= chance:
        return 0.0
    missed = (1 - share) * math.log((1 - share) / (1 - chance)) if share < 1 else 0.0
    return size * (share * math.log(share / max(chance, _UUID_CHANCE)) + missed)
