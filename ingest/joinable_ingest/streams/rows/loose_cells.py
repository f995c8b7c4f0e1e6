"""The loose form of a followed table's new cells, which must be made while their text is there.

Whether all of a column's cells have one prefix shows only later, and changes with its rows. So a
cell that seems to have a prefix is loosened both with it and without.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Counts, Hashes, Rows
from joinable_index.values.cells import Hasher
from joinable_index.values.cleaning import cleaned
from joinable_index.values.loose import (
    PUNCTUATION,
    are_uuids,
    marks_in,
    prefix_digest,
    prefix_of,
    token_ends,
    without_marks,
    without_zeros,
)
from joinable_index.values.packed import END, Packed, joined
from joinable_index.values.traits import FORMULA, INTEGER, SPACED, UUID

# What loosening took from a cell is a bit for each plain mark, one for all others, one for zeros.
_PLAIN_MARKS = "".join(filter(str.isascii, PUNCTUATION))
_OTHER_MARKS, _ZEROS = 1 << len(_PLAIN_MARKS), 2 << len(_PLAIN_MARKS)
CHANGE_BITS = 16

_BITS = np.repeat(np.array([0, _OTHER_MARKS], np.uint16), 128)
_BITS[list(_PLAIN_MARKS.encode())] = 1 << np.arange(len(_PLAIN_MARKS))
_FEWEST_TELLING = 8  # Fewer cells often share more than their column's prefix.
_GLANCE_CELLS = 32
_MOST_PREFIXES, _MOST_NEW_PREFIXES = 4, 2


@dataclass(slots=True)
class Loosening:
    """What a column remembers: the length and digest of its latest prefixes, and its accents."""

    prefixes: list[list[int]] = field(default_factory=list)
    other_marks: str = ""
    has_changed: bool = False

    def changes(self, bits: int) -> tuple[bool, str]:
        """Whether these bits stand for leading zeros, and for which marks."""
        plain = "".join(mark for at, mark in enumerate(_PLAIN_MARKS) if bits >> at & 1)
        return bool(bits & _ZEROS), marks_in(plain + self.other_marks * bool(bits & _OTHER_MARKS))


class LooseCells(NamedTuple):
    """An item for each cell. `prefixes` is a digest, and 0 where `unprefixed` says nothing.

    `changes` has the bits for the whole cell, and above them those for the cell without its prefix.
    """

    hashes: Hashes
    changes: Rows
    prefixes: Rows
    unprefixed: Hashes


class _Run(NamedTuple):
    """Cells of one column between `END`s: as `written`, without marks, and without zeros too."""

    places: Counts
    written: str
    bare: str
    loose: str
    are_uuids: bool

    @classmethod
    def of(cls, places: Counts, text: str, seen: Loosening) -> "_Run":
        if are_uuids(text):
            return cls(places, text, text, text, are_uuids=True)
        bare, marks = without_marks(text)
        if not marks.isascii():
            others = "".join(mark for mark in marks if not mark.isascii())
            seen.other_marks = marks_in(seen.other_marks + others)
        return cls(places, text, bare, without_zeros(bare), are_uuids=False)


def loose_cells(
    texts: list[str], traits: Rows, columns: Sequence[tuple[slice, Loosening]]
) -> LooseCells:
    """The loose forms of some columns' cells, which bring each one's `Loosening` up to date.

    An integer's own value gives its hash later.
    """
    kinds = np.uint64, np.uint32, np.uint32, np.uint64
    found = LooseCells(*(np.zeros(len(texts), kind) for kind in kinds))  # type: ignore[arg-type]
    starts, wholes, rests = np.array([own.start for own, _ in columns], np.int64), [], []
    of_all, of_any = (one.reduceat(traits, starts) for one in (np.bitwise_and, np.bitwise_or))
    for (own, seen), common, some in zip(columns, of_all.tolist(), of_any.tolist(), strict=True):
        if common & UUID:
            continue
        cells = list(map(cleaned, texts[own])) if some & (SPACED | FORMULA) else texts[own]
        text = END + joined(cells)
        if common & INTEGER and not any(map(text.__contains__, ("-", ".", END + "0"))):
            continue
        wholes.append(_Run.of(places := np.arange(own.start, own.stop), text, seen))
        for prefix, at, rest in _prefixed(cells, places, seen):
            rests.append(_Run.of(at, rest, seen))
            found.prefixes[at] = prefix_digest(prefix)
    for runs, hashes, shift in ((wholes, found.hashes, 0), (rests, found.unprefixed, CHANGE_BITS)):
        if runs:
            places = np.concatenate([run.places for run in runs])
            hashes[places], changes = _loosened(runs)
            found.changes[places] |= changes << np.uint32(shift)
    changed = np.bitwise_or.reduceat(found.changes | found.prefixes, starts)
    for _, seen in compress(columns, changed.tolist()):
        seen.has_changed = True
    return found


def _loosened(runs: Sequence[_Run]) -> tuple[Hashes, Rows]:
    """The loose hashes of the runs' cells, and what loosening took from each."""
    written = _packed([run.written for run in runs])
    bare, loose = _packed([run.bare for run in runs]), _packed([run.loose for run in runs])
    changes = np.bitwise_or.reduceat(_BITS.take(written.bytes), written.starts).astype(np.uint32)
    changes[loose.lengths < bare.lengths] |= _ZEROS
    changes[np.repeat([run.are_uuids for run in runs], [len(run.places) for run in runs])] = 0
    return np.concatenate([Hasher().values(piece)[0] for piece in loose.pieces()]), changes


def _packed(texts: list[str]) -> Packed:
    data = b"".join([text[1:].encode() for text in texts])
    return Packed(data, (np.frombuffer(data, np.uint8) == 0).nonzero()[0])


def _prefixed(
    cells: list[str], places: Counts, seen: Loosening
) -> Iterator[tuple[str, Counts, str]]:
    """The known prefixes and then new ones, each with its cells' places and what follows it."""
    for chars, digest in [*seen.prefixes, *[(0, 0)] * _MOST_NEW_PREFIXES]:
        glance = cells[:: len(cells) // _GLANCE_CELLS + 1]
        if chars:
            prefix = next(
                (s for s in {cell[:chars] for cell in glance} if prefix_digest(s) == digest), ""
            )
        elif prefix := _likely_prefix(cells, glance):
            seen.prefixes = [*seen.prefixes, [len(prefix), prefix_digest(prefix)]][-_MOST_PREFIXES:]
        else:
            return
        if prefix:
            marks = bytes(map(str.startswith, cells, repeat(prefix)))
            rests = list(map(str.removeprefix, compress(cells, marks), repeat(prefix)))
            has_it = np.frombuffer(marks, bool)
            yield prefix, places[has_it], END + joined(rests)
            if len(rests) == len(cells):
                return
            cells, places = list(compress(cells, (~has_it).tolist())), places[~has_it]


def _likely_prefix(cells: list[str], glance: list[str]) -> str:
    """The prefix of all the cells, or else the first word of most, with the mark after it."""
    if len(cells) >= _FEWEST_TELLING and (shared := prefix_of(END + joined(cells), len(cells))):
        return shared
    [(start, count)] = Counter(map(_first_word, glance)).most_common(1)
    return start if 2 * count >= len(glance) else ""


def _first_word(cell: str) -> str:
    word, *more = token_ends(start := cell[:_GLANCE_CELLS]) or [0]
    if not more or not start[:word].isalpha():
        return ""
    return start[: word + (len(more) > 1 and not start[word].isalnum())]
