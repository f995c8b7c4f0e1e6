"""Notes what a column's cells have that normalisation hides, and that SQL must make up for."""

import re
import string
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import compress

import numpy as np

from joinable_index.arrays import distinct
from joinable_index.values import traits
from joinable_index.values.cells import HashedCells
from joinable_index.values.cleaning import JOINERS, cleaned
from joinable_index.values.packed import END, Packed
from joinable_index.values.profiles import Profile
from joinable_index.values.storage import Quirks

_MOST_MARKS, _MOST_CLUSTERS, _MOST_SHAPES = 256, 64, 6
_KIND_TRAITS = {
    "integer": traits.INTEGER,
    "decimal": traits.DECIMAL,
    "date": traits.DATE,
    "uuid": traits.UUID,
}
_SAVED_FLAGS = {"text": traits.QUOTED, "float": traits.FLOAT, "bytes": traits.BINARY}
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_HEX_AS_ZERO = bytes.maketrans(string.hexdigits.encode(), b"0" * len(string.hexdigits))
_is_moment_shape = re.compile(
    rb"0000-00-00(?:[T ]00:00(?::00(?:\.0{1,9})?)?(?:Z|[+-]00(?::?00)?)?)?"
).fullmatch
# Each is looked for in cells that have `END` before and after them.
_has_leading_zero = re.compile(rb"\0(?:0\d|-0[\d\0]|\+)").search
_has_trailing_zero = re.compile(rb"\.\d*0\0").search
_has_exponent = re.compile(rb"\0-?\d(?:\.\d+)?[eE][+-]\d{1,3}\0").search
_has_minus_zero = re.compile(rb"\0-0\.0+\0").search
_FLOAT_DIGITS = 15
_clusters = re.compile("[^\0][\u0300-\u036f\u1160-\u11ff\u3099\u309a]+").findall
_is_long_hex = re.compile(r"(?:[0-9a-f]{2}){8,}").fullmatch
_is_high_hex = re.compile(r"(?:[0-7][0-9a-f])*[89a-f][0-9a-f](?:[0-9a-f]{2})*").fullmatch
_NO_QUIRKS = Quirks()
_BREAKS = "\t\n\v\f\r\x1c\x1d\x1e\x1f"


class QuirkSampler:
    """Sees each run of a column's distinct cells. `known` has what its reader says besides."""

    def __init__(self) -> None:
        self.known = _NO_QUIRKS
        self.flags, self.marks, self.types = set[str](), set[str](), set[str]()
        self._clusters, self._shapes = set[str](), set[bytes]()
        self._shared_traits = set[int]()

    def add(self, cells: Packed, hashed: HashedCells, saved: int) -> None:
        if not len(own := hashed.traits):
            return
        present = int(np.bitwise_or.reduce(own))
        self._shared_traits.add(int(np.bitwise_and.reduce(own)))
        if not cells.data.isascii():
            self._add_wide(cells.text)
        if present & traits.SPACED:
            self.marks.update(mark for mark in _BREAKS if mark.encode() in cells.data)
            self.flags.update(["gaps"] * (b"  " in cells.data))
        self.flags.update(["formulas"] * bool(present & traits.FORMULA))
        if present & traits.DECIMAL:
            self._add_numbers(cells, own, saved)
        if present & traits.DATE:
            shapes = _shapes(cells, own & traits.DATE, _DIGITS_AS_ZERO)
            self._shapes.update(shape if _is_moment_shape(shape) else b"?" for shape in shapes)
        if present & traits.UUID:
            self._shapes.update(_shapes(cells, own & traits.UUID, _HEX_AS_ZERO))
        if saved & traits.BINARY:
            self.flags.update(["short-bytes"] * (not all(map(_is_long_hex, cells))))
            self.flags.update(["raw-bytes"] * any(map(_is_high_hex, cells)))

    def add_local_dates(self, cells: Iterable[str]) -> None:
        """Dates are counted in their ISO spelling, which hides the odd spaces that they had."""
        if "  " in (text := END.join(cells)):
            self.flags.add("gaps")
        self.marks.update(mark for mark in _BREAKS if mark in text)
        if not text.isascii():
            self._add_wide(text)

    def finished(self, profile: Profile, saved: int) -> Quirks:
        flags = {*self.flags, *self.known.flags}
        flags.update(flag for flag, trait in _SAVED_FLAGS.items() if saved & trait)
        flags.update(["unlike-types"] * (len(self.types) > 1))
        trait = _KIND_TRAITS.get(profile.kind, 0)
        flags.update(["strays"] * any(trait & ~shared for shared in self._shared_traits))
        # A joiner that normalisation has kept is a part of its word or emoji.
        kept = "" if "spaced" in profile.spelling else JOINERS
        marks = sorted(filter(_is_hidden, self.marks - {*kept}))
        flags.update(["many-marks"] * (len(marks) > _MOST_MARKS))
        shapes = sorted(map(bytes.decode, self._shapes))
        return replace(
            self.known,
            flags=tuple(sorted(flags)),
            marks="".join(marks[:_MOST_MARKS]),
            clusters=tuple(sorted(self._clusters)) * (len(self._clusters) <= _MOST_CLUSTERS),
            shapes=tuple(shapes) if len(shapes) <= _MOST_SHAPES else ("?",),
        )

    def _add_wide(self, text: str) -> None:
        self.flags.add("non-ascii")
        if not unicodedata.is_normalized("NFC", text):
            self.flags.add("decomposed")
            found = set(_clusters(text))
            self._clusters.update(one for one in found if unicodedata.normalize("NFC", one) != one)
            text += unicodedata.normalize("NFC", END.join(found))
        codes = np.frombuffer(text.encode("utf-32-le"), "<u4")
        self.marks.update(map(chr, distinct(codes[codes > 127]).tolist()))

    def _add_numbers(self, cells: Packed, own: np.ndarray, saved: int) -> None:
        is_number = own & traits.DECIMAL > 0
        present = int(np.bitwise_or.reduce(own[is_number]))
        if saved & traits.FLOAT and (cells.lengths.max() > _FLOAT_DIGITS or b".0000" in cells.data):
            self.flags.add("long")
        data = END.encode() + cells.data
        if present & (traits.SPACED | traits.FORMULA):
            data = END.join(["", *map(cleaned, cells), ""]).encode()
        if _has_leading_zero(data):
            self.flags.add("leading-zeros")
        if b"0\0" in data and _has_trailing_zero(data):
            self.flags.add("trailing-zeros")
        if (present & (traits.UPPER | traits.LOWER) and _has_exponent(data)) or (
            present & traits.POINTED and b"-0.0" in data and _has_minus_zero(data)
        ):
            self.flags.add("exponents")


def _shapes(cells: Packed, are_wanted: np.ndarray, as_zeros: bytes) -> set[bytes]:
    found = set(compress(cells.data.translate(as_zeros).split(END.encode()), are_wanted.tolist()))
    return {cleaned(shape.decode()).encode() for shape in found}


@lru_cache(4_096)
def _is_hidden(mark: str) -> bool:
    """Whether normalisation changes this character."""
    return unicodedata.normalize("NFC", cleaned(mark).casefold()) != mark
