"""Lines up the words of a value and a name, and holds the rules that no weight can overturn."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from rapidfuzz.distance import OSA, JaroWinkler, Prefix

from joinable.joining.fuzzy.words import KINDS, NATIONS, Name, is_label, typos_between

_LEAST_LIKENESS = 0.7
_VARIANT_LIKENESS = 0.84
_STEM_LETTERS = 5
_SURE_TYPO_LETTERS = 8


class Difference(NamedTuple):
    shared: list[str]  # The name's words that the value has too, perhaps run together.
    typos: list[tuple[str, str]]  # A value's word, and the name's.
    variants: list[tuple[str, str]]  # Further apart, as `Czech` and `Czechia`, or initials.
    value_only: list[str]
    name_only: list[str]

    @property
    def is_respelling(self) -> bool:
        return not (self.variants or self.value_only or self.name_only)


def difference(value: Name, name: Name, *, is_taken: bool) -> Difference | None:
    """How the two differ, or None if they are different things however alike they look."""
    if not value.words or not name.words or _have_other_numbers(value, name):
        return None
    if value.letters == name.letters:
        return Difference(list(name.words), [], [], [], [])
    if value.is_code and name.is_code:
        return None
    found = _lined_up(value, name)
    if found.is_respelling:
        return found
    # If another value spells the name exactly, then one with other words means something else.
    if is_taken and OSA.distance(value.letters, name.letters) > 1:
        return None
    if len(value.words) == len(name.words) == 1 or (is_taken and not found.variants):
        return None
    if any(_are_siblings(*pair) for pair in product(found.value_only, found.name_only)):
        return None
    has_stem = any(Prefix.similarity(*pair) >= _STEM_LETTERS for pair in found.variants)
    is_initials = bool(found.variants) and not (found.value_only or found.name_only)
    return found if found.shared or found.typos or has_stem or is_initials else None


def is_doubtful(found: Difference, value: Name, name: Name, counts: Mapping[str, int]) -> bool:
    """Whether only a person can tell. `counts` says how often the names have each word."""
    ours = [word for word in found.value_only if word in value.core]
    theirs = [word for word in found.name_only if word in name.core]
    alone, word = ours + theirs, next(iter(ours + theirs), "")
    is_single = min(len(value.words), len(name.words)) == 1
    reasons = [
        # Apollo, Apollo 11
        any(map(str.isdecimal, alone)),
        # Model 13, Model 13 Pro
        len(alone) == 1 and any(_follows_last_number(word, one) for one in (value, name)),
        # 2003, 2003-04
        value.numbers and name.numbers and value.numbers != name.numbers,
        # Sudan, South Sudan; Block, Block B
        len(alone) == 1 and (word in KINDS or _is_last_label(word, value, name)),
        # Guinea, Guinea-Bissau; but not Cook, Cook County among other counties
        is_single and len(alone) == 1 and word in value.head | name.head and counts.get(word) == 1,
        # Acme Inc, Acme Ltd
        value.legal_forms and name.legal_forms and value.legal_forms != name.legal_forms,
        # "Paris, Texas", "Paris, France"
        ours and theirs and value.head == name.head,
        # John Smith, Joan Smith; Republic of Niger, Republic of Nigeria
        len(found.shared) == 1 and not alone and any(map(_is_other_word, found.variants)),
        # SJU Airport, SJT Airport
        len(found.shared) == 1
        and value.acronyms - name.acronyms
        and name.acronyms - value.acronyms,
        # British Virgin Islands, U.S. Virgin Islands
        _are_other_nations(found.value_only, found.name_only),
        # Dominica, Dominican Republic
        not found.shared and not found.is_respelling,
        # Iceland, Ireland
        found.typos and max(len(value.letters), len(name.letters)) < _SURE_TYPO_LETTERS,
    ]
    return any(reasons)


def _are_other_nations(words: list[str], others: list[str]) -> bool:
    ours, theirs = ({NATIONS[word] for word in own if word in NATIONS} for own in (words, others))
    return bool(ours and theirs) and ours.isdisjoint(theirs)


def _follows_last_number(word: str, name: Name) -> bool:
    return len(name.words) > 2 and name.words[-1] == word and name.words[-2].isdecimal()


def _is_last_label(word: str, value: Name, name: Name) -> bool:
    """The first of a series often goes without its number, so `I` does not count."""
    return word != "i" and is_label(word) and word in (value.words[-1], name.words[-1])


def _is_other_word(pair: tuple[str, str]) -> bool:
    """`Joan` is not `John` misspelled, though `Jhon` is. Long variants are too far for a typo."""
    word, other = pair
    if min(len(word), len(other)) >= _STEM_LETTERS:
        return True
    return len(word) == len(other) and sorted(word) != sorted(other)


def _have_other_numbers(value: Name, name: Name) -> bool:
    """One may have further numbers at either end, as `2003-04` has beside `2003`."""
    fewer, more = sorted((value.numbers, name.numbers), key=len)
    return fewer not in (more[: len(fewer)], more[len(more) - len(fewer) :])


def _are_siblings(word: str, other: str) -> bool:
    if word in KINDS:
        return KINDS[word] == KINDS.get(other)
    return is_label(word) and is_label(other)


def _lined_up(value: Name, name: Name) -> Difference:
    ours = [word for word in dict.fromkeys(value.words) if word not in name.words]
    theirs = [word for word in dict.fromkeys(name.words) if word not in value.words]
    found = Difference([word for word in name.words if word in value.words], [], [], ours, theirs)
    for whole, parts in _take_compounds(ours, theirs) + _take_compounds(theirs, ours):
        if whole == "".join(parts):
            found.shared.extend(parts if whole in value.words else [whole])
        else:
            found.variants.append((whole, parts[0]) if whole in value.words else (parts[0], whole))
    pairs = [
        (likeness, word, other)
        for word, other in product(ours, theirs)
        if (likeness := _likeness(word, other)) > _LEAST_LIKENESS
        and not (word.isdecimal() or _are_siblings(word, other))
    ]
    for likeness, word, other in sorted(pairs, reverse=True):
        if word not in ours or other not in theirs:
            continue
        if typos_between(word, other):
            found.typos.append((word, other))
        elif likeness >= _VARIANT_LIKENESS or word.startswith(other) or other.startswith(word):
            found.variants.append((word, other))
        else:
            continue
        ours.remove(word)
        theirs.remove(other)
    return found


def _likeness(word: str, other: str) -> float:
    # Jaro's measure cannot see two letters swapped in a word of three.
    if len(word) == len(other) == 3 and word == other[0] + other[2] + other[1]:
        return _VARIANT_LIKENESS
    return JaroWinkler.similarity(word, other)


def _take_compounds(wholes: list[str], words: list[str]) -> list[tuple[str, list[str]]]:
    """Takes out of both lists each whole that is two of the words, or the initials of several."""
    found = []
    for whole in wholes.copy():
        for start in range(len(words) - 1):
            if words[start][0] != whole[0]:
                continue
            pair, run = words[start : start + 2], words[start : start + len(whole)]
            parts = pair if "".join(pair) == whole else run
            if len(parts) > 1 and whole in ("".join(parts), "".join(one[0] for one in parts)):
                found.append((whole, parts))
                wholes.remove(whole)
                del words[start : start + len(parts)]
                break
    return found
