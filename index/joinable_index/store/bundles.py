"""Small segments of many shards, merged in a searching process's memory.

A merge in Redis cannot cross shards, and a search pays for each segment. A bundle costs it as much
as one. Its members never change, so it stays right: the pieces that have gone are masked.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

import numpy as np

from joinable_index.arrays import NO_HASHES, Counts, Hashes
from joinable_index.store.contents import BLOBS, MOST_PIECES, PIECE
from joinable_index.store.merges import MOST_WEIGHT
from joinable_index.store.names import name_rows
from joinable_index.store.postings import Guide, Postings
from joinable_index.store.segment import Segment
from joinable_index.store.snapshot import View

_FEWEST_MEMBERS = 4
_WEIGHT_BYTES = 15  # The most that a unit of weight takes in a bundle.


class Bundle(Segment):
    """Serves a search by values, and nothing else. `firsts` has each member's first place."""

    def __init__(self, members: Sequence[Segment]) -> None:
        counts = [len(member.pieces) for member in members]
        self.firsts = dict(zip((m.name for m in members), accumulate([0, *counts]), strict=False))
        self.name, self.filter_words = f"bundle of {members[0].name}", 0
        raw = [member.pieces.view(f"V{PIECE.itemsize}") for member in members]
        self.pieces = np.concatenate(raw).view(PIECE)
        self.sizes = np.ascontiguousarray(self.pieces["size"])
        self.weight = sum(member.weight for member in members)
        self._blobs = {
            part: np.concatenate([member.whole(part) for member in members])
            for part in BLOBS
            if self.pieces[part].any()
        }
        self._names = name_rows(self._blobs.pop("names").tolist())
        keys, places = [NO_HASHES], [np.empty(0, np.uint16)]
        for member in members:
            own_keys, own_places = member.whole("values").pairs()
            keys.append(own_keys)
            places.append(own_places + np.uint16(self.firsts[member.name]))
        self._values = Postings.of(np.concatenate(keys), np.concatenate(places))
        self._values.guide = Guide.of(self._values.keys)

    @property
    def nbytes(self) -> int:
        return _WEIGHT_BYTES * self.weight

    def has(self, part: str) -> bool:
        return part in self._blobs

    def postings(self, table: str, keys: Hashes) -> Postings:
        return self._values

    def blobs(self, part: str, places: Counts) -> list[bytes]:
        return self._blobs[part][places].tolist() if self.has(part) else [b""] * len(places)

    def names(self, places: Counts) -> np.ndarray:
        return self._names.take(places, axis=0)

    def view(self, listed: Mapping[str, View]) -> View:
        """A view of the bundle, with only the pieces that count in these views of segments."""
        alive = np.zeros(len(self.pieces), bool)
        for name, first in self.firsts.items():
            if view := listed.get(name):
                alive[view.places + first] = True
        return View(self, [] if alive.all() else [np.flatnonzero(~alive)])


def groups_to_bundle(segments: Sequence[Segment], room_bytes: int) -> Iterator[list[Segment]]:
    """The lightest first, as far as there is room. A bundle has the limits of a merge."""
    group, weight, pieces = list[Segment](), 0, 0
    for segment in sorted((one for one in segments if len(one.pieces)), key=lambda s: s.weight):
        if (room_bytes := room_bytes - _WEIGHT_BYTES * segment.weight) < 0:
            break
        if weight + segment.weight > MOST_WEIGHT or pieces + len(segment.pieces) > MOST_PIECES:
            yield from [group] * (len(group) >= _FEWEST_MEMBERS)
            group, weight, pieces = [], 0, 0
        group.append(segment)
        weight, pieces = weight + segment.weight, pieces + len(segment.pieces)
    yield from [group] * (len(group) >= _FEWEST_MEMBERS)
