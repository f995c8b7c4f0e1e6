"""The clues that a value and a name mean the same thing. Each is a number that has a weight."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel, JaroWinkler, Prefix

from joinable.joining.fuzzy.differences import (
    Difference,
    cannot_match,
    difference,
    is_doubtful,
    rules_out,
)
from joinable.joining.fuzzy.shortlist import NO_NAME, shortlist
from joinable.joining.fuzzy.words import Name, folded, is_label, parsed, spelled_out
from joinable_index.arrays import Mask

Clues = dict[str, float]

_VALUES_AT_ONCE = 2_000


class Candidate(NamedTuple):
    place: int
    clues: Clues
    is_doubtful: bool


class Vocabulary:
    """How rare each word is in a list: from 0, if every name has it, to 1, if at most one has."""

    def __init__(self, texts: Sequence[str]) -> None:
        self.counts = Counter[str]()
        for start in range(0, len(texts), 10_000):
            self.counts.update(" ".join(texts[start : start + 10_000]).split())
        for word in [word for word in self.counts if spelled_out(word) != word]:
            self.counts[spelled_out(word)] += self.counts.pop(word)
        self.scale = math.log(len(texts) + 20)

    def rarity(self, word: str) -> float:
        return max(1 - math.log(self.counts.get(word, 1)) / self.scale, 0.02)


def candidates_of(
    values: Sequence[str], names: Sequence[str], taken: Mask
) -> Iterator[list[Candidate]]:
    """For each value, the nearest names that no rule excludes."""
    folded_values, folded_names = list(map(folded, values)), list(map(folded, names))
    places, cosines = shortlist(folded_values, folded_names)
    ours, theirs = Vocabulary(folded_values), Vocabulary(folded_names)
    nearest = np.zeros(len(names) + 1)  # Each name's cosine with the value that is nearest to it.
    np.maximum.at(nearest, places, cosines)
    parse = cache(parsed)
    for row, text in enumerate(values):
        if not row % _VALUES_AT_ONCE:
            parse.cache_clear()
        value, found = parse(text), []
        near = [
            (place, cosine, parse(names[place]))
            for place, cosine in zip(places[row].tolist(), cosines[row].tolist(), strict=True)
            if place != NO_NAME
        ]
        for place, cosine, name in near:
            if cannot_match(value, name):
                continue
            words = difference(value, name)
            if rules_out(words, value, name, taken[place]):
                continue
            others = [one for one in near if one[0] != place]
            clues = _of_letters(value, name) | _of_words(words, value, name, ours, theirs)
            clues |= _of_rivals(words, value, name, [one[2] for one in others])
            second = max((one[1] for one in others), default=0.0)
            clues |= {
                "pair": 1,
                "cosine": cosine,
                "lead": max(cosine - second, 0),
                "lag": max(second - cosine, 0),
                "crowd": sum(one[1] for one in others) / 7,
                "nearer_value": nearest[place] - cosine,
                "has_nearer_value": nearest[place] > cosine,
                "taken": taken[place],
                "list_length": theirs.scale / 10,
            }
            found.append(Candidate(place, clues, is_doubtful(words, value, name)))
        yield found


def _of_letters(value: Name, name: Name) -> Clues:
    ours, theirs = value.letters, name.letters
    return {
        "same_letters": ours == theirs,
        "edit_similarity": Indel.normalized_similarity(ours, theirs),
        "sorted_similarity": Indel.normalized_similarity(
            "".join(sorted(value.words)), "".join(sorted(name.words))
        ),
        "same_start": min(Prefix.similarity(ours, theirs), 8) / 8,
        "begins_other": ours.startswith(theirs) or theirs.startswith(ours),
        "ends_other": ours.endswith(theirs) or theirs.endswith(ours),
        "length": math.log(min(len(ours), len(theirs))),
    }


def _of_words(
    found: Difference, value: Name, name: Name, ours: Vocabulary, theirs: Vocabulary
) -> Clues:
    def rarity(word: str) -> float:
        return min(theirs.rarity(word), ours.rarity(word))

    shared = [theirs.rarity(word) for word in found.shared]
    near = [theirs.rarity(word) for _, word in found.typos + found.variants]
    value_only = [rarity(word) for word in found.value_only]
    name_only = [rarity(word) for word in found.name_only]
    value_core = [rarity(word) for word in found.value_only if word in value.head]
    name_core = [rarity(word) for word in found.name_only if word in name.head]
    both = sum(shared) + sum(near)
    known = [theirs.counts.get(word, 0) for word, _ in found.typos + found.variants]
    alone = found.value_only + found.name_only
    is_plain = not alone
    return {
        "respelling": found.is_respelling,
        "same_words": found.is_respelling and not found.typos,
        "all_lined_up": is_plain,
        "shared_weight": math.log1p(sum(shared)),
        "near_weight": math.log1p(sum(near)),
        "rarest_shared": max(shared, default=0),
        "rarest_lined_up": max(shared + near, default=0),
        "nothing_shared": not shared,
        "typos": len(found.typos),
        "typo_shortness": sum(5 / max(map(len, pair)) for pair in found.typos),
        "typo_swap": sum(sorted(a) == sorted(b) for a, b in found.typos),
        "typo_same_length": sum(len(a) == len(b) for a, b in found.typos),
        "typo_first": sum(a[0] != b[0] for a, b in found.typos),
        "typo_last": sum(a[-1] != b[-1] for a, b in found.typos),
        "typo_long_list": bool(found.typos) * theirs.scale / 10 * (not shared),
        "variants": len(found.variants),
        "variant_distance": sum(1 - JaroWinkler.similarity(*pair) for pair in found.variants),
        "variant_prefix": sum(a.startswith(b) or b.startswith(a) for a, b in found.variants),
        "known_spelling": any(known),
        "value_share": both / (both + sum(value_only)),
        "name_share": both / (both + sum(name_only)),
        "value_has_more": bool(value_only),
        "name_has_more": bool(name_only),
        "both_have_more": bool(value_only and name_only),
        "value_rarest": max(value_only, default=0),
        "name_rarest": max(name_only, default=0),
        "value_core_rarest": max(value_core, default=0),
        "name_core_rarest": max(name_core, default=0),
        "value_core_more": bool(value_core),
        "name_core_more": bool(name_core),
        "core_swap": min(max(value_core, default=0), max(name_core, default=0)),
        "swap": min(max(value_only, default=0), max(name_only, default=0)),
        "aside_swap": len(value_only) > len(value_core) and len(name_only) > len(name_core),
        "same_core": value.core == name.core,
        "same_head": value.head == name.head,
        "value_first_alone": value.words[0] in found.value_only,
        "name_first_alone": name.words[0] in found.name_only,
        "lone_number": bool(value.numbers) != bool(name.numbers),
        "same_numbers": bool(value.numbers and name.numbers),
        "lone_label": any(map(is_label, alone)),
        "one_word": min(len(value.words), len(name.words)) == 1 and bool(alone),
        "value_unknown": any(word not in theirs.counts for word in found.value_only),
        "value_habit": max(
            (
                math.log(ours.counts.get(word, 1)) / ours.scale - (1 - theirs.rarity(word))
                for word in found.value_only
            ),
            default=0,
        ),
        "name_habit": min(
            (ours.rarity(word) - theirs.rarity(word) for word in found.name_only), default=0
        ),
    }


def _of_rivals(found: Difference, value: Name, name: Name, rivals: Sequence[Name]) -> Clues:
    """The names of a list are different things. So if a rival is as alike, likeness says little."""
    shared = set(found.shared)
    lined_up = shared | {word for _, word in found.typos + found.variants}
    alike = sum(lined_up.issubset(rival.words) for rival in rivals)
    similarity = Indel.normalized_similarity(value.letters, name.letters)
    twin = max(
        (Indel.normalized_similarity(name.letters, one.letters) for one in rivals), default=0
    )
    lacking = set(value.words).difference(name.words)
    return {
        "rival_shares_words": bool(alike) and not found.is_respelling,
        "rivals_share_words": math.log1p(alike) * (not found.is_respelling),
        "rival_swap": bool(alike) and bool(found.value_only and found.name_only),
        "rival_same_head": any(one.head == name.head for one in rivals) and not found.is_respelling,
        "nearer_rival": max(twin - similarity, 0),
        "rival_has_more": any(
            lacking.intersection(one.words) and shared.issubset(one.words) for one in rivals
        ),
    }
