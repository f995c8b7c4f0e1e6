"""The loose form of a followed column's new cells, which must be made while their text is there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import NO_HASHES, Hashes, Rows
from joinable_index.values.cells import Hasher
from joinable_index.values.cleaning import cleaned
from joinable_index.values.loose import loosened, marks_in, prefix_digest, prefix_of, token_ends
from joinable_index.values.packed import END, Packed, joined
from joinable_index.values.traits import FORMULA, INTEGER_DIGITS, SPACED, UUID

_FEWEST_TELLING = 8  # Fewer cells often share more than their column's prefix.
_MOST_CHARS = 255


@dataclass(slots=True)
class Loosening:
    """What loosening has changed in a column's cells so far, with their prefix and without it."""

    marks: str = ""
    zeros: bool = False
    prefix_chars: int = 0
    prefix_digest: int = 0
    unprefixed_marks: str = ""
    unprefixed_zeros: bool = False

    @property
    def changes_cells(self) -> bool:
        return bool(self.marks or self.zeros or self.prefix_chars)


class LooseCells(NamedTuple):
    """A hash for each cell; and the digest of any `prefix` that all have, and hashes without it."""

    hashes: Hashes
    prefix: int = 0
    unprefixed: Hashes = NO_HASHES


def loose_cells(cells: list[str], traits: Rows, seen: Loosening) -> LooseCells:
    """Also brings `seen` up to date."""
    if (traits & UUID).all() or min(map(len, cells)) > _MOST_CHARS:
        return LooseCells(np.zeros(len(cells), np.uint64))
    cells = list(map(cleaned, cells)) if (traits & (SPACED | FORMULA)).any() else cells
    text = END + joined(cells)
    if text.replace(END, "").isdigit():  # An integer's own value gives its loose form.
        seen.zeros |= loosened(text, "", numeric=True)[2]
        if max(map(len, cells)) <= INTEGER_DIGITS:
            return LooseCells(np.zeros(len(cells), np.uint64))
    hashes, marks, zeros = _hashes(text, "")
    seen.marks, seen.zeros = marks_in(seen.marks + marks), seen.zeros or zeros
    if not (prefix := _prefix(cells, text, seen)):
        return LooseCells(hashes)
    if (digest := prefix_digest(prefix)) != seen.prefix_digest:
        seen.unprefixed_marks, seen.unprefixed_zeros = "", False
    seen.prefix_chars, seen.prefix_digest = len(prefix), digest
    unprefixed, marks, zeros = _hashes(text, prefix)
    seen.unprefixed_marks = marks_in(seen.unprefixed_marks + marks)
    seen.unprefixed_zeros |= zeros
    return LooseCells(hashes, digest, unprefixed)


def _prefix(cells: list[str], text: str, seen: Loosening) -> str:
    """The column's last prefix if these cells have it too, and else their own."""
    last = cells[0][: seen.prefix_chars]
    if last and prefix_digest(last) == seen.prefix_digest and text.count(END + last) == len(cells):
        return last
    own = prefix_of(text, len(cells))
    if len(cells) >= _FEWEST_TELLING:
        return own
    if seen.prefix_chars:
        return ""
    word, *more = token_ends(own) or [0]
    return own[: word + (bool(more) and not own[word].isalnum())]


def _hashes(text: str, prefix: str) -> tuple[Hashes, str, bool]:
    text, marks, zeros = loosened(text, prefix, numeric=False)
    return Hasher().values(Packed.of(text.split(END)[1:-1]))[0], marks, zeros
