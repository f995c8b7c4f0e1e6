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
# Past these, partners would cost a plain join seconds.
_MOST_NAMES, _MOST_SUGGESTED = 200_000, 300
_MOST_DRAFTED = 10_000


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

    def commonest(self, limit: int, *, is_drafted: bool) -> list[Unmatched]:
        """A draft has only the names that the parent lacks, and takes its time over partners."""
        ranked = sorted(self._counts, key=lambda value: (-self._counts[value], self._texts[value]))
        named = [value for value in ranked if value in self._unknown]
        ranked, suggestions, found = (named if is_drafted else ranked)[:limit], {}, []
        if named and self._names.are_texts and (is_drafted or self._names.rows <= _MOST_NAMES):
            # Each value is judged beside the others, as it is for `--fuzzy`.
            named = named[: _MOST_DRAFTED if is_drafted else _MOST_SUGGESTED]
            texts = [self._texts[value] for value in named]
            suggestions = dict(zip(named, self._names.suggestions(texts, self._known), strict=True))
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
