"""How unlikely an overlap is between columns that have nothing to do with each other.

Surprise is in nats: minus the natural logarithm of the overlap's chance.
"""

import math
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from joinable_index.arrays import Counts, Floats, Mask
from joinable_index.values.profiles import CODE_LETTERS, Profile
from joinable_query.inference.pairs import Pairs
from joinable_query.inference.tables import NEAR_ZERO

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
_MOST_DATE_SURPRISE = 4.0  # A calendar has every day, so more dates prove no more.
_TINY = 1e-300  # It keeps a logarithm finite where its factor is 0.

Numbers = TypeVar("Numbers", float, Floats)


def surprise(pairs: Pairs, shared: Floats, size: Floats) -> Floats:
    """Of finding `shared` of each child's `size` values in its parent."""
    child, parent = pairs.child, pairs.parent
    density = child.number(lambda column: column.profile.density)
    is_text, is_date = child.is_kind("text"), child.is_kind("date")
    denser = np.maximum(density * (size > 1), parent.number(lambda key: key.profile.density))
    chance = np.where(is_date, _DATE_CHANCE, _UUID_CHANCE)
    if is_text.any():
        chance = np.where(is_text, _text_chance(pairs, size), chance)
    chance = np.where(child.is_integer, np.maximum(density**_UNEVENNESS, 0.5), chance)
    nats = surprise_of_count(shared, size, np.where(parent.is_integer, denser**_UNEVENNESS, chance))
    offset = parent.number(lambda key: _offset(key.profile)) * np.minimum(shared / 3, 1)
    # Only long numbers stand out among a parent's text or measurements.
    is_long = parent.is_kind("text") & child.has(lambda column: column.profile.low > _LONG_NUMBER)
    other = np.where(is_date, np.minimum(nats, _MOST_DATE_SURPRISE), nats)
    nats = np.where(parent.is_integer, nats + offset, other * (is_long | ~child.is_integer))
    return np.where(child.is_kind("decimal", "boolean") | (shared == 0), 0, nats)


def rarity(nats: Numbers) -> Numbers:
    """From 0 to 1. Surprise counts for less and less, since values are never quite independent."""
    rare: Numbers = 1 - math.e ** (-nats / _SURPRISE_SCALE)
    return rare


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
    chance = np.where(parents.is_integer, density**_UNEVENNESS, chance)
    nats = surprise_of_count(shared, size, chance)
    if (far := parents.is_integer & (parents.low > NEAR_ZERO)).any():
        low, high = (10.0 ** np.maximum(end, NEAR_ZERO) - 1 for end in (parents.low, parents.high))
        offset = np.maximum(np.log(high / np.maximum(high - low, sizes)), 0)
        nats += far * offset * np.minimum(shared / 3, 1)
    is_usual: Mask = nats < _LEAST_SURPRISE
    return is_usual


def surprise_of_text(shared: Floats) -> Floats:
    return shared * -math.log(_TEXT_CHANCE)


@cache
def number_at(magnitude: float) -> float:
    """Roughly the number that has this magnitude, of which there are a few thousand."""
    return math.copysign(10 ** abs(magnitude) - 1, magnitude)


def _offset(parent: Profile) -> float:
    """Counts start near zero, so they seldom all fall in a narrow range that is far from it."""
    if parent.low <= NEAR_ZERO:
        return 0.0
    low, high = number_at(parent.low), number_at(parent.high)
    return max(math.log(high / max(high - low, parent.distinct, 1)), 0.0)


def _text_chance(pairs: Pairs, size: Floats) -> Floats:
    """A key that has half of all three-letter codes holds half of any other list of them.

    Text that is small numbers is not rare at all.
    """
    own, theirs = pairs.child.codes, pairs.parent.codes
    each = np.maximum((theirs / ALL_CODES) ** _UNEVENNESS, _LEAST_CODE_CHANCE)
    codes = own.sum(axis=1)
    chance = _TEXT_CHANCE * np.maximum(size - codes, 0) + (own * each).sum(axis=1)
    numbers = pairs.child.number(lambda column: column.number_share)
    capped: Floats = np.minimum(chance / np.maximum(size, codes).clip(1) + numbers, 1)
    return capped


def surprise_of_count(shared: Any, size: Any, chance: Any) -> Any:
    """Chernoff's bound on so many successes, for numbers or for arrays of them."""
    share = np.minimum(shared / np.maximum(size, 1), 1)
    chance = chance + (share < 1) * _PARTIAL_DOUBT * chance * (1 - chance)
    found = share * np.log(np.maximum(share, _TINY) / np.maximum(chance, _UUID_CHANCE))
    missed = (1 - share) * np.log(np.maximum(1 - share, _TINY) / np.maximum(1 - chance, _TINY))
    return size * (found + missed) * (share > chance)
