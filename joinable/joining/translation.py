"""What the values of one of the child's key columns stand for in the parent, where they differ."""

from typing import NamedTuple

import numpy as np

from joinable_index.arrays import NO_HASHES, Floats, Hashes, Mask, contained

# The ways in which a value finds its key. The bridges have the numbers between, in their order.
EXACT, MAPPED, SIMILAR = 0, 200, 201
# These stand in for a key's hash: no bridge has the value, or they give it several keys.
NOWHERE, SEVERAL = np.uint64(1), np.uint64(2)


class Translated(NamedTuple):
    keys: Hashes
    ways: np.ndarray
    confidences: Floats


class Translation:
    """A value that it lacks stands for itself, unless the column `is_bridged`."""

    def __init__(self, *, is_bridged: bool = False) -> None:
        self.is_bridged, self._values = is_bridged, NO_HASHES
        self._entries = Translated(NO_HASHES, np.zeros(0, np.uint8), np.zeros(0))

    def __bool__(self) -> bool:
        return self.is_bridged or bool(len(self._values))

    def knows(self, values: Hashes) -> Mask:
        return contained(values, self._values)

    def add(self, values: Hashes, keys: Hashes, way: int, confidences: Floats | float = 1) -> None:
        """Take in some pairs. A mapping overrules what is there, and anything else yields to it."""
        is_filled = (values != 0) & (keys != 0)
        new = Translated(keys, np.full(len(keys), way, np.uint8), np.ones(len(keys)) * confidences)
        values, new = values[is_filled], Translated(*(own[is_filled] for own in new))
        distinct, firsts, places = np.unique(values, return_index=True, return_inverse=True)
        differs = np.bincount(places, new.keys != new.keys[firsts][places], len(distinct)) > 0
        new = Translated(
            np.where(differs, SEVERAL, new.keys[firsts]), *(x[firsts] for x in new[1:])
        )
        parts = [(self._values, self._entries), (distinct, new)][:: -1 if way == MAPPED else 1]
        self._values, kept = np.unique(np.concatenate([v for v, _ in parts]), return_index=True)
        fields = zip(*(entries for _, entries in parts), strict=True)
        self._entries = Translated(*(np.concatenate(own)[kept] for own in fields))

    def dispute(self, values: Hashes) -> None:
        """From now on, these values that it has stand for several keys."""
        self._entries.keys[self._values.searchsorted(values)] = SEVERAL

    def applied(self, values: Hashes) -> Translated:
        keys = NOWHERE * (values != 0) if self.is_bridged else values.copy()
        found = Translated(keys, np.zeros(len(values), np.uint8), np.ones(len(values)))
        is_known = self.knows(values)
        at = self._values.searchsorted(values[is_known])
        for own, entries in zip(found, self._entries, strict=True):
            own[is_known] = entries[at]
        return found
