"""For each word, the tables that have it. It follows the index's outline, table by table."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from joinable_index.arrays import Counts, Floats
from joinable_index.keys.table_ids import TableId
from joinable_query.cancellation import checkpoint
from joinable_query.inference.names import Words, table_words, words_of
from joinable_query.keywords.question import all_words, comment_words
from joinable_query.keywords.vocabulary import Vocabulary
from joinable_query.relationships.outline import Listed, Outline
from joinable_query.search.garbage import collector_paused

# How much a word tells of a table, by where it stands.
IN_NAME, IN_COLUMN, IN_COMMENT, IN_COLUMN_COMMENT, IN_PLACE = 1.0, 0.55, 0.5, 0.4, 0.3
_PLACE_WORDS = 4
_SMALL_SOURCE = 30
# An `order_header` is the table of orders.
_MAIN_WORDS = frozenset({"header", "hdr", "master", "main", "base"})


@dataclass(frozen=True, slots=True)
class Document:
    """A table's words. `weights` has the most that each word tells, and `columns` their own."""

    table: str
    source: str
    name: Words
    columns: tuple[tuple[str, Words, Words], ...]  # Its name, its words and its comment's.
    weights: Mapping[str, float]


class Postings:
    """Tables have numbers, which are not given again."""

    def __init__(self) -> None:
        self.vocabulary, self.outline = Vocabulary(), Outline()
        self.documents, self.numbers = list[Document | None](), dict[str, int]()
        self._source_sizes = Counter[str]()
        self._tables: defaultdict[str, dict[int, float]] = defaultdict(dict)
        self._arrays: dict[str, tuple[Counts, Floats]] = {}

    @collector_paused()
    def follow(self, outline: Outline) -> None:
        if self.outline is outline:
            return
        changed = outline.changed_since(self.outline)
        # Numbers are given in the order of the index, which a set would lose.
        for table in sorted(changed) if self.numbers else outline.columns:
            checkpoint()
            if table in outline.columns and table not in outline.absent:
                self._put(table, _document(table, outline.columns[table].values()))
            elif table in self.numbers:
                self._put(table, None)
        self.outline = outline

    def of(self, word: str) -> tuple[Counts, Floats]:
        """The numbers of the tables that have a word, and its weight in each."""
        if word not in self._arrays:
            own = self._tables.get(word, {})
            self._arrays[word] = np.fromiter(own, np.int64), np.fromiter(own.values(), float)
        return self._arrays[word]

    def document(self, table: str) -> Document | None:
        return self.documents[self.numbers[table]] if table in self.numbers else None

    def is_in_small_source(self, table: str) -> bool:
        """Whether its folder or database has so few tables that they are all about one subject."""
        document = self.document(table)
        return document is not None and self._source_sizes[document.source] <= _SMALL_SOURCE

    def _put(self, table: str, document: Document | None) -> None:
        if (number := self.numbers.setdefault(table, len(self.documents))) == len(self.documents):
            self.documents.append(None)
        for word in before.weights if (before := self.documents[number]) else ():
            del self._tables[word][number]
            self._arrays.pop(word, None)
        self.documents[number] = document
        self._source_sizes[TableId.of(table).source] += bool(document) - bool(before)
        if not document:
            del self.numbers[table]
            return
        for word, weight in document.weights.items():
            self.vocabulary.add(word)
            self._tables[word][number] = weight
            self._arrays.pop(word, None)


def _document(table: str, listed: Iterable[Listed]) -> Document:
    listed, parts = sorted(listed), TableId.of(table)
    columns = tuple((one.name, words_of(one.name), _comment(one.comment)) for one in listed)
    comment = _comment(max(one.table_comment for one in listed))
    place = all_words(f"{parts.source} {parts.schema}".replace("/", " "))[-_PLACE_WORDS:]
    weights = dict.fromkeys(place, IN_PLACE)
    weights |= {word: IN_COLUMN_COMMENT for _, _, own in columns for word in own}
    weights |= dict.fromkeys(comment, IN_COMMENT)
    weights |= {word: IN_COLUMN for _, own, _ in columns for word in own}
    weights |= dict.fromkeys(name := table_words(table), IN_NAME)
    name = tuple(word for word in name if word not in _MAIN_WORDS) or name
    return Document(table, parts.source, name, columns, weights)


@lru_cache(1_024)
def _comment(text: str) -> Words:
    return tuple(dict.fromkeys(comment_words(text)))
