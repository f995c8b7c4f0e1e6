"""Counts the keys that found no parent, and suggests the parent's key that each may mean."""

from collections import Counter

import numpy as np

from joinable.joining.matching import Keys
from joinable.joining.names import Names, sure_one
from joinable.joining.report import Unmatched
from joinable_index.arrays import NO_HASHES, Hashes, Mask, distinct
from joinable_ingest.cleaning.arrays import number_array
from joinable_ingest.keys.cells import KeyCells

_MOST_COUNTED = 200_000
_LEAST_CANDIDATE = 0.1


class Misses:
    """Past a limit the rarest are forgotten, and the counts of the rest are then least figures.

    In a key of several columns, a name that the parent lacks is counted by itself.
    """

    def __init__(self, names: Names) -> None:
        self._names, self._counts, self._texts = names, Counter[int](), dict[int, str]()
        self._unknown, self._known = set[int](), NO_HASHES
        self.is_complete = True

    def add(self, keys: Keys, is_missed: Mask) -> None:
        names, is_lost = keys.parts[self._names.at], is_missed.copy()
        if self._names.are_texts and len(self._known) < _MOST_COUNTED:
            self._known = distinct(np.append(self._known, names[~is_missed & (keys.hashes != 0)]))
        if not is_missed.any():
            return
        is_lost[is_missed] = ~self._names.are_known(names[is_missed])
        self._unknown.update(self._count(names, is_lost, [keys.values[self._names.at]]))
        self._count(keys.hashes, is_missed & ~is_lost, keys.values)
        if len(self._counts) > _MOST_COUNTED:
            self._counts = Counter(dict(self._counts.most_common(_MOST_COUNTED // 2)))
            self._texts = {value: self._texts[value] for value in self._counts}
            self._unknown &= self._counts.keys()
            self.is_complete = False

    def commonest(self, limit: int, *, only_names: bool) -> list[Unmatched]:
        values = self._unknown if only_names else self._counts
        ranked = sorted(values, key=lambda value: (-self._counts[value], self._texts[value]))[
            :limit
        ]
        named = [value for value in ranked if value in self._unknown and self._names.are_texts]
        texts = [self._texts[value] for value in named]
        suggested = self._names.suggestions(texts, self._known) if named else []
        suggestions, found = dict(zip(named, suggested, strict=True)), []
        for value in ranked:
            sure = sure_one(own) if (own := suggestions.get(value, [])) else None
            partner, confidence = (sure.name, round(sure.confidence, 2)) if sure else (None, None)
            candidates = tuple(
                one.name for one in own if one is not sure and one.confidence >= _LEAST_CANDIDATE
            )
            found.append(
                Unmatched(self._texts[value], self._counts[value], partner, confidence, candidates)
            )
        return found

    def _count(self, hashes: Hashes, are: Mask, columns: list[KeyCells]) -> list[int]:
        at = are.nonzero()[0]
        values, firsts, counts = np.unique(hashes[at], return_index=True, return_counts=True)
        cells = (
            one.written.take(number_array(one.codes[at[firsts]])).to_pylist() for one in columns
        )
        listed: list[int] = values.tolist()
        self._counts.update(dict(zip(listed, counts.tolist(), strict=True)))
        for value, *texts in zip(listed, *cells, strict=True):
            self._texts.setdefault(value, ", ".join(texts))
        return listed
