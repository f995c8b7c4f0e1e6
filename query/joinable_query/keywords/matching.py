"""How well each table's own words answer those of a question."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Floats
from joinable_query.keywords.meanings import Meanings
from joinable_query.keywords.postings import (
    IN_COLUMN,
    IN_COLUMN_COMMENT,
    IN_NAME,
    Document,
    Postings,
)
from joinable_query.keywords.question import glued_pairs, words_asked

# A name of which the question has every word counts this much more than one that has one of many.
_WHOLE_NAME, _WHOLE_COLUMN = 0.5, 0.5
_MOST_COLUMNS = 8
# Of tables that tie at the first look, those with the shortest names are the likeliest.
_TIES = 8
_IN_CELL = 1.0

# The tables that have a value, each with the columns that do.
Holders = Mapping[str, Sequence[str]]


class Matched(NamedTuple):
    """`strengths` has how well a table answers each of the question's words."""

    strengths: Floats
    columns: list[str]


class Question:
    """`weights` has each word's say, which is greater the fewer tables have it.

    After the words come the values that it quotes, each of which has its `holders`.
    """

    def __init__(
        self, text: str, postings: Postings, meanings: Meanings | None, holders: Sequence[Holders]
    ) -> None:
        self._postings, vocabulary, says = postings, postings.vocabulary, words_asked(text)
        meant = {word: dict(vocabulary.meant_by(word)) for word in says}
        for word, own in meant.items() if meanings else ():
            near = meanings.near(word) if meanings else {}
            own |= {one: max(own.get(one, 0), like) for one, like in near.items()}
        for pair in glued_pairs(text):
            for word in filter(meant.__contains__, pair):
                meant[word] |= vocabulary.inflections("".join(pair))
        self.words = list(says)
        self._meaning: defaultdict[str, list[tuple[int, float]]] = defaultdict(list)
        self._scores, self.weights = (
            np.zeros(len(postings.documents)),
            np.zeros(len(says) + len(holders)),
        )
        self._holders = holders
        for at, (word, own) in enumerate(meant.items()):
            strengths, spread = np.zeros(len(self._scores)), np.zeros(len(self._scores))
            for one, like in own.items():
                self._meaning[one].append((at, like))
                numbers, weights = postings.of(one)
                strengths[numbers] = np.maximum(strengths[numbers], like * weights)
                spread[numbers] = np.maximum(spread[numbers], like * like)
            self._weigh(at, says[word], strengths, spread.sum())
        for at, tables in enumerate(holders, len(says)):
            strengths = np.zeros(len(self._scores))
            strengths[[postings.numbers[t] for t in tables if t in postings.numbers]] = _IN_CELL
            self._weigh(at, 1, strengths, len(tables))

    def _weigh(self, at: int, say: float, strengths: Floats, tables: float) -> None:
        rarity = math.log(1 + len(self._postings.numbers) / (1 + tables))
        self.weights[at] = say * rarity * strengths.any()
        self._scores += self.weights[at] * strengths

    @property
    def unknown(self) -> list[str]:
        """The words that no table has."""
        return [word for word, weight in zip(self.words, self.weights, strict=False) if not weight]

    def likeliest(self, count: int) -> list[Document]:
        """The tables whose words answer most, by a first look that ignores what else they have."""
        numbers = self._scores.nonzero()[0]
        if len(numbers) > (most := _TIES * count):
            numbers = numbers[np.argpartition(-self._scores[numbers], most)[:most]]
        documents = filter(None, (self._postings.documents[at] for at in numbers.tolist()))
        scores = dict(zip(numbers.tolist(), self._scores[numbers].tolist(), strict=True))
        at = self._postings.numbers
        return sorted(documents, key=lambda d: (-scores[at[d.table]], len(d.name), d.table))[:count]

    def matched(self, document: Document) -> Matched:
        held = [tables.get(document.table, ()) for tables in self._holders]
        strengths = [0.0] * len(self.words) + [_IN_CELL * bool(own) for own in held]
        columns = {name: math.inf for own in held for name in own}
        wanted = {word for word in self._meaning if word in document.weights}
        self._raise(strengths, ((word, document.weights[word]) for word in wanted))
        whole = IN_NAME * (1 + _WHOLE_NAME * self._share_of(document.name))
        self._raise(strengths, ((word, whole) for word in document.name))
        for name, words, comment in document.columns if wanted else ():
            if not (wanted.isdisjoint(words) and wanted.isdisjoint(comment)):
                own, whole = [0.0] * len(strengths), 1 + _WHOLE_COLUMN * self._share_of(words)
                self._raise(own, ((word, IN_COLUMN * whole) for word in words))
                self._raise(own, ((word, IN_COLUMN_COMMENT) for word in comment))
                strengths = list(map(max, strengths, own))
                columns.setdefault(name, float(self.weights @ own))
        best = sorted(columns, key=lambda name: -columns[name])[:_MOST_COLUMNS]
        return Matched(np.array(strengths), best)

    def _share_of(self, words: tuple[str, ...]) -> float:
        """How much of a name the question has."""
        likes = (max((like for _, like in self._meaning.get(w, ())), default=0) for w in words)
        return (sum(likes) / max(len(words), 1)) ** 2

    def _raise(self, strengths: list[float], weighed: Iterable[tuple[str, float]]) -> None:
        for word, weight in weighed:
            for at, like in self._meaning.get(word, ()):
                strengths[at] = max(strengths[at], like * weight)
