"""The clues that a value and a name mean the same thing. Each is a number that has a weight."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel, Prefix

from joinable.joining.fuzzy.differences import Difference, difference, is_doubtful
from joinable.joining.fuzzy.shortlist import NO_NAME, WIDTH, blocks, shortlist
from joinable.joining.fuzzy.words import KINDS, Name, folded, parsed, spelled_out
from joinable_index.arrays import Counts, Mask

Clues = dict[str, float]
Habits = Counter[tuple[str, str]]

_CACHED_NAMES = 20_000
_HABIT_WORDS = 4
_LONG_LIST = 500
_MOST_LAG = 0.35  # A name so far behind the nearest is not worth the time that its clues take.


class Candidate(NamedTuple):
    place: int
    clues: Clues
    is_doubtful: bool


class _Neighbour(NamedTuple):
    place: int
    cosine: float
    name: Name


class _Vocabulary:
    """How rare each word is in a list: from near 0, if every name has it, to 1."""

    def __init__(self, texts: Sequence[str]) -> None:
        self.counts = Counter[str]()
        for block in blocks(texts, _CACHED_NAMES):
            self.counts.update(" ".join(block).split())
        for word in [word for word in self.counts if spelled_out(word) != word]:
            self.counts[spelled_out(word)] += self.counts.pop(word)
        # In a very short list, a word that every name has may still be a rare one.
        self.scale = math.log(len(texts) + 20)

    def rarity(self, word: str) -> float:
        return max(1 - math.log(self.counts.get(word, 1)) / self.scale, 0.02)


def candidates_of(
    values: Sequence[str], names: Sequence[str], taken: Mask, matched: int
) -> Iterator[list[Candidate]]:
    """For each value, the nearest names that no rule excludes."""
    folded_values, folded_names = list(map(folded, values)), list(map(folded, names))
    places, cosines = shortlist(folded_values, folded_names)
    ours, theirs = _Vocabulary(folded_values), _Vocabulary(folded_names)
    habits = _habits(folded_values, folded_names, places[:, 0])
    nearest = np.zeros(len(names))  # Each name's cosine with the value that is nearest to it.
    np.maximum.at(nearest, places, cosines)
    of_lists = {
        "pair": 1,
        "list_length": theirs.scale / 10,
        "matched_share": matched / (matched + len(values)),
    }
    parse = lru_cache(_CACHED_NAMES)(parsed)
    for text, own_places, own_cosines in zip(values, places, cosines, strict=True):
        value, candidates = parsed(text), []
        near = [
            _Neighbour(place, cosine, parse(names[place]))
            for place, cosine in zip(own_places.tolist(), own_cosines.tolist(), strict=True)
            if place != NO_NAME
        ]
        for one in near:
            place, cosine, name = one
            if cosine < near[0].cosine - _MOST_LAG:
                break
            if (found := difference(value, name, is_taken=taken[place])) is None:
                continue
            clues = {
                **of_lists,
                **_of_letters(value, name),
                **_of_words_in_both(found, value, name, theirs),
                **_of_words_alone(found, value, name, ours, theirs),
                **_of_rivals(found, value, one, [rival for rival in near if rival is not one]),
                "usual_swap": _usual_swap(found, habits),
                "nearer_value": float(nearest[place] - cosine),
                "has_nearer_value": bool(nearest[place] > cosine),
            }
            in_doubt = is_doubtful(found, value, name, theirs.counts)
            candidates.append(Candidate(place, clues, in_doubt))
        yield candidates


def _habits(values: Sequence[str], names: Sequence[str], nearest: Counts) -> Habits:
    """How often values have one word where their nearest names have another."""
    habits = Habits()
    for value, place in zip(values, nearest.tolist(), strict=True):
        ours, theirs = ({*map(spelled_out, text.split())} for text in (value, names[place]))
        if place != NO_NAME and ours & theirs and len(ours ^ theirs) <= _HABIT_WORDS:
            habits.update(product(ours - theirs, theirs - ours))
    return habits


def _usual_swap(found: Difference, habits: Habits) -> float:
    swaps = product(found.value_only, found.name_only)
    return math.log(max((habits.get(swap, 1) for swap in swaps), default=1))


def _of_letters(value: Name, name: Name) -> Clues:
    ours, theirs = value.letters, name.letters
    return {
        "same_start": min(Prefix.similarity(ours, theirs), 8) / 8,
        "ends_other": ours.endswith(theirs) or theirs.endswith(ours),
        "length": math.log(min(len(ours), len(theirs))),
    }


def _of_words_in_both(found: Difference, value: Name, name: Name, theirs: _Vocabulary) -> Clues:
    shared = [theirs.rarity(word) for word in found.shared]
    near = found.typos + found.variants
    in_heads = value.head & name.head
    return {
        "respelling": found.is_respelling,
        "same_words": found.is_respelling and not found.typos,
        "shared_weight": math.log1p(sum(shared)),
        "rarest_shared": max(shared, default=0),
        "nothing_shared": not shared,
        "unique_word": any(theirs.counts.get(word) == 1 for word in in_heads),
        "same_core": value.core == name.core,
        "same_head": value.head == name.head,
        "same_last_word": value.words[-1] == name.words[-1],
        "same_numbers": bool(value.numbers) and value.numbers == name.numbers,
        "near_weight": math.log1p(sum(theirs.rarity(word) for _, word in near)),
        "known_spelling": any(word in theirs.counts for word, _ in near),
        "short_typos": sum(5 / max(map(len, pair)) for pair in found.typos),
        "typos": len(found.typos),
        "swapped_letters": sum(sorted(one) == sorted(other) for one, other in found.typos),
        "other_first_letter": sum(one[0] != other[0] for one, other in found.typos),
        "variants": len(found.variants),
        "cut_short": sum(a.startswith(b) or b.startswith(a) for a, b in found.variants),
    }


def _of_words_alone(
    found: Difference, value: Name, name: Name, ours: _Vocabulary, theirs: _Vocabulary
) -> Clues:
    alone = {
        word: min(ours.rarity(word), theirs.rarity(word))
        for word in found.value_only + found.name_only
    }
    value_head = [alone[word] for word in found.value_only if word in value.head]
    name_head = [alone[word] for word in found.name_only if word in name.head]
    commoner = (theirs.rarity(word) - ours.rarity(word) for word in found.value_only)
    # A short list cannot show which words are common, or which things have siblings.
    shortness = max(math.log(_LONG_LIST) - theirs.scale, 0) / 3
    return {
        "value_rarest": max((alone[word] for word in found.value_only), default=0),
        "value_head_has_more": bool(value_head),
        "value_head_rarest": max(value_head, default=0),
        "value_habit": max(commoner, default=0),
        "name_has_more": bool(found.name_only),
        "name_head_has_more": bool(name_head),
        "name_head_weight": math.log1p(sum(name_head)),
        "both_have_more": bool(found.value_only and found.name_only),
        "other_aside": len(found.value_only) > len(value_head)
        and len(found.name_only) > len(name_head),
        "more_in_short_list": bool(alone) * shortness,
        "swap_in_short_list": bool(found.value_only and found.name_only) * shortness,
        "variant_in_short_list": bool(found.variants) * shortness,
        "lone_qualifier": any(word in KINDS for word in alone),
        "one_word": bool(alone) and min(len(value.words), len(name.words)) == 1,
    }


def _of_rivals(
    found: Difference, value: Name, own: _Neighbour, rivals: Sequence[_Neighbour]
) -> Clues:
    """The names of a list are different things. So where they are alike, likeness says little."""
    shared = set(found.shared)
    lined_up = shared.union(word for _, word in found.typos + found.variants)
    sharing = [one.name.words for one in rivals if shared.issubset(one.name.words)]
    as_good = 0 if found.is_respelling else sum(map(lined_up.issubset, sharing))
    letters = own.name.letters
    twin = max(
        (Indel.normalized_similarity(letters, one.name.letters) for one in rivals), default=0
    )
    second = rivals[0].cosine if rivals else 0
    return {
        "cosine": own.cosine,
        "lead": math.sqrt(max(own.cosine - second, 0)),
        "lag": max(second - own.cosine, 0),
        "runner_up": second,
        "crowd": sum(one.cosine for one in rivals) / (WIDTH - 1),
        "only_one_with_words": bool(shared) and not sharing,
        "rivals_with_words": math.log1p(as_good),
        "nearer_rival": max(twin - Indel.normalized_similarity(value.letters, letters), 0),
    }
