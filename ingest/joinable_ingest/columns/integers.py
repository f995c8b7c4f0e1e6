"""Integers in bulk. Sorting finds the distinct ones, so each becomes text and a hash only once."""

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

NO_INTEGER = np.iinfo(np.int64).min

# As `map`, and perhaps on several cores.
Map = Callable[..., Iterator[Any]]

_PIECE_VALUES = 2**16


def integers_in(array: Any) -> Counts | None:
    """Each row's integer, or `NO_INTEGER`. None unless all are integers in their plain spelling."""
    if array.type in (pa.string(), TEXT):
        array = _parsed(array)
    if array is None or not pa.types.is_integer(array.type):
        return None
    ends = [end or 0 for end in pc.min_max(array).as_py().values()]
    if max(map(abs, ends)) >= 10**INTEGER_DIGITS:
        return None
    numbers = numbers_in(array.cast(pa.int64()), np.int64)
    return np.where(mask_of(array.is_valid()), numbers, NO_INTEGER) if array.null_count else numbers


def integer_texts(numbers: Counts) -> Any:
    return number_array(numbers).cast(TEXT)


def integer_hashes(numbers: Counts, seed: int, each: Map = map) -> Hashes:
    hashes = np.empty(len(numbers), np.uint64)

    def fill(start: int) -> None:
        texts = integer_texts(numbers[start : start + _PIECE_VALUES])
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
