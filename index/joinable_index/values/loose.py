"""A column's values with their spelling loosened, from which near misses between tables show.

The loose form has no constant prefix, accents, punctuation, spaces or leading zeros. Only a sample
of its hashes is kept, and it never counts towards a score.
"""

import re
import struct
import unicodedata
from collections.abc import Set
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from xxhash import xxh32_intdigest

from joinable_index.arrays import Hashes, distinct
from joinable_index.values.hashing import hashed
from joinable_index.values.packed import END, Packed, joined

KEY_HASHES = 2_048
OTHER_HASHES = 128
PUNCTUATION = " -_.,/'\u2019()+:#&"
# Unicode counts these as letters of their own, and people who cannot type them do not.
STROKED = dict(zip("øØłŁđĐħĦ\u0131", "oOlLdDhHi", strict=True))

_HEAD = struct.Struct("<QHI?HH")  # The first four fields, the marks' bytes, and the hashes
_FEWEST_VALUES = 3
_MOST_MEAN_CHARS = 32
_MOST_ACCENTED_VALUES = 10_000  # Beyond ASCII, a value takes several times as long.
_MOST_REPLACED = 40
_tokens = re.compile(r"\d+|[^\W\d_]+|.", re.DOTALL).finditer
_leading_zeros = re.compile(f"{END}0+(?=[^{END}])")


@cache
def replacements() -> dict[str, str]:
    """What each mark becomes. The accents are those of Latin, Greek and Cyrillic letters."""
    found = dict.fromkeys([*PUNCTUATION, *map(chr, range(0x300, 0x370))], "") | STROKED
    for letter in map(chr, (*range(0xC0, 0x530), *range(0x1E00, 0x2000))):
        base = (parts := unicodedata.normalize("NFD", letter))[0]
        if len(parts) > 1 and base.isalpha():
            found[letter] = STROKED.get(base, base)
    return found


@cache
def _accent_table() -> dict[int, str]:
    return {ord(mark): new for mark, new in replacements().items() if mark not in PUNCTUATION}


def without_accents(text: str) -> str:
    return text if text.isascii() else text.translate(_accent_table())


def token_ends(text: str) -> list[int]:
    return [token.end() for token in _tokens(text)]


class Loose(NamedTuple):
    """What was changed, how many values remain, and the least of their hashes, without a seed."""

    size: int
    prefix_chars: int
    prefix_digest: int
    zeros: bool
    marks: str
    hashes: Hashes

    @classmethod
    def of(cls, cells: Set[str], *, numeric: bool, is_key: bool) -> Self | None:
        """None where the loose form is the column's own, or the column is prose or costs much."""
        if len(cells) < _FEWEST_VALUES:
            return None
        if len(text := END + joined(cells)) > _MOST_MEAN_CHARS * len(cells):
            return None
        if len(cells) > _MOST_ACCENTED_VALUES and not text.isascii():
            return None
        prefix = marks = ""
        if not numeric:
            if prefix := _prefix_of(text, len(cells)):
                text = text.replace(END + prefix, END)
            text = _replaced(text, marks := _marks_in(text))
        text, zeros = _leading_zeros.subn(END, text) if f"{END}0" in text else (text, 0)
        if not (prefix or marks or zeros) or not len(hashes := _hashes_in(text)):
            return None
        digest = (
            xxh32_intdigest(_replaced(prefix, _marks_in(prefix)).casefold().encode())
            if prefix
            else 0
        )
        kept = hashes[: KEY_HASHES if is_key else OTHER_HASHES]
        return cls(len(hashes), len(prefix), digest, bool(zeros), marks, kept)

    def to_bytes(self) -> bytes:
        marks = self.marks.encode()
        return _HEAD.pack(*self[:4], len(marks), len(self.hashes)) + marks + self.hashes.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError or `struct.error` if they are damaged."""
        size, prefix_chars, digest, zeros, mark_bytes, count = _HEAD.unpack_from(data)
        marks = data[_HEAD.size : (middle := _HEAD.size + mark_bytes)].decode()
        hashes = np.frombuffer(data[middle:], "<u8")
        is_sound = 0 < len(hashes) == count <= min(size, KEY_HASHES) and size < 2**48
        if (
            not is_sound
            or not replacements().keys() >= {*marks}
            or (hashes[1:] <= hashes[:-1]).any()
        ):
            raise ValueError
        return cls(size, prefix_chars, digest, zeros, marks, hashes)


def _prefix_of(text: str, count: int) -> str:
    """The longest that all cells have, that has a letter, and that ends before a word or number."""
    first, prefix = text[1 : min(text.index(END, 1), _MOST_MEAN_CHARS)], ""
    last = text[text.rindex(END, 0, -1) + 1 :]
    for end in token_ends(first)[:-1] if first[:1] == last[:1] else ():
        if not last.startswith(start := first[:end]) or text.count(END + start) < count:
            break
        prefix = start if any(map(str.isalpha, start)) and not start[-1].isdigit() else prefix
    return prefix


def _marks_in(text: str) -> str:
    if text.isascii():
        return "".join(filter(text.__contains__, PUNCTUATION))
    codes = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<u4")
    present = [*filter(text.__contains__, PUNCTUATION), *map(chr, distinct(codes[codes > 127]))]
    return "".join(filter(replacements().__contains__, dict.fromkeys(present)))


def _replaced(text: str, marks: str) -> str:
    if len(marks) > _MOST_REPLACED:
        text, marks = without_accents(text), PUNCTUATION
    for mark in marks:
        text = text.replace(mark, replacements()[mark])
    return text


def _hashes_in(text: str) -> Hashes:
    """Of cells between `END`s, some of which may have become empty."""
    if len(text) < 2**13 or END * 2 in text:
        return hashed(text.split(END))
    data = text[1:].encode(errors="surrogatepass")
    return hashed(Packed(data, (np.frombuffer(data, np.uint8) == 0).nonzero()[0]))
