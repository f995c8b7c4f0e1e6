"""The loose form of a followed column's new cells, which must be made while their text is there.

Whether all of a column's cells have one prefix shows only later, and changes with its rows. So a
cell that seems to have a prefix is loosened both with it and without.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Hashes, Rows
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


def loose_cells(cells: list[str], traits: Rows, seen: Loosening) -> LooseCells:
    """The loose forms of some cells, by which `seen` is brought up to date.

    An integer's own value gives its hash later.
    """
    kinds = np.uint64, np.uint32, np.uint32, np.uint64
    found = LooseCells(*(np.zeros(len(cells), kind) for kind in kinds))  # type: ignore[arg-type]
    if (traits & UUID).all():
        return found
    cells = list(map(cleaned, cells)) if (traits & (SPACED | FORMULA)).any() else cells
    text = END + joined(cells)
    if (traits & INTEGER).all() and not any(map(text.__contains__, ("-", ".", END + "0"))):
        return found
    found.hashes[:], found.changes[:] = _loosened(text, seen)
    for prefix, places in _prefixed(cells, seen):
        rests = END + joined([cells[at][len(prefix) :] for at in places])
        found.unprefixed[places], changes = _loosened(rests, seen)
        found.changes[places] |= changes << np.uint32(CHANGE_BITS)
        found.prefixes[places] = prefix_digest(prefix)
    seen.has_changed |= bool(found.changes.any() or found.prefixes.any())
    return found


def _loosened(text: str, seen: Loosening) -> tuple[Hashes, Rows]:
    """The loose hashes of the cells between `END`s, and what loosening took from each."""
    if are_uuids(text):
        return (hashes := Hasher().values(_packed(text))[0]), np.zeros(len(hashes), np.uint32)
    bare, marks = without_marks(text)
    written, unmarked, loose = map(_packed, (text, bare, without_zeros(bare)))
    changes = np.bitwise_or.reduceat(_BITS.take(written.bytes), written.starts).astype(np.uint32)
    changes[loose.lengths < unmarked.lengths] |= _ZEROS
    seen.other_marks = marks_in(seen.other_marks + "".join(m for m in marks if not m.isascii()))
    return Hasher().values(loose)[0], changes


def _packed(text: str) -> Packed:
    data = text[1:].encode()
    return Packed(data, (np.frombuffer(data, np.uint8) == 0).nonzero()[0])


def _prefixed(cells: list[str], seen: Loosening) -> Iterator[tuple[str, list[int]]]:
    """Each prefix with the places of its cells: the column's known ones, and then new ones."""
    left = list(range(len(cells)))
    for chars, digest in [*seen.prefixes, *[(0, 0)] * _MOST_NEW_PREFIXES]:
        glance = [cells[at] for at in left[:: len(left) // _GLANCE_CELLS + 1]]
        if chars:
            prefix = next(
                (s for s in {cell[:chars] for cell in glance} if prefix_digest(s) == digest), ""
            )
        elif prefix := _likely_prefix([cells[at] for at in left], glance):
            seen.prefixes = [*seen.prefixes, [len(prefix), prefix_digest(prefix)]][-_MOST_PREFIXES:]
        if prefix:
            yield prefix, [at for at in left if cells[at].startswith(prefix)]
            left = [at for at in left if not cells[at].startswith(prefix)]
        if not left:
            return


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
