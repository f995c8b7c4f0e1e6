"""What each cell looks like, as bits: the one definition behind every column's profile.

A cell's traits do not depend on its neighbours. So they can be counted in any order and on any
core, and taken off again when a followed row leaves, although its text is long gone.
"""

import re
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Counts, Mask, Rows
from joinable_index.values.buffers import fit_template, windows
from joinable_index.values.cleaning import cleaned_cells
from joinable_index.values.packed import Packed

FLAGS = frozenset({"true", "false", "t", "f", "yes", "no", "y", "n", "on", "off", "x"})
# What exports write for a null. They stay values, but say nothing of a column's kind.
PLACEHOLDERS = frozenset({"na", "n/a", "nan", "null", "none", "nil", "unknown", "-", "?", r"\n"})

NIL_UUID = "00000000-0000-0000-0000-000000000000"

# Followers store these bits, so none may move. An integer is a decimal too.
PLACEHOLDER, FLAG, INTEGER, DECIMAL, DATE, UUID = (1 << bit for bit in range(6))
CODES = (1 << 6, 1 << 7, 1 << 8)  # One, two or three Latin letters.
UPPER, LOWER, UNTITLED, NOT_ASCII = (1 << bit for bit in range(9, 13))
POINTED, TIMED, BARE, SPACED, FORMULA = (1 << bit for bit in range(13, 18))
# How a cell was saved, which its reader knows and its text does not show.
PADDED, QUOTED, FLOAT, BINARY = (1 << bit for bit in range(18, 22))

INTEGER_DIGITS = 18

_DIGIT, _UPPER, _LOWER, _UNTITLED, _POINT, _DASH, _FOREIGN, _ODD = (1 << bit for bit in range(8))
_CASE_SHIFT = 8  # From the three marks of case to their traits.
_MARKED = {
    _DIGIT: b"0123456789",
    _UPPER: bytes(range(65, 91)),
    _LOWER: bytes(range(97, 123)),
    _POINT: b".",
    _DASH: b"-",
    _FOREIGN: bytes(set(range(1, 256)) - set(b"0123456789.+-eE")),
    _ODD: bytes(code for code in range(256) if code > 127 or (code < 32 and chr(code).isspace())),
}
_MARKS = bytes(sum(mark for mark, codes in _MARKED.items() if c in codes) for c in range(256))
_WORDS, _WORD_TRAITS = np.array(
    sorted(
        (int.from_bytes(word.encode(), "little"), trait)
        for trait, words in ((FLAG, FLAGS), (PLACEHOLDER, PLACEHOLDERS))
        for word in words
    ),
    np.int64,
).T
_LONGEST_WORD = 7
_DASHED_UUID = b"xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx"
_is_decimal = re.compile(r"[-+]?(?:\d{1,18}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.A).fullmatch
_is_uuid = re.compile(
    r"(?:[{(]|urn:uuid:|0x)?[0-9a-f]{8}(?:-?[0-9a-f]{4}){4}[0-9a-f]{8}[})]?", re.A | re.I
).fullmatch


class Traits(NamedTuple):
    """An item for each cell. `integers` is 0 for a cell that is none.

    `plain_stops` is where a cell ends without the zeros that normalisation drops from `1.50`.
    """

    bits: Rows
    integers: Counts
    plain_stops: Counts


def traits_of(cells: Packed) -> Traits:
    """The traits of trimmed cells. One with invisible marks is judged without them."""
    found, marks = _plain_traits(cells)
    suspects = marks & _ODD > 0
    for pair in (b"  ", b'="'):
        suspects[cells.holders_of(pair)] = True
    if not len(at := suspects.nonzero()[0]):
        return found
    texts = cells.take(at)
    changes = cleaned_cells("\0".join(texts) + "\0")
    if unclean := [place for place, text in enumerate(texts) if text in changes]:
        ways = [FORMULA if texts[place].startswith('="') else SPACED for place in unclean]
        for place in unclean:
            texts[place] = changes[texts[place]]
        clean, _ = _plain_traits(Packed.of([texts[place] for place in unclean]))
        found.bits[at[unclean]] = clean.bits | np.array(ways, np.uint32)
        found.integers[at[unclean]] = clean.integers
    if wide := [place for place, text in enumerate(texts) if not text.isascii()]:
        cases = np.array([_case_of(texts[place]) for place in wide], np.uint32)
        found.bits[at[wide]] = found.bits[at[wide]] & np.uint32(SPACED | FORMULA) | cases
    return found


def _case_of(text: str) -> int:
    if text.islower():
        return NOT_ASCII | LOWER | UNTITLED
    if text.isupper():
        return NOT_ASCII | UPPER | UNTITLED * (not text.istitle())
    if text.istitle():
        return NOT_ASCII | UPPER | LOWER
    return NOT_ASCII | (UPPER | LOWER | UNTITLED) * (text != text.lower())


def _plain_traits(cells: Packed) -> tuple[Traits, np.ndarray]:
    """The traits that ASCII shows, and for each cell the marks of all its bytes."""
    byte_marks = np.frombuffer(cells.data.translate(_MARKS), np.uint8)
    if np.bitwise_or.reduce(byte_marks) & _UPPER:
        byte_marks = _with_untitled(byte_marks)
    marks = np.bitwise_or.reduceat(byte_marks, cells.starts)
    marks |= (marks & (_UPPER | _LOWER) == _LOWER) * np.uint8(_UNTITLED)  # A title has a capital.
    bits = (marks & (_UPPER | _LOWER | _UNTITLED)).astype(np.uint32)
    bits <<= np.uint32(_CASE_SHIFT)
    found = Traits(bits, np.zeros(len(cells), np.int64), cells.stops.copy())
    is_figure = marks & (_DIGIT | _FOREIGN) == _DIGIT
    if is_figure.any():
        _mark_numbers(cells, found, is_figure, marks, byte_marks)
    _mark_dates(cells, bits, marks & (_DIGIT | _DASH) == _DIGIT | _DASH)
    _mark_uuids(cells, bits, marks & (_POINT | _ODD) == 0)
    _mark_words(cells, bits, marks & (_DIGIT | _POINT) == 0, byte_marks)
    return found, marks


def _with_untitled(marks: np.ndarray) -> np.ndarray:
    """Add the mark of text that is not in title case.

    In title case a capital follows no letter, and a small letter follows one.
    """
    is_letter = marks & (_UPPER | _LOWER) > 0
    is_wrong = marks & _LOWER > 0
    is_wrong[1:] ^= is_letter[1:] & is_letter[:-1]
    marked: np.ndarray = marks | is_wrong.view(np.uint8) * np.uint8(_UNTITLED)
    return marked


def _mark_numbers(
    cells: Packed, found: Traits, is_figure: Mask, marks: np.ndarray, byte_marks: np.ndarray
) -> None:
    data, starts, stops = cells.bytes, cells.starts, found.plain_stops
    digits = np.add.reduceat(byte_marks & _DIGIT, starts, dtype=np.uint8)
    firsts, has_point = data.take(starts), marks & _POINT > 0
    is_negative = firsts == ord("-")
    is_plain = is_figure & (cells.lengths - digits - has_point == is_negative)
    is_whole = is_plain & ~has_point & (digits <= INTEGER_DIGITS)
    is_decimal = is_whole | is_plain & has_point
    others = (is_figure & ((marks & (_UPPER | _LOWER) > 0) | (firsts == ord("+")))).nonzero()[0]
    is_decimal[others] = [bool(_is_decimal(text)) for text in cells.take(others)]
    begins, ends = starts + is_negative, stops.copy()
    if len(at := (is_plain & has_point & (data.take(stops - 1) == ord("0"))).nonzero()[0]):
        shrinking = at
        while len(shrinking):
            ends[shrinking] -= 1
            shrinking = shrinking[data[ends[shrinking] - 1] == ord("0")]
        ends[pointed := at[data[ends[at] - 1] == ord(".")]] -= 1
        widths = ends[pointed] - begins[pointed]
        is_whole[pointed := pointed[(widths > 0) & (widths <= INTEGER_DIGITS)]] = True
        # Normalisation leaves `007.50` and `.50` alone, and has more to do for `-0.0`.
        leading, second = data[begins[at]], data[begins[at] + 1]
        at = at[
            (leading > ord("0")) | (leading == ord("0")) & (second == ord(".")) & ~is_negative[at]
        ]
        stops[at] = ends[at]
    found.bits[:] |= is_decimal * np.uint32(DECIMAL) | is_whole * np.uint32(INTEGER)
    found.bits[:] |= (is_decimal & has_point) * np.uint32(POINTED)
    if len(at := is_whole.nonzero()[0]):
        numbers = _numbers_at(data, begins[at], ends[at])
        found.integers[at] = np.where(is_negative[at], -numbers, numbers)


def _numbers_at(data: np.ndarray, begins: Counts, ends: Counts) -> Counts:
    numbers, widths = np.zeros(len(begins), np.int64), ends - begins
    for place in range(int(widths.max()), 0, -1):
        numbers *= 10
        numbers += (data.take(ends - place, mode="clip") - ord("0")) * (widths >= place)
    return numbers


def _mark_dates(cells: Packed, bits: Rows, possible: Mask) -> None:
    at = (possible & (cells.lengths >= len("2000-01-01"))).nonzero()[0]
    if len(at := at[fit_template(cells.data, cells.starts[at], b"0000-00-00")]):
        has_time = cells.lengths[at] > len("2000-01-01")
        bits[at[~has_time]] |= DATE
        at = at[has_time]
        hours = cells.starts[at] + len("2000-01-01")
        timed = fit_template(cells.data, hours, b"T00:") | fit_template(cells.data, hours, b" 00:")
        bits[at[timed]] |= DATE | TIMED


def _mark_uuids(cells: Packed, bits: Rows, possible: Mask) -> None:
    at = (possible & (cells.lengths >= 32) & (cells.lengths <= 47)).nonzero()[0]
    # Every spelling has these digits at its end, or just before a closing bracket.
    if not len(at := at[fit_template(cells.data, cells.stops[at] - 12, b"x" * 11)]):
        return
    for template, traits in ((_DASHED_UUID, UUID), (b"x" * 32, UUID | BARE)):
        fits = cells.lengths[at] == len(template)
        fits[fits] = fit_template(cells.data, cells.starts[at[fits]], template)
        bits[at[fits]] |= traits
        at = at[~fits]
    bits[at[np.array([bool(_is_uuid(text)) for text in cells.take(at)], bool)]] |= UUID | BARE


def _mark_words(cells: Packed, bits: Rows, possible: Mask, byte_marks: np.ndarray) -> None:
    if not len(at := (possible & (cells.lengths <= _LONGEST_WORD)).nonzero()[0]):
        return
    starts, lengths = cells.starts[at], cells.lengths[at]
    own, each_byte = (1 << 8 * lengths) - 1, 0x01010101010101
    marks = windows(byte_marks, "<i8")[starts] & own
    words = windows(cells.bytes, "<i8")[starts] & own | (marks & _UPPER * each_byte) << 4
    places = np.minimum(_WORDS.searchsorted(words), len(_WORDS) - 1)
    traits = _WORD_TRAITS[places] * (_WORDS[places] == words)
    letters = np.bitwise_count(marks & (_UPPER | _LOWER) * each_byte)
    for length, code in enumerate(CODES, 1):
        traits |= code * ((lengths == length) & (letters == length))
    bits[at] = np.where(traits & PLACEHOLDER, PLACEHOLDER, bits[at] | traits)
