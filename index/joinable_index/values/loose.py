"""A column's values with their spelling loosened, from which near misses between tables show.

The loose form has no constant prefix, accents, punctuation, spaces or leading zeros. Only a sample
of its hashes is kept, and it never counts towards a score. A constant ending is dropped in a second
form, since the other end of a link may have that ending among others.

A form is what the steps of `inference.near_misses.steps_of` give. It is made here for all cells at
once, and `tests/keys/test_forms_by_steps.py` holds the two together.
"""

import re
import struct
import unicodedata
from collections.abc import Collection, Mapping
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from xxhash import xxh32_intdigest

from joinable_index.arrays import NO_HASHES, Hashes, distinct
from joinable_index.values.hashing import hashed
from joinable_index.values.packed import END, Packed, count_in, joined

KEY_HASHES = 2_048
OTHER_HASHES = 128
PUNCTUATION = " -_.,/'\u2019()+:#&"
# Unicode counts these as letters of their own, and people who cannot type them do not.
STROKED = dict(zip("øØłŁđĐħĦ\u0131", "oOlLdDhHi", strict=True))

_HEAD = struct.Struct("<QHI?HH")  # The first four fields, the marks' bytes, and the hashes
_ENDING = struct.Struct("<H")  # Its length, before the form that lacks it
_FEWEST_VALUES = 3
_MOST_MEAN_CHARS = 32
_MOST_ACCENTED_VALUES = 10_000  # Beyond ASCII, a value takes several times as long.
_MOST_PROSE_VALUES, _PROSE_SPACES = 2**15, 3  # A long column of sentences is no key.
_TELLING_CHARS = 2**18  # A shorter run says too little of its column.
_MOST_REPLACED = 40
_tokens = re.compile(r"\d+|[^\W\d_]+|.", re.DOTALL).finditer
_begins_with_letter = re.compile(rf"{END}[^\W\d_]").search
_UUID = "(?:-?[0-9a-fA-F]{4}){8}"
_ends_with_uuid = re.compile(f"{END}[^{END}]+{_UUID}{END}").match
_leading_zeros = re.compile(f"{END}0+(?=[^{END}])")

# A UUID has one loose form already, which normalisation gives it. Only a prefix is dropped.
are_uuids = re.compile(f"{END}(?:{_UUID}{END})++").fullmatch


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


def replaced(text: str, changes: Mapping[str, str]) -> str:
    """The text after each of these replacements in turn, as nested `REPLACE`s would leave it."""
    for old, new in changes.items():
        text = text.replace(old, new)
    return text


def token_ends(text: str) -> list[int]:
    return [token.end() for token in _tokens(text)]


class Loose(NamedTuple):
    """What was changed, how many values remain, and the least of their hashes, without a seed.

    `unended` is the form of the same cells without their constant ending, and has `ending_chars`.
    """

    size: int
    prefix_chars: int
    prefix_digest: int
    zeros: bool
    marks: str
    hashes: Hashes
    ending_chars: int = 0
    unended: "Loose | None" = None

    @property
    def changes_cells(self) -> bool:
        return bool(self.prefix_chars or self.marks or self.zeros or self.ending_chars)

    @property
    def forms(self) -> list["Loose"]:
        """Those of itself and `unended` that differ from the column."""
        return [one for one in (self, self.unended) if one and one.changes_cells]

    def cut(self, *, is_key: bool) -> Self | None:
        """The form as it is stored, or None unless it has values and differs from the column."""
        kept = self.hashes[: KEY_HASHES if is_key else OTHER_HASHES]
        return self._replace(hashes=kept) if self.forms and len(kept) else None

    def to_bytes(self) -> bytes:
        marks = self.marks.encode()
        parts = [_HEAD.pack(*self[:4], len(marks), len(self.hashes)), marks, self.hashes.tobytes()]
        if self.unended:
            parts += (_ENDING.pack(self.unended.ending_chars), self.unended.to_bytes())
        return b"".join(parts)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError or `struct.error` if they are damaged."""
        size, prefix_chars, digest, zeros, mark_bytes, count = _HEAD.unpack_from(data)
        marks = data[_HEAD.size : (middle := _HEAD.size + mark_bytes)].decode()
        hashes, unended = np.frombuffer(data, "<u8", count, middle), None
        if rest := data[middle + hashes.nbytes :]:
            [ending_chars] = _ENDING.unpack_from(rest)
            unended = cls.from_bytes(rest[_ENDING.size :])._replace(ending_chars=ending_chars)
            if unended.unended or not 0 < ending_chars < _MOST_MEAN_CHARS:
                raise ValueError
        is_sound = 0 < count <= min(size, KEY_HASHES) and size < 2**48
        if (
            not is_sound
            or not replacements().keys() >= {*marks}
            or (hashes[1:] <= hashes[:-1]).any()
        ):
            raise ValueError
        return cls(size, prefix_chars, digest, zeros, marks, hashes, unended=unended)


class LooseSampler:
    """Makes a column's loose form from its distinct cells, which may come in several runs."""

    def __init__(self) -> None:
        self._ending: str | None = None
        self._whole, self._unended = _Runs(), _Runs()
        self._is_hopeless = False

    def add(self, cells: Collection[str], *, numeric: bool, is_only: bool = False) -> None:
        if self._is_hopeless:
            return
        text = END + joined(cells)
        if is_only or len(text) > _TELLING_CHARS:
            fits = is_worth_loosening(len(cells), len(text) - 1 - len(cells), text.isascii())
            self._is_hopeless |= not (fits or _ends_with_uuid(text)) or _is_prose(text, len(cells))
        if self._is_hopeless:
            return
        ending = self._ending
        if ending is None:
            ending = self._ending = "" if numeric else _ending_of(text, len(cells))
        elif ending and text.count(ending + END) < len(cells):
            ending = self._ending = ""
        self._whole.add(text, len(cells), numeric=numeric, is_only=is_only and not ending)
        if ending:
            self._unended.add(text.replace(ending + END, END), len(cells), numeric=False)

    def add_integers(self, least_hashes: Hashes, count: int) -> None:
        """Plain integers that were never text, and that loosening leaves as they are."""
        self._ending = ""
        self._whole.add_integers(least_hashes, count)

    def sample(self, distinct_cells: int, *, is_key: bool) -> Loose | None:
        """The column's loose form, or None where that is the column's own, or the column is prose
        or costs much.
        """
        if self._is_hopeless or not (self._ending or self._whole.changes_cells):
            return None
        loose = self._whole.merged(distinct_cells)
        if self._ending:
            unended = self._unended.merged(distinct_cells)._replace(ending_chars=len(self._ending))
            loose = loose._replace(unended=unended.cut(is_key=is_key))
        return loose.cut(is_key=is_key)


class _Runs:
    """The samples of one loose form.

    A later run may lack the prefix of the first, so each is sampled with it and without.
    """

    def __init__(self) -> None:
        self._prefix: str | None = None
        self._runs: list[tuple[Loose, Loose]] = []
        self._cells = 0

    def add(self, text: str, count: int, *, numeric: bool, is_only: bool = False) -> None:
        """So many cells between `END`s. The only run of a form is hashed only if it changes."""
        prefix = self._prefix
        if prefix is None:
            prefix = self._prefix = "" if numeric else prefix_of(text, count)
        elif prefix and text.count(END + prefix) < count:
            prefix = self._prefix = ""
        with_prefix = _sample(text, prefix, numeric=numeric, is_only=is_only)
        bare = _sample(text, "", numeric=numeric) if prefix and not is_only else with_prefix
        self._runs.append((with_prefix, bare))
        self._cells += count

    def add_integers(self, least_hashes: Hashes, count: int) -> None:
        self._prefix, self._cells = "", self._cells + count
        self._runs.append((run := Loose(count, 0, 0, False, "", least_hashes[:KEY_HASHES]), run))

    @property
    def changes_cells(self) -> bool:
        return any(run.changes_cells for run, _ in self._runs)

    def merged(self, distinct_cells: int) -> Loose:
        runs = [with_prefix if self._prefix else bare for with_prefix, bare in self._runs]
        if len(runs) > 1:
            hashes = distinct(np.concatenate([run.hashes for run in runs]))
            size = distinct_cells * sum(run.size for run in runs) // self._cells
            marks = marks_in("".join(run.marks for run in runs))
            zeros = any(run.zeros for run in runs)
            runs = [
                runs[0]._replace(
                    size=max(size, len(hashes)), zeros=zeros, marks=marks, hashes=hashes
                )
            ]
        return runs[0]


def is_worth_loosening(cells: int, chars: int, is_ascii: bool) -> bool:
    is_costly = cells > _MOST_ACCENTED_VALUES and not is_ascii
    return cells >= _FEWEST_VALUES and chars + cells < _MOST_MEAN_CHARS * cells and not is_costly


def _is_prose(text: str, cells: int) -> bool:
    is_long = cells > _MOST_PROSE_VALUES
    return is_long and count_in(text.encode(errors="surrogatepass"), " ") > _PROSE_SPACES * cells


def without_marks(text: str) -> tuple[str, str]:
    """The text without accents, punctuation and spaces, and the marks that went."""
    return _unmarked(text, marks := marks_in(text)), marks


def without_zeros(text: str) -> str:
    """Cells between `END`s, without the zeros that lead them."""
    return _leading_zeros.sub(END, text) if f"{END}0" in text else text


def prefix_digest(prefix: str) -> int:
    return xxh32_intdigest(_unmarked(prefix, marks_in(prefix)).casefold().encode()) if prefix else 0


def _sample(text: str, prefix: str, *, numeric: bool, is_only: bool = False) -> Loose:
    text = text.replace(END + prefix, END) if prefix else text
    marks, zeros = "", False
    if not are_uuids(text):
        bare, marks = (text, "") if numeric else without_marks(text)
        zeros = len(text := without_zeros(bare)) < len(bare)
    hashes = _hashes_in(text) if prefix or marks or zeros or not is_only else NO_HASHES
    return Loose(
        len(hashes), len(prefix), prefix_digest(prefix), zeros, marks, hashes[:KEY_HASHES].copy()
    )


def prefix_of(text: str, count: int) -> str:
    """The longest that all cells have, that has a letter, and that ends before a word or number."""
    first, prefix = text[1 : min(text.index(END, 1), _MOST_MEAN_CHARS)], ""
    last = text[text.rindex(END, 0, -1) + 1 :]
    for end in token_ends(first)[:-1] if first[:1] == last[:1] else ():
        if not last.startswith(start := first[:end]) or text.count(END + start) < count:
            break
        if any(map(str.isalpha, start)) and not start[-1].isdigit():
            rests = text.replace(END + start, END)
            is_cut = END * 2 in rests or (start[-1].isalpha() and _begins_with_letter(rests))
            prefix = prefix if is_cut else start
    return prefix


def _ending_of(text: str, count: int) -> str:
    """The prefix of the cells read backwards. Most columns are spared being turned round."""
    return prefix_of(text[::-1], count)[::-1] if text[text.index(END, 1) - 1] == text[-2] else ""


def marks_in(text: str) -> str:
    if text.isascii():
        return "".join(filter(text.__contains__, PUNCTUATION))
    codes = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<u4")
    present = [*filter(text.__contains__, PUNCTUATION), *map(chr, distinct(codes[codes > 127]))]
    return "".join(filter(replacements().__contains__, dict.fromkeys(present)))


def _unmarked(text: str, marks: str) -> str:
    if len(marks) > _MOST_REPLACED:
        text, marks = without_accents(text), PUNCTUATION
    return replaced(text, {mark: replacements()[mark] for mark in marks})


def _hashes_in(text: str) -> Hashes:
    """The hashes of the cells between `END`s, some of which may have become empty."""
    if len(text) < 2**13 or END * 2 in text:
        return hashed(text.split(END))
    data = text[1:].encode(errors="surrogatepass")
    return hashed(Packed(data, (np.frombuffer(data, np.uint8) == 0).nonzero()[0]))
