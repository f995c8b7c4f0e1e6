"""Numbers and times in bulk. Sorting finds the distinct ones, so each becomes text only once."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable_index.arrays import Counts, Hashes
from joinable_index.values.traits import INTEGER_DIGITS
from joinable_index.values.xxh3 import digests
from joinable_ingest.cleaning.arrays import (
    TEXT,
    bytes_of,
    lengths_of,
    mask_of,
    number_array,
    numbers_in,
    offsets_of,
)

INTEGERS = pa.int64()
NO_NUMBER = np.iinfo(np.int64).min

# As `map`, and perhaps on several cores.
Map = Callable[..., Iterator[Any]]

_PIECE_VALUES = 2**16
_WORD_TYPES = (pa.float32(), pa.float64(), pa.date32(), pa.date64())


def as_numbers(array: Any) -> tuple[Any, Counts] | None:
    """A type, and 64 bits for each cell from which `as_cells` makes one of it. None if none fit.

    The type is `INTEGERS` for all that are spelled as plain integers. A null is `NO_NUMBER`.
    """
    if array.type in (pa.string(), TEXT) and (array := _parsed(array)) is None:
        return None
    kind = array.type
    if pa.types.is_integer(kind) and kind != pa.uint64():
        kind, numbers = INTEGERS, numbers_in(array.cast(INTEGERS), np.int64)
    elif pa.types.is_decimal128(kind) and kind.precision <= INTEGER_DIGITS:
        numbers = np.frombuffer(array.buffers()[1], np.int64)[2 * array.offset :: 2][: len(array)]
    elif kind in _WORD_TYPES or pa.types.is_timestamp(kind):
        numbers = numbers_in(array, f"i{kind.byte_width}").astype(np.int64, copy=False)
    else:
        return None
    filled = numbers[is_valid := mask_of(array.is_valid())] if array.null_count else numbers
    least, most = int(filled.min(initial=0)), int(filled.max(initial=0))
    if least == NO_NUMBER or (kind == INTEGERS and max(-least, most) >= 10**INTEGER_DIGITS):
        return None
    return kind, np.where(is_valid, numbers, NO_NUMBER) if array.null_count else numbers


def as_cells(numbers: Counts, kind: Any) -> Any:
    if pa.types.is_decimal128(kind):
        words = np.stack([numbers, numbers >> 63], axis=1)
    else:
        words = np.ascontiguousarray(numbers, f"i{kind.byte_width}")
    return pa.Array.from_buffers(kind, len(numbers), [None, pa.py_buffer(words)])


def integer_hashes(numbers: Counts, seed: int, each: Map = map) -> Hashes:
    hashes = np.empty(len(numbers), np.uint64)

    def fill(start: int) -> None:
        texts = number_array(numbers[start : start + _PIECE_VALUES]).cast(TEXT)
        offsets = offsets_of(texts)
        hashes[start : start + len(texts)] = digests(
            bytes_of(texts), offsets[:-1], offsets[1:], seed
        )

    list(each(fill, range(0, len(numbers), _PIECE_VALUES)))
    return hashes


def _parsed(texts: Any) -> Any:
    if not len(texts) or not (texts[0].as_py() or "0").isdecimal():
        return None
    texts = texts.cast(TEXT)
    data, lengths = bytes_of(texts), lengths_of(texts)
    if not data.isdigit() or lengths.max() > INTEGER_DIGITS:
        return None
    firsts = np.frombuffer(data, np.uint8).take(
        offsets_of(texts)[:-1] - offsets_of(texts)[0], mode="clip"
    )
    if ((firsts == ord("0")) & (lengths > 1)).any():
        return None
    if not lengths.all():
        is_filled = number_array((lengths > 0).view(np.uint8)).cast(pa.bool_())
        texts = pc.if_else(is_filled, texts, pa.nulls(1, TEXT)[0])
    return texts.cast(pa.int64())
