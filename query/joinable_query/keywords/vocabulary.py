"""The words that an index's names have, and which of them a word of a question may mean."""

import re
from array import array
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from os.path import commonprefix

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from joinable_query.inference.names import lemmas

_SAME_STEM, _TYPO = 0.95, 0.8
_PART = 0.4
_SHORTEST_PART = 4
_derived = re.compile(r"(.{4,}?)(?:e|en|p?e[dr]|p?ing|or|ung|ment|(?<=[st])ion|al|y)").fullmatch
_SHORTEST_TYPO, _SHORT, _TWO_TYPOS_FROM = 4, 5, 9
_MOST_COMPARED = 64
_MOST_REMEMBERED = 20_000


class Vocabulary:
    """It only grows. A word that no table has any more merely finds none."""

    def __init__(self) -> None:
        self.words, self._known = list[str](), set[str]()
        self._lengths = array("q")
        self._by_lemma: defaultdict[str, list[str]] = defaultdict(list)
        self._by_trigram: defaultdict[str, array[int]] = defaultdict(lambda: array("q"))
        self._by_shape: defaultdict[tuple[str, int], list[str]] = defaultdict(list)
        self._meant: dict[str, dict[str, float]] = {}

    def __contains__(self, word: str) -> bool:
        return word in self._known

    def add(self, word: str) -> None:
        if word in self._known:
            return
        for lemma in lemmas(word):
            self._by_lemma[lemma].append(word)
        for trigram in _trigrams(word):
            self._by_trigram[trigram].append(len(self.words))
        self._by_shape[word[0], len(word)].append(word)
        self._known.add(word)
        self.words.append(word)
        self._lengths.append(len(word))
        self._meant.clear()

    def inflections(self, word: str) -> dict[str, float]:
        """The word itself, and those that are its singular, its plural or its abbreviation."""
        found = {one: _SAME_STEM for stem in lemmas(word) for one in self._by_lemma.get(stem, ())}
        return found | ({word: 1.0} if word in self._known else {})

    def meant_by(self, word: str) -> dict[str, float]:
        """The words that it may mean, each with its likeness from 0 to 1."""
        if (found := self._meant.get(word)) is None:
            found = {one: like for one in self._sharing(word) if (like := _likeness(word, one))}
            if not (own := self.inflections(word)) and not word.isdigit():
                found |= {one: max(found.get(one, 0), _TYPO) for one in self._misspelled_as(word)}
            if len(self._meant) > _MOST_REMEMBERED:
                self._meant.clear()
            found = self._meant[word] = found | own
        return found

    def _sharing(self, word: str) -> list[str]:
        """Those that lie most nearly inside it, or it inside them."""
        lists = [own for one in _trigrams(word) if (own := self._by_trigram.get(one))]
        if not lists:
            return []
        numbers, shared = np.unique(np.concatenate(lists), return_counts=True)
        lengths = np.frombuffer(self._lengths, np.int64)[numbers]
        inside = shared / np.maximum(np.minimum(lengths, len(word)) - 2, 1)
        inside -= np.abs(lengths - len(word)) / 1_000
        best = numbers[np.argsort(-inside, kind="stable")[:_MOST_COMPARED]]
        return [self.words[at] for at in best.tolist()]

    def _misspelled_as(self, word: str) -> list[str]:
        if len(word) < _SHORTEST_TYPO:
            return []
        most = 1 + (len(word) >= _TWO_TYPOS_FROM)
        shapes = ((first, len(word) + more) for first in {*word[:2]} for more in (-1, 0, 1))
        lists: list[Sequence[str]] = [self._by_shape.get(shape, ()) for shape in shapes]
        near = [
            one
            for own in (*lists, self._sharing(word))
            for one, _, _ in process.extract(word, own, scorer=OSA.distance, score_cutoff=most)
        ]
        # Most short words are one other letter away from another word, as `late` is from `date`.
        near = [
            one
            for one in near
            if len(word) > _SHORT or len(one) != len(word) or sorted(one) == sorted(word)
        ]
        return [other for one in near for other in self.inflections(one)]


def _trigrams(word: str) -> set[str]:
    """In Chinese and Japanese a name is one word, and two signs tell as much as three letters."""
    size = 2 if _is_ideographic(word) else 3
    return {word[at : at + size] for at in range(len(word) - size + 1)}


def _is_ideographic(word: str) -> bool:
    return word[0] >= "\u3040"


def _likeness(word: str, other: str) -> float:
    """One may be a part of the other, as in `orderitem`, or they may have one root."""
    if word.isdigit() or other.isdigit():
        return 0.0
    shorter, longer = sorted((word, other), key=len)
    least = 2 if _is_ideographic(shorter) else _SHORTEST_PART
    shared = max((len(one) for one in _stems(shorter) if one in longer), default=0)
    if _is_ideographic(word) and (pairs := _trigrams(word) & _trigrams(other)):
        shared = max(shared, min(len(pairs) + 1, len(shorter)))
    # A root such as `ship` of `shipper` must begin the other word, or it would be in too many.
    roots = (root for one in (word, other) for root in _roots(one))
    begun = len(commonprefix((word, other)))  # noqa: RUF071 (They are no paths.)
    shared = max([shared, *(len(root) for root in roots if len(root) <= begun)])
    return _PART + (_SAME_STEM - _PART) * shared / len(longer) if shared >= least else 0.0


@lru_cache(2**16)
def _stems(word: str) -> tuple[str, ...]:
    return tuple(lemmas(word))


@lru_cache(2**16)
def _roots(word: str) -> tuple[str, ...]:
    return tuple(found[1] for stem in lemmas(word) if (found := _derived(stem)))
