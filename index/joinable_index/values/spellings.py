"""How a column spells each of its values, which shows whether a plain `=` would match them.

A spelling is a 16-bit code, which tells it from the others of the same value. All ASCII text in
upper case has one code, as has all in title case, so that such columns take no room.
"""

import struct
import zlib

import numpy as np

from joinable_index.arrays import Hashes, Rows, run_starts
from joinable_index.errors import InvalidInput
from joinable_index.values import traits
from joinable_index.values.tally import Tally

# A column with more spellings that follow no rule is mostly prose, and keeps none.
MOST_IRREGULAR = 2**15
_UPPER, _TITLE, _FIRST_IRREGULAR = 1, 2, 3
UNRULY = (
    traits.NOT_ASCII | traits.DECIMAL | traits.DATE | traits.BARE | traits.SPACED | traits.FORMULA
)
# The hashing, the cells, and those that repeat a value. Where codes follow, the values' sum is
# mixed into the hashing, since a followed column's values change before its profile does.
_HEAD = struct.Struct("<QQI")
_MOST_CELLS = 2**25
_ODD_FACTOR = np.uint64(0x9E3779B97F4A7C15)


def spelling_codes(tags: Rows, cell_traits: Rows) -> np.ndarray:
    """The code of each cell, which is 0 for a value's normal spelling."""
    codes = irregular_codes(tags)
    is_ruled = cell_traits & (traits.UPPER | UNRULY) == traits.UPPER
    codes[is_ruled & (cell_traits & traits.UNTITLED == 0)] = _TITLE
    codes[is_ruled & (cell_traits & traits.LOWER == 0)] = _UPPER
    codes[tags == 0] = 0
    return codes


def irregular_codes(hashes: Hashes | Rows) -> np.ndarray:
    return (hashes % (2**16 - _FIRST_IRREGULAR) + _FIRST_IRREGULAR).astype(np.uint16)


def spelled_ids(values: Hashes, codes: np.ndarray) -> Hashes:
    """A number for each value as it is spelled."""
    return values ^ codes.astype(np.uint64) * _ODD_FACTOR if codes.any() else values


def spellings_bytes(cells: Tally, hashing: int) -> bytes:
    """What a profile keeps of cells that were hashed under this `Hasher.digest`."""
    if not np.count_nonzero(cells.tags):
        return normal_spellings(len(cells.keys), hashing)
    codes = spelling_codes(cells.tags, cells.traits)
    if np.count_nonzero(codes >= _FIRST_IRREGULAR) > MOST_IRREGULAR or len(codes) > _MOST_CELLS:
        return b""
    order = (values := cells.keys ^ cells.tags).argsort(kind="stable")
    repeats = (~run_starts(values := values[order])).nonzero()[0]
    packed = zlib.compress(
        codes[order].astype("<u2").tobytes() + repeats.astype("<u4").tobytes(), 1
    )
    total = (int(values.sum()) - int(values[repeats].sum())) % 2**64
    return _HEAD.pack(hashing ^ total, len(codes), len(repeats)) + packed


def normal_spellings(cells: int, hashing: int) -> bytes:
    """The `spellings_bytes` of so many cells, each of which is its value's normal spelling."""
    return _HEAD.pack(hashing, cells, 0)


def spelled_values(data: bytes, values: Hashes, hashing: int) -> tuple[Hashes, np.ndarray] | None:
    """Each of a column's cells as its value and its code, given all of its values in order.

    None where the profile's spellings are not of these values.
    """
    if not data:
        return None
    made_under, cells, repeats = _HEAD.unpack_from(data)
    total = int(values.sum()) if len(data) > _HEAD.size else 0
    if made_under != hashing ^ total or cells - repeats != len(values):
        return None
    if len(data) == _HEAD.size:
        return values, np.zeros(len(values), np.uint16)
    codes, places = _unpacked(data)
    is_first = np.ones(cells, bool)
    is_first[places] = False
    return values[is_first.cumsum() - 1], codes


def check_spellings(data: bytes) -> None:
    try:
        _, cells, repeats = _HEAD.unpack_from(data)
        is_sound = not repeats
        if len(data) > _HEAD.size and repeats < cells <= _MOST_CELLS:
            bounds = np.concatenate([[0], _unpacked(data)[1], [cells]])
            is_sound = bool((np.diff(bounds) > 0).all())
        elif len(data) > _HEAD.size:
            is_sound = False
    except (struct.error, zlib.error, ValueError):
        is_sound = False
    if not is_sound:
        raise InvalidInput("A profile's spellings are damaged. Leave them out.")


def _unpacked(data: bytes) -> tuple[np.ndarray, Rows]:
    _, cells, repeats = _HEAD.unpack_from(data)
    flat = zlib.decompressobj().decompress(data[_HEAD.size :], 2 * cells + 4 * repeats)
    return np.frombuffer(flat, "<u2", cells), np.frombuffer(flat, "<u4", repeats, 2 * cells)
