"""The column of a key that has names, which a mapping or their similarity may match."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from joinable.joining.matching import Matcher
from joinable.joining.translation import NOWHERE, SEVERAL, SIMILAR
from joinable_index.arrays import Hashes, Mask, contained, distinct
from joinable_ingest.cleaning.arrays import number_array


class Suggestion(NamedTuple):
    name: str
    key: int
    confidence: float


class Names:
    """The parent's names in the key's column `at`, or those that its bridges have, `bridged`."""

    def __init__(self, matcher: Matcher, at: int, bridged: Sequence[str]) -> None:
        self._matcher, self.at, self._bridged = matcher, at, bridged
        self.translation = matcher.translations[at]
        self.rows = len(bridged) or len(matcher.parent_rows)
        self.are_texts = matcher.plan.parent.keys[at].kind == "text" or bool(bridged)

    def hashes_of(self, values: Sequence[str]) -> Hashes:
        return self._matcher.hashes_of_texts(values, self.at, of_parent=False)

    def are_known(self, hashes: Hashes) -> Mask:
        """Marks the child's values that have a name, whether or not their rows find a parent."""
        is_translated = self.translation.knows(hashes)
        if self.translation.is_bridged:
            return is_translated
        return is_translated | self._matcher.holds(hashes, self.at)

    def keys_of(self, partners: Sequence[str]) -> Hashes:
        """The parent's key that each names, as it is or through a bridge, or else 0."""
        keys = self._matcher.hashes_of_texts(partners, self.at, of_parent=True)
        keys = keys * self._matcher.holds(keys, self.at)
        if not self.translation.is_bridged:
            return keys
        crossed = self.translation.applied(self.hashes_of(partners)).keys
        return np.where((crossed == NOWHERE) | (crossed == SEVERAL), keys, crossed)

    def suggestions(self, values: Sequence[str], known: Hashes) -> list[list[Suggestion]]:
        """The names that each value may mean, the likeliest first. `known` are the other values."""
        from joinable.joining.fuzzy.matching import partners_of

        names, keys = self._listed
        is_taken = contained(keys, distinct(self.translation.applied(known).keys))
        found = []
        for partners in partners_of(values, names, is_taken, len(known)):
            # Two bridges may have two names for one key, and then the doubt between them is none.
            alike: defaultdict[int, list[Suggestion]] = defaultdict(list)
            for place, confidence in partners:
                alike[int(keys[place])].append(
                    Suggestion(names[place], int(keys[place]), confidence)
                )
            merged = (_together(own) for own in alike.values())
            found.append(sorted(merged, key=lambda one: -one.confidence))
        return found

    def match_similar(self, values: Sequence[str]) -> None:
        """Give a sure partner to each of the child's values that has no name."""
        hashes, firsts = np.unique(self.hashes_of(values), return_index=True)
        is_known = self.are_known(hashes)
        is_left = ~is_known & (hashes != 0)
        found = self.suggestions([values[at] for at in firsts[is_left]], hashes[is_known])
        sure = [sure_one(own) or Suggestion("", 0, 0) for own in found]
        keys = np.array([one.key for one in sure], np.uint64)
        self.translation.add(hashes[is_left], keys, SIMILAR, np.array([x.confidence for x in sure]))

    @cached_property
    def _listed(self) -> tuple[list[str], Hashes]:
        """Each different name, and the key that it stands for."""
        if self._bridged:
            hashes, firsts = np.unique(self.hashes_of(self._bridged), return_index=True)
            firsts, hashes = firsts[hashes != 0], hashes[hashes != 0]
            return [self._bridged[at] for at in firsts], self.translation.applied(hashes).keys
        keys = self._matcher.parent_keys
        # A row that is not live has no key, and is nobody's partner.
        hashes, firsts = np.unique(keys.parts[self.at] * (keys.hashes != 0), return_index=True)
        cells, firsts = keys.values[self.at], firsts[hashes != 0]
        return cells.written.take(number_array(cells.codes[firsts])).to_pylist(), hashes[
            hashes != 0
        ]


def _together(alike: Sequence[Suggestion]) -> Suggestion:
    """Doubts that only a person can settle do not add up to a certainty."""
    from joinable.joining.fuzzy.matching import MOST_IN_DOUBT

    if alike[0].confidence <= MOST_IN_DOUBT:
        return alike[0]
    return alike[0]._replace(confidence=min(sum(one.confidence for one in alike), 1))


def sure_one(suggestions: Sequence[Suggestion]) -> Suggestion | None:
    from joinable.joining.fuzzy.matching import SURE

    return next((one for one in suggestions[:1] if one.confidence >= SURE), None)
