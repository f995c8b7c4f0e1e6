"""A part of a column: the distinct cells of some of its rows, as text, with their counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable_index.arrays import Counts, Mask
from joinable_ingest.cleaning.arrays import (
    NOTHING,
    TEXT,
    codes_of,
    lengths_of,
    mask_of,
    number_array,
    numbers_in,
)
from joinable_ingest.columns import arrow_text
from joinable_ingest.columns.cells import Cells
from joinable_ingest.columns.row_log import Noted


@dataclass(slots=True)
class Part:
    """`texts` are trimmed and not empty, and seldom repeat.

    A noted row has its cell's place, or -1 for none.
    """

    texts: Any
    counts: Counts
    noted: list[Noted]
    is_text: bool
    is_padded: bool = False  # Whether a cell that is not blank was trimmed.
    pads: str = ""  # The odd kinds of space that were trimmed off, even from a blank cell.
    has_blanks: bool = False

    @classmethod
    def of(cls, cells: Cells, step: int, *, mostly_differ: bool = False) -> Self:
        """Every `step`-th row is noted. Where cells `mostly_differ`, repeats are not looked for."""
        distinct, codes = _coded(cells.array, mostly_differ)
        counts = np.bincount(codes, cells.counts, len(distinct)).astype(np.int64, copy=False)
        noted = [] if cells.row is None else [Noted.of(codes, cells.row, step)]
        return cls.of_counted(distinct, counts, noted, is_text=cells.is_text)

    @classmethod
    def of_counted(cls, cells: Any, counts: Counts, noted: list[Noted], *, is_text: bool) -> Self:
        """From cells of any type."""
        part = cls(cells, counts, noted, is_text)
        part.keep(counts > 0)
        texts = part.texts if part.texts.type == TEXT else arrow_text.as_text(part.texts)
        texts = texts.fill_null(NOTHING) if (nulls := texts.null_count) else texts
        # As signed bytes, all beyond ASCII lie below the control characters.
        if has_odd_bytes := codes_of(texts).view(np.int8).min(initial=ord(" ")) < ord(" "):
            texts.validate(full=True)
        part.texts = pc.utf8_trim_whitespace(texts)
        lengths = lengths_of(part.texts)
        if len(trimmed := (lengths != lengths_of(texts)).nonzero()[0]):
            part.is_padded = bool(lengths[trimmed].any())
            part.pads = _pads_of(texts.take(number_array(trimmed))) if has_odd_bytes else ""
        part.has_blanks = is_text and bool(len(lengths) - np.count_nonzero(lengths) > nulls)
        part.keep(lengths > 0)
        return part

    @classmethod
    def merged(cls, parts: Sequence[Self], *, mostly_differ: bool = False) -> Iterator[Self]:
        """One part of all the text, and one of all the typed cells."""
        for is_text in (True, False):
            own = [part for part in parts if part.is_text == is_text and len(part.counts)]
            if len(own) < 2:
                yield from own
                continue
            texts, codes = _coded(pa.concat_arrays([part.texts for part in own]), mostly_differ)
            counts = np.bincount(codes, np.concatenate([part.counts for part in own]))
            places = np.split(codes, np.cumsum([len(part.counts) for part in own[:-1]]))
            noted = [
                rows.through(new, -1)
                for part, new in zip(own, places, strict=True)
                for rows in part.noted
            ]
            yield cls(texts, counts.astype(np.int64), noted, is_text)

    def keep(self, wanted: Mask) -> None:
        """The rows of the other cells become empty."""
        if np.count_nonzero(wanted) == len(wanted):
            return
        at, places = wanted.nonzero()[0], np.full(len(wanted), -1, np.int32)
        places[at] = np.arange(len(at))
        self.texts, self.counts = self.texts.take(number_array(at)), self.counts[at]
        self.noted = [rows.through(places, -1) for rows in self.noted]


def _pads_of(texts: Any) -> str:
    rest = pc.ascii_trim(texts, " ")
    odd = rest.filter(pc.not_equal(rest, pc.utf8_trim_whitespace(rest)))
    return "".join({mark for cell in odd.to_pylist() for mark in cell if mark.isspace()} - {" "})


def _coded(array: Any, mostly_differ: bool) -> tuple[Any, np.ndarray]:
    """Some cells, and for each row its place among them."""
    if pa.types.is_null(array.type):
        return pa.nulls(1, TEXT), np.zeros(len(array), np.int32)
    if mostly_differ and arrow_text.is_text(array.type):
        return _hashable(array), np.arange(len(array), dtype=np.int32)
    if not pa.types.is_dictionary(array.type):
        array = _hashable(array).dictionary_encode(null_encoding="encode")
    distinct, indices = _hashable(array.dictionary), array.indices
    codes = numbers_in(
        indices if indices.type == pa.int32() else indices.cast(pa.int32()), np.int32
    )
    if indices.null_count:
        codes = np.where(mask_of(indices.is_valid()), codes, len(distinct))
        distinct = pa.concat_arrays([distinct, pa.nulls(1, distinct.type)])
    return distinct, codes


def _hashable(cells: Any) -> Any:
    """The cells in a type that Arrow can tell apart and pick from."""
    if (kind := cells.type) == TEXT:
        return cells
    if pa.types.is_decimal(kind) and kind.byte_width < pa.decimal128(1).byte_width:
        return cells.cast(pa.decimal128(kind.precision, kind.scale))
    if kind in (pa.string_view(), pa.float16(), pa.uuid()):
        return arrow_text.as_text(cells)
    return cells.cast(pa.large_binary()) if arrow_text.is_binary(kind) else cells
