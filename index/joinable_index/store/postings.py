"""Buckets in bulk: sorted keys, each with the run of numbers that it lists, and their pages."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from joinable_index.arrays import (
    NO_COUNTS,
    NO_HASHES,
    Counts,
    Hashes,
    ranges,
    run_starts,
    sorted_with_order,
)

# With its header, a string of this length just fits one of the allocator's size classes.
PAGE_BYTES = 16_300

Places = NDArray[np.uint16]

_PAGE = struct.Struct("<HH")  # keys, postings
_OCTET_BYTES = 17  # Eight postings, and the byte that marks which of them start a run.
_PAGE_SLACK = _PAGE.size + 8 + _OCTET_BYTES + 8 * 8
_FEWEST_GUIDED_KEYS, _FEWEST_GUIDED_PROBES = 2**16, 48
_FEW_RUNS, _SLICED_RUN = 32, 24  # Slicing a run costs about what indexing this many postings does.
_HOT_POSTINGS, _HOT_RUN, _LOOKUP_WORK = 20_000, 2_000, 16


class Counted(NamedTuple):
    """Pieces, how many of the keys list each, and how many postings were read to tell."""

    places: Counts
    hits: Counts
    entries: int


NOTHING = Counted(NO_COUNTS, NO_COUNTS, 0)


class Guide(NamedTuple):
    """Hashes are evenly spread, so a key's leading bits lead to within a few places of it.

    That takes two reads from memory, where a binary search in a large segment takes twenty.
    """

    shift: int
    starts: NDArray[np.int32]
    steps: list[int]

    @classmethod
    def of(cls, keys: Hashes) -> Self | None:
        if len(keys) < _FEWEST_GUIDED_KEYS:
            return None
        bits = len(keys).bit_length() - 2
        counts = np.bincount((keys >> 64 - bits).view(np.int64), minlength=2**bits)
        steps = [2**power for power in reversed(range(int(counts.max()).bit_length()))]
        return cls(64 - bits, (counts.cumsum() - counts).astype(np.int32), steps)

    def search(self, ordered: Hashes, keys: Hashes) -> Counts:
        """A binary search for all the keys at once."""
        at: Counts = self.starts.take((keys >> self.shift).view(np.int64)).astype(np.int64)
        for step in self.steps:
            at += (ordered[step - 1 :].take(at, mode="clip") < keys) * step
        return at


@dataclass(slots=True, eq=False)
class Postings:
    """`keys[n]` lists `places[starts[n] : starts[n + 1]]`, which ascend."""

    keys: Hashes
    starts: NDArray[np.int32]
    places: Places
    guide: "Guide | None" = None

    @classmethod
    def of(cls, keys: Hashes, places: Places) -> Self:
        """From pairs in which each key's places already ascend."""
        order, keys = sorted_with_order(keys)
        is_first = np.append(run_starts(keys), True)
        starts = is_first.nonzero()[0]
        return cls(keys.take(starts[:-1]), starts.astype(np.int32), places.take(order))

    @classmethod
    def of_pieces(cls, keys: Sequence[Hashes]) -> Self:
        """From the sorted keys of each piece in turn."""
        if len(keys) == 1:
            count = len(keys[0])
            return cls(keys[0], np.arange(count + 1, dtype=np.int32), np.zeros(count, np.uint16))
        places = np.arange(len(keys), dtype=np.uint16).repeat(list(map(len, keys)))
        return cls.of(np.concatenate([NO_HASHES, *keys]), places)

    @classmethod
    def from_pages(cls, pages: Sequence[bytes]) -> Self:
        """From any pages in their order. A run is whole if all of its pages are among them."""
        keys, places, marks, firsts, total = [], [], [], [], 0
        for data in pages:
            page = memoryview(data)
            key_count, count = _PAGE.unpack_from(page)
            middle = _PAGE.size + 8 * key_count
            keys.append(page[_PAGE.size : middle])
            places.append(page[middle : middle + 2 * count])
            marks.append(page[middle + 2 * count :])
            firsts.append(total)
            total += count
        is_first = np.unpackbits(np.frombuffer(b"".join(marks), np.uint8), count=total + 1)
        is_first[[*firsts, total]] = 1
        ordered, starts = np.frombuffer(b"".join(keys), "<u8"), is_first.view(bool).nonzero()[0]
        if not (fresh := run_starts(ordered)).all():  # A run goes on in the next page.
            ordered, starts = ordered[fresh], starts[np.append(fresh, True)]
        return cls(ordered, starts.astype(np.int32), np.frombuffer(b"".join(places), "<u2"))

    @property
    def nbytes(self) -> int:
        guide = self.guide.starts.nbytes if self.guide else 0
        return self.keys.nbytes + self.starts.nbytes + self.places.nbytes + guide

    def pairs(self) -> tuple[Hashes, Places]:
        return self.keys.repeat(self.starts[1:] - self.starts[:-1]), self.places

    def to_pages(self) -> tuple[list[bytes], Hashes]:
        """The pages, and the first and last key of each.

        A page is its counts, its keys, its postings, and a bit a posting for "starts a run".
        """
        if not (total := len(self.places)):
            return [], NO_HASHES
        is_first = np.zeros(total, bool)
        is_first[self.starts[:-1]] = True
        marks, cuts = np.packbits(is_first), np.array([0, total])
        if (size := _OCTET_BYTES * len(marks) + self.keys.nbytes) > PAGE_BYTES - _PAGE.size:
            sizes = (np.bitwise_count(marks) * 8 + _OCTET_BYTES).cumsum(dtype=np.int64)
            octets = sizes.searchsorted(np.arange(0, size, PAGE_BYTES - _PAGE_SLACK))
            cuts = np.append(8 * octets, total)
        bounds = np.stack([cuts[:-1], cuts[1:] - 1], axis=1).astype(np.int32)
        ends = self.starts.searchsorted(bounds, "right") - 1
        pages = [
            b"".join(
                (
                    _PAGE.pack(last - first + 1, stop - start + 1),
                    self.keys[first : last + 1].data,
                    self.places[start : stop + 1].data,
                    marks[start // 8 : stop // 8 + 1].data,
                )
            )
            for (start, stop), (first, last) in zip(bounds.tolist(), ends.tolist(), strict=True)
        ]
        return pages, self.keys[ends.ravel()]

    def find(self, keys: Hashes) -> Counts:
        """The runs of those of these keys that have one."""
        if not len(self.keys):
            return NO_COUNTS
        guide = self.guide if len(keys) >= _FEWEST_GUIDED_PROBES else None
        at = guide.search(self.keys, keys) if guide else self.keys.searchsorted(keys)
        found: Counts = at[self.keys.take(at, mode="clip") == keys]
        return found

    def count(self, keys: Hashes, least: int, pieces: int, also: Counts | None = None) -> Counted:
        """The pieces that at least so many of the keys list, and in any case those in `also`."""
        runs = self.find(keys)
        if len(runs) < least and also is None:
            return NOTHING
        starts, stops = self.starts.take(runs), self.starts[1:].take(runs)
        entries = int((stops - starts).sum())
        if entries > _HOT_POSTINGS and (
            found := self._around_hot(starts, stops, least, pieces, also)
        ):
            return found
        hits = np.bincount(self._read(starts, stops, entries), minlength=pieces)
        places = _reaching(hits, least, also)
        return Counted(places, hits[places], entries)

    def _around_hot(
        self, starts: np.ndarray, stops: np.ndarray, least: int, pieces: int, also: Counts | None
    ) -> Counted | None:
        """A match needs hits outside the longest runs too. Those few are looked up in these."""
        lengths = stops - starts
        hot = (lengths > _HOT_RUN).nonzero()[0]
        hot = hot[np.argsort(-lengths[hot])[: least * 3 // 4]]
        if not len(hot):
            return None
        others = np.delete(np.arange(len(starts)), hot)
        entries = int(lengths[others].sum())
        counts = np.bincount(self._read(starts[others], stops[others], entries), minlength=pieces)
        places = _reaching(counts, least - len(hot), also)
        if _LOOKUP_WORK * len(places) > lengths[hot].mean():
            return None
        hits, wanted = counts[places], places.astype(np.uint16)
        for start, stop in zip(starts[hot].tolist(), stops[hot].tolist(), strict=True):
            run = self.places[start:stop]
            hits += run.searchsorted(wanted, "right") - run.searchsorted(wanted)
        kept = _reaching(hits, least, None if also is None else places.searchsorted(also))
        return Counted(places[kept], hits[kept], entries)

    def _read(self, starts: np.ndarray, stops: np.ndarray, entries: int) -> Places:
        if len(starts) > _FEW_RUNS and entries < _SLICED_RUN * len(starts):
            return self.places.take(ranges(starts, stops))
        runs = map(self.places.data.__getitem__, map(slice, starts.tolist(), stops.tolist()))
        return np.frombuffer(b"".join(runs), np.uint16)


def pages_of(keys: Hashes, fences: Hashes) -> Counts:
    """The pages that would hold these keys, by each page's first and last key."""
    wanted = np.zeros(len(fences) // 2, bool)
    wanted[ranges(fences[1::2].searchsorted(keys), fences[::2].searchsorted(keys, "right"))] = True
    return wanted.nonzero()[0]


def _reaching(hits: Counts, least: int, also: Counts | None) -> Counts:
    reaching = hits >= least
    if also is not None:
        reaching[also] = True
    return reaching.nonzero()[0]


NO_POSTINGS = Postings(NO_HASHES, np.zeros(1, np.int32), np.empty(0, np.uint16))
