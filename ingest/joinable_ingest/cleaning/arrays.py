"""Moving cells between Python, numpy and Arrow by their buffers.

Arrow's own conversions import pandas wherever it is installed, which takes longer than most reads.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable_index.arrays import NO_COUNTS, Counts, Mask
from joinable_index.values.packed import END, Packed

TEXT = pa.large_string()

_PAST_THE_END = 2**62


def text_array(cells: Collection[str]) -> Any:
    cells = cells if isinstance(cells, Packed) else Packed.of(cells)
    offsets = np.concatenate([cells.starts, [len(cells.data)]]) - np.arange(len(cells) + 1)
    data = cells.data.replace(END.encode(), b"")
    if len(data) != offsets[-1]:
        data = np.delete(cells.bytes, cells.stops).tobytes()
    return pa.Array.from_buffers(TEXT, len(cells), [None, *map(pa.py_buffer, (offsets, data))])


def text_scalar(text: str) -> Any:
    return text_array([text])[0]


def number_array(numbers: np.ndarray) -> Any:
    buffer = pa.py_buffer(np.ascontiguousarray(numbers))
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, buffer])


def numbers_in(array: Any, kind: Any) -> np.ndarray:
    """A view of numbers of this numpy type. A null gives any number."""
    if not len(array):
        return np.zeros(0, kind)
    return np.frombuffer(array.buffers()[1], kind, array.offset + len(array))[array.offset :]


def mask_of(flags: Any) -> Mask:
    """The flags must have no null."""
    return numbers_in(flags.cast(pa.uint8()), np.bool_)


def offsets_of(texts: Any) -> Counts:
    """Where each cell of large text begins in its buffer, and where the last ends."""
    count = texts.offset + len(texts) + 1
    return np.frombuffer(texts.buffers()[1], np.int64, count)[texts.offset :]


def lengths_of(texts: Any) -> Counts:
    """The length of each cell, in bytes."""
    if not len(texts):
        return NO_COUNTS
    offsets = offsets_of(texts)
    return offsets[1:] - offsets[:-1]


def codes_of(texts: Any) -> np.ndarray:
    """A view of the bytes of all cells."""
    if not len(texts):
        return np.zeros(0, np.uint8)
    offsets = offsets_of(texts)
    return np.frombuffer(texts.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]


def bytes_of(texts: Any) -> bytes:
    return codes_of(texts).tobytes()


def packed(texts: Any) -> Packed:
    """The texts must have no null."""
    if not len(texts):
        return Packed(b"", NO_COUNTS)
    ended = pc.binary_replace_slice(texts, _PAST_THE_END, _PAST_THE_END, END)
    return Packed(bytes_of(ended), offsets_of(ended)[1:] - 1)


def without_blanks(cells: Any) -> Any:
    """Empty text becomes null."""
    if cells.type != TEXT or not pc.any(is_blank := pc.equal(cells, NOTHING)).as_py():
        return cells
    return pc.if_else(is_blank, pa.nulls(1, TEXT)[0], cells)


NOTHING = text_scalar("")
