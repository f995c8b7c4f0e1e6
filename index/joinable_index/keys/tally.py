"""A key without its text: the hash and spelling of each distinct key, and how many rows have it."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from joinable_index.arrays import Counts, Hashes, Mask, run_starts, sorted_with_order
from joinable_index.values import traits
from joinable_index.values.cells import Hasher
from joinable_index.values.packed import Packed
from joinable_index.values.spellings import spelled_ids

# What programs write for "no parent". Each is one only where the parent lacks it.
PLACEHOLDERS = ("0", "-1", traits.NIL_UUID, *sorted(traits.PLACEHOLDERS))
NO_TIME, UNREADABLE_TIME = -(2**63), 1 - 2**63
DAY_MICROSECONDS = 86_400 * 10**6


@dataclass(frozen=True, slots=True)
class KeyTally:
    """The keys of some rows. The first five fields have an item for each entry.

    `values` are equal where the index takes two keys for one value, and `spellings` tell those
    apart. `placeholders` number one that the key holds, from 1. `times` has microseconds for each
    of the key's dates. Unless the tally `is_counted`, its `rows` are estimates.

    Of the `total_rows` that the key's filter lets through, `empty_rows` have no key and no entry,
    and a cast fails on `refused_rows`. `types` has those seen in each column that it uses.
    """

    values: Hashes
    spellings: np.ndarray
    placeholders: np.ndarray
    rows: np.ndarray
    times: tuple[Counts, ...] = ()
    total_rows: int = 0
    empty_rows: int = 0
    refused_rows: int = 0
    types: tuple[frozenset[str], ...] = ()
    is_counted: bool = True

    @property
    def ids(self) -> Hashes:
        """A number for each key as it is spelled."""
        return spelled_ids(self.values, self.spellings)

    def at(self, places: Counts | Mask) -> Self:
        """Some of its entries. The totals stay."""
        return self._with([array[places] for array in self._arrays])

    def grouped(self) -> Self:
        """The tally with each entry once, in the order of `ids` and then of times.

        A placeholder stays apart from a key that the steps make equal to it, as `-1` from `1`.
        """
        size = len(self.values)
        if not (self.times or self.spellings.any() or self.placeholders.any()) and (
            self.rows.max(initial=1) == 1 == self.rows.min(initial=1)
        ):
            values = np.sort(self.values)  # Many times faster than finding the order.
            starts = run_starts(values).nonzero()[0]
            blank = [array[: len(starts)].copy() for array in (self.spellings, self.placeholders)]
            return self._with([values[starts], *blank, np.diff(starts, append=size)])
        ids = self.ids
        order = np.lexsort((*self.times[::-1], ids)) if self.times else sorted_with_order(ids)[0]
        is_first = run_starts(ids[order])
        for times in self.times:
            is_first |= run_starts(times[order])
        if self.placeholders.any() and (run_starts(self.placeholders[order]) & ~is_first).any():
            order = np.lexsort((self.placeholders, *self.times[::-1], ids))
            is_first |= run_starts(self.placeholders[order])
        rows = np.add.reduceat(self.rows[order], is_first.nonzero()[0]) if size else self.rows
        return replace(self.at(order[is_first]), rows=rows)

    def unmarked(self) -> Self:
        """A grouped tally in which a placeholder is a key like any other, as it is in a parent."""
        if not self.placeholders.any():
            return self
        return replace(self, placeholders=np.zeros_like(self.placeholders)).grouped()

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        """The grouped tally of one or more parts of a table."""
        arrays = zip(*(part._arrays for part in parts), strict=True)
        types = zip(*(part.types for part in parts), strict=True)
        return replace(
            parts[0]._with(list(map(np.concatenate, arrays))),
            total_rows=sum(part.total_rows for part in parts),
            empty_rows=sum(part.empty_rows for part in parts),
            refused_rows=sum(part.refused_rows for part in parts),
            types=tuple(frozenset[str]().union(*own) for own in types),
        ).grouped()

    def to_bytes(self) -> bytes:
        """Hashes would not shrink, and the rest mostly repeats."""
        totals = self.total_rows, self.empty_rows, self.refused_rows
        sizes = len(self.values), len(self.times)
        head = json.dumps([sizes, totals, [sorted(own) for own in self.types]])
        rest = [self.spellings.astype("<u2"), self.placeholders.astype("u1")]
        rest += [array.astype("<i8") for array in (self.rows, *self.times)]
        packed = zlib.compress(b"".join(array.tobytes() for array in rest), 1)
        return b"".join([head.encode(), b"\n", self.values.astype("<u8").tobytes(), packed])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        start = data.index(b"\n") + 1
        (size, dates), (total, empty, refused), types = json.loads(data[:start])
        values = np.frombuffer(data, "<u8", size, start).copy()
        rest = zlib.decompress(data[start + 8 * size :])
        spellings, marks = (
            np.frombuffer(rest, "<u2", size),
            np.frombuffer(rest, "u1", size, 2 * size),
        )
        rows, *times = np.frombuffer(rest[3 * size :], "<i8").reshape(1 + dates, size)
        seen = tuple(map(frozenset, types))
        return cls(values, spellings, marks, rows, tuple(times), total, empty, refused, seen)

    @property
    def _arrays(self) -> list[Any]:
        return [self.values, self.spellings, self.placeholders, self.rows, *self.times]

    def _with(self, arrays: Sequence[Any]) -> Self:
        values, spellings, marks, rows, *times = arrays
        return replace(
            self, values=values, spellings=spellings, placeholders=marks, rows=rows,
            times=tuple(times),
        )  # fmt: skip


@cache
def placeholder_hashes(seed: int, keep_case: bool) -> Hashes:
    """The hashes of `PLACEHOLDERS` in lower case, then in upper case, then in title case."""
    texts = [spell(text) for spell in (str, str.upper, str.title) for text in PLACEHOLDERS]
    return Hasher(seed, keep_case).values(Packed.of(texts))[0]


def placeholders_among(values: Hashes, known: Hashes) -> np.ndarray:
    """The number of the placeholder that each value is, or 0, by their `placeholder_hashes`."""
    order = known.argsort(kind="stable")
    at = order.take(known[order].searchsorted(values), mode="clip")
    return np.where(known[at] == values, at % len(PLACEHOLDERS) + 1, 0).astype(np.uint8)
