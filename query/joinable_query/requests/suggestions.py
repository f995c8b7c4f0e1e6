"""The request for the tables that the page offers while someone types."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import short_name
from joinable_index.limits import checked_integer
from joinable_index.serialisation import Serialisable, sparse
from joinable_index.store import Store
from joinable_query.inference.lexicon import folded
from joinable_query.inference.names import words_of
from joinable_query.keywords.question import all_words
from joinable_query.output.schema_map import source_of
from joinable_query.relationships.outline import outline_of
from joinable_query.requests.find import FindRequest
from joinable_query.requests.request import Request, described

_MOST_CHARS, _MOST_TABLES = 500, 100

# How a table has what was typed: as its whole name, at the start of its name or of other words
# of that, or anywhere in its id.
_Fit = Literal["whole", "start", "words", "inside"]


@dataclass(frozen=True, slots=True)
class Suggestion(Serialisable):
    """`columns` are those that match, where the table's name does not."""

    table: str
    label: str
    source: str
    columns: list[str] = sparse(list)


@dataclass(frozen=True, slots=True)
class Suggestions(Serialisable):
    """So many `more` tables have the text in their ids."""

    tables: list[Suggestion]
    more: int


@dataclass(frozen=True)
class SuggestionsRequest(Request[Suggestions]):
    """Complete a table's name that has been begun, and add the tables that `find` gives for it."""

    op, reply = "suggest-tables", Suggestions

    text: str
    limit: int = described(12, "The most tables to return.")

    def __post_init__(self) -> None:
        if not isinstance(self.text, str) or not self.text.strip():
            raise InvalidInput("Give a part of a table's name, or some words.")
        limit = checked_integer(self.limit, "limit", 1, _MOST_TABLES)
        self._settle(text=self.text.strip()[:_MOST_CHARS], limit=limit)

    def answer(self, store: Store) -> Suggestions:
        typed, fitting = _Typed(self.text), defaultdict[_Fit, list[str]](list)
        for table in outline_of(store).stamps:
            if fit := typed.fit(table):
                fitting[fit].append(table)
        for tables in fitting.values():
            tables.sort(key=lambda table: (len(short_name(table)), table))
        begun = [*fitting["whole"], *fitting["start"], *fitting["words"]]
        found = {}
        if typed.words:
            answer = FindRequest(self.text, self.limit, links=False).answer(store)
            found = {one.table: one.columns for one in answer.tables}
        ranked = list(dict.fromkeys([*begun, *found, *fitting["inside"]]))
        shown, named = ranked[: self.limit], set(begun)
        offered = [
            Suggestion(t, short_name(t), source_of(t), [] if t in named else found.get(t, []))
            for t in shown
        ]
        return Suggestions(offered, len(named.union(fitting["inside"]).difference(shown)))


class _Typed:
    def __init__(self, text: str) -> None:
        self.words, self._text = all_words(text), folded(text)
        self._glued, self._starts = "".join(self.words), [f" {word}" for word in self.words]
        self._parts = re.split(r"[\s/]+", self._text)

    def fit(self, table: str) -> _Fit | None:
        id, glued, spaced = _spellings(table)
        if id == self._text or (self.words and glued == self._glued):
            return "whole"
        if self.words and all(start in spaced for start in self._starts):
            return "start" if glued.startswith(self._glued) else "words"
        is_inside = all(part in id for part in self._parts)
        return "inside" if is_inside or (self.words and self._glued in glued) else None


@lru_cache(2**17)
def _spellings(table: str) -> tuple[str, str, str]:
    """A table's id; its name's words as one; and those with a space before each."""
    words = words_of(short_name(table))
    return folded(table), "".join(words), "".join(f" {word}" for word in words)
