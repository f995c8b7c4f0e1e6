"""Judging the hits of a column search: which look like chance, and which are likelier joins."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from joinable_index.arrays import Counts, Floats, Mask
from joinable_index.signature import Signature
from joinable_index.store.profiles import profile_from
from joinable_index.store.records import is_unique, names_in
from joinable_index.values.profiles import CODE_LETTERS, Profile
from joinable_index.values.vocabulary import vocabulary
from joinable_query.joins.chance import is_chance, surprise
from joinable_query.joins.names import Name, agreement, column_name, table_words

_LOOKED_UP = 1_024


class Judge:
    """`name` is that of the query's column, if it is known."""

    def __init__(self, query: Signature, name: str | None) -> None:
        self._size = query.size
        self._name = column_name(name, ()) if name else None
        self._profile = Profile("text", query.size)
        if len(query.hashes):
            self._profile = vocabulary(query.hashing).profile_of(query, _LOOKED_UP)

    @property
    def doubts(self) -> bool:
        """Whether the query is of values that unrelated columns share."""
        return self._profile.kind != "text" or 2 * sum(self._profile.codes) >= self._size

    def judged(
        self,
        records: Sequence[bytes],
        profiles: Sequence[bytes | None],
        shared: Floats,
        sizes: Counts,
    ) -> tuple[Mask, Floats]:
        """Which hits look like chance, and the evidence by which to order equal scores."""
        names = np.zeros(len(records))
        if self._name and self._name.stem:
            names = np.array([_agreement(self._name, *names_in(one)[1:3]) for one in records])
        chance = np.zeros(len(records), bool)
        if self.doubts:
            # Columns of years and counts are often just alike.
            chance[:] = list(map(cache(self._is_chance), profiles, shared.tolist(), sizes.tolist()))
            if self._profile.kind != "boolean":
                chance &= names < 0.7
        keys = np.fromiter(map(is_unique, records), bool, len(records))
        return chance, 4.0 * ~chance + 2 * names + keys / 2

    def _is_chance(self, stored: bytes | None, shared: float, size: int) -> bool:
        theirs = (stored and profile_from(stored, size)) or self._assumed(size)
        nats = surprise(self._profile, theirs, shared, self._size, 0)
        return is_chance(self._profile, nats, shared / (self._size + size - shared))

    def _assumed(self, size: int) -> Profile:
        """With no profile, a column is taken to be made of the query's kind of values."""
        mine = self._profile
        codes = tuple(min(size, 26**letters) for letters in CODE_LETTERS)
        could_count = 10**mine.high <= 1.1 * size + 2
        low, density = (0.0, 1.0) if could_count else (mine.low, mine.density)
        return Profile(mine.kind, size, density=density, low=low, high=mine.high, codes=codes)


@lru_cache(65_536)
def _agreement(name: Name, table: str, column: str) -> float:
    words = table_words(table)
    theirs = column_name(column, words).stem if column else ()
    return agreement(name.stem, theirs or words) * (1 if theirs or column else 0.9)
