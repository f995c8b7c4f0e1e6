"""Judging the hits of a column search: which look like chance, and which are likelier joins."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, reduce
from itertools import repeat

import numpy as np

from joinable_index.arrays import Counts, Floats, Mask
from joinable_index.sketches.signature import Signature
from joinable_index.sketches.vocabulary import vocabulary
from joinable_index.store.names import COLUMN, TABLE, UNIQUE
from joinable_index.store.profiles import profile_table
from joinable_index.values.profiles import KINDS, Profile, magnitude
from joinable_query.inference.chance import ALL_CODES, Shapes, are_chance
from joinable_query.inference.names import Name, agreement, column_name, table_words

_LOOKED_UP = 1_024
_SPARSE = 0.5
_LEAST_CODE = magnitude(100)


class Judge:
    """`name` is that of the query's column, if it is known."""

    def __init__(self, query: Signature, name: str | None) -> None:
        self._query, self._size = query, query.size
        self._name = column_name(name) if name else None

    @cached_property
    def _profile(self) -> Profile:
        query = self._query
        if not len(query.hashes) or (known := vocabulary(query.hashing)).is_foreign(query):
            return Profile("text", query.size)
        return known.profile_of(query, _LOOKED_UP)

    @property
    def doubts(self) -> bool:
        """Whether the query is of values that unrelated columns share."""
        return self._profile.kind != "text" or 2 * sum(self._profile.codes) >= self._size

    @property
    def _are_numeric_codes(self) -> bool:
        """Whether the query is scattered numbers with no column's name, as when one looks codes up.

        A few of them are too few for `are_chance`, which expects the values of a whole column.
        """
        mine = self._profile
        is_scattered = mine.density < _SPARSE and mine.high >= _LEAST_CODE
        return not self._name and mine.kind == "integer" and is_scattered

    def judged(
        self, names: np.ndarray, profiles: Sequence[bytes], shared: Floats, sizes: Counts
    ) -> tuple[Mask | None, Floats | None]:
        """Which hits look like chance, and the evidence by which to order equal scores."""
        agreeing, chance, evidence = None, None, []
        keys = names[:, UNIQUE].astype(bool)
        if self._name and self._name.stem:
            found = map(_agreement, repeat(self._name), names[:, TABLE], names[:, COLUMN])
            agreeing = np.fromiter(found, float, len(names))
            evidence.append(2 * agreeing)
        if self.doubts:
            theirs = self._theirs(profiles, sizes)
            chance = are_chance(self._profile, theirs, shared, sizes)
            if self._are_numeric_codes:
                # Row numbers hold any such values. A key that skips most numbers seldom has all.
                is_code_list = keys & theirs.is_integer & (theirs.density < _SPARSE)
                chance &= ~(is_code_list & (shared >= self._size))
            if agreeing is not None and self._profile.kind != "boolean":
                chance &= agreeing < 0.7
            evidence.append(4.0 * ~chance)
        if keys.any():
            evidence.append(keys / 2)
        return chance, reduce(np.add, evidence) if evidence else None

    def _theirs(self, stored: Sequence[bytes], sizes: Counts) -> Shapes:
        """The shapes of the stored columns.

        With no profile, a column is taken to be made of the query's kind of values.
        """
        mine = self._profile
        could_count = 10**mine.high <= 1.1 * sizes + 2
        assumed = Shapes(
            mine.kind == "integer", mine.kind == "text", np.where(could_count, 1.0, mine.density),
            np.where(could_count, 0.0, mine.low), mine.high, np.minimum(sizes[:, None], ALL_CODES),
        )  # fmt: skip
        if not any(stored):
            return assumed
        table = profile_table(stored)
        known, kinds = table["size"] == sizes, table["kind"]
        found = (kinds == KINDS.index("integer"), kinds == KINDS.index("text"))
        figures = (*found, table["density"], table["low"], table["high"])
        codes = np.where(known[:, None], table["codes"], assumed.codes)
        return Shapes(*map(np.where, repeat(known), figures, assumed), codes)  # type: ignore[call-arg]


@lru_cache(65_536)
def _agreement(name: Name, table: str | None, column: str | None) -> float:
    words = table_words(table or "")
    theirs = column_name(column).stem if column else ()
    return agreement(name.stem, theirs or words) * (1 if theirs or column else 0.9)
