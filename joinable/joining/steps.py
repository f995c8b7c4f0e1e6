"""Chooses the steps after which two columns match, by the values that they gain."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from joinable_index.errors import InvalidInput
from joinable_index.keys.steps import KeyStep, mask_of, stepped
from joinable_query.model.route import Operand, Pair
from joinable_query.search.routes.reshaping import digit_forms

MOST_VALUES = 300_000

_MOSTLY = 0.8
_FEWEST_GAINED = 2
_SHORTEST_HEAD, _MOST_SHAPES = 4, 6
_DENSE, _USUAL = 0.5, 0.3
_is_slip = re.compile(r"\w{1,2}").fullmatch
_has_digit = re.compile(r"\d").search

Steps = tuple[KeyStep, ...]


class _Try(NamedTuple):
    """It must match `share` of the child's unmatched values."""

    ours: Steps
    theirs: Steps
    share: float


def with_steps(pair: Pair, ours: Sequence[str], theirs: Sequence[str]) -> Pair:
    """The pair of two columns that have these different values, with the steps that help most."""
    ours, theirs = ([text for text in own if text] for own in (ours, theirs))
    keys = _folded(theirs, ())
    known = set(keys)
    lost = [text for text, key in zip(ours, _folded(ours, ()), strict=True) if key not in known]
    best, most = pair, 0
    for one in _tries(ours, theirs) if lost and theirs else ():
        after = set(_folded(theirs, one.theirs))
        gained = sum(bool(key) and key in after for key in _folded(lost, one.ours))
        is_enough = gained >= max(one.share * len(lost), _FEWEST_GAINED if one.share else 1)
        keeps = (
            sum(key in after for key in _folded(ours, one.ours)) >= len(ours) - len(lost) + gained
        )
        if gained > most and is_enough and keeps and len(after) == len(known):
            child, parent = pair.child.columns[0], pair.parent.columns[0]
            best, most = Pair(Operand.of(child, *one.ours), Operand.of(parent, *one.theirs)), gained
    return best


def _tries(ours: list[str], theirs: list[str]) -> Iterator[_Try]:
    """The plainest come first."""
    are_numbers = [sum(map(str.isdigit, own)) >= _MOSTLY * len(own) for own in (ours, theirs)]
    if all(are_numbers):
        yield _Try((zeros := KeyStep("strip-zeros"),), (zeros,), _MOSTLY)
    if sum(not _has_digit(text) for text in ours) >= _MOSTLY * len(ours):
        yield _Try((accents := KeyStep("drop-accents"),), (accents,), 0)
    forms = [
        [form.pieces[0].steps for form in digit_forms("", own)] or [()] * is_number
        for own, is_number in zip((ours, theirs), are_numbers, strict=True)
    ]
    yield from (_Try(one, other, 0.5) for one in forms[0] for other in forms[1] if one or other)
    if cuts := _cuts(ours, theirs):
        yield _Try(cuts, (), 0)


def _cuts(ours: list[str], theirs: list[str]) -> Steps:
    """A step for each shape of longer code, such as ZIP+4, that begins with the parent's codes."""
    width = len(theirs[0])
    if width < _SHORTEST_HEAD or any(len(text) != width for text in theirs):
        return ()
    numbers = [int(text) for text in theirs if text.isdecimal() and width < 19]
    # Where nearly every number is a key, any longer number begins with one.
    if numbers and len(numbers) >= _DENSE * (max(numbers) - min(numbers)):
        return ()
    keys, longer = set(_folded(theirs, ())), [text for text in ours if len(text) > width]
    sizes = Counter(mask_of(text, width) for text in longer)
    gains = Counter(mask_of(text, width) for text in longer if text[:width].casefold() in keys)
    steps = []
    for mask, gained in gains.most_common(_MOST_SHAPES):
        # A further digit or two is a slip of the finger, unless much of the column has them.
        is_slip = _is_slip(mask[width:]) and gained < _USUAL * len(ours)
        if gained >= max(_MOSTLY * sizes[mask], _FEWEST_GAINED) and not is_slip:
            with suppress(InvalidInput):  # No mask can say an ending that has a `?` itself.
                steps.append(KeyStep("cut", mask).checked())
    return tuple(steps)


def _folded(texts: list[str], steps: Steps) -> list[str]:
    return [key.casefold() for key in stepped(texts, steps).keys]
