"""From the rows of a table to the tally of one of its keys."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable_index.arrays import Counts, Hashes, Mask, mix
from joinable_index.errors import InvalidInput
from joinable_index.keys.key import Filter, Key, KeyColumn, LiveRows, filter_text
from joinable_index.keys.tally import NO_TIME, KeyTally, placeholder_hashes, placeholders_among
from joinable_index.keys.types import key_types_of
from joinable_index.values.cells import Hasher
from joinable_index.values.spellings import irregular_codes, spelled_ids, spelling_codes
from joinable_index.values.traits import INTEGER
from joinable_index.values.xxh3 import digests
from joinable_ingest.cleaning.arrays import lengths_of, packed, text_array
from joinable_ingest.columns.arrow_text import arrow_name
from joinable_ingest.columns.numbers import INTEGERS, as_numbers, integer_hashes
from joinable_ingest.columns.row_builder import Rows
from joinable_ingest.keys.cells import Found, KeyCells, cells_named, key_cells

# With this bit flipped, the number that stands for a null becomes 0, as an empty cell's hash is.
_SIGN = np.uint64(2**63)
RESPELLED_TYPE = np.uint16(0x5BD1)  # Any odd number.


class Hashed(NamedTuple):
    """The first fields of a `KeyTally`, with an item for each key. A value of 0 is no key."""

    values: Hashes
    spellings: np.ndarray
    placeholders: np.ndarray

    def at(self, places: Counts) -> Self:
        return type(self)(*(array[places] for array in self))


class ColumnKeys(NamedTuple):
    """Each key of a column, the row that it is in, and whether a cast fails on it."""

    keys: Hashed
    owners: Counts | None
    refused: Mask | None


def with_part(values: Hashes, more: Hashes) -> Hashes:
    """The hashes of keys with one more column. A key with an empty part is empty."""
    whole: Hashes = (mix(values) + more) * ((values != 0) & (more != 0))
    return whole


def combined(columns: Sequence[Hashed]) -> Hashed:
    """The keys of several columns as one."""
    values, spellings, placeholders = columns[0]
    for own in columns[1:]:
        values = with_part(values, own.values)
        spellings = spellings * np.uint16(0x9E37) + own.spellings
        placeholders = np.maximum(placeholders, own.placeholders)
    return Hashed(values, spellings, placeholders)


class KeyHasher:
    """Hashes keys as an index with this hasher does.

    With none, the tallies compare only with each other, and an integer stands for itself, which
    spares spelling it.
    """

    def __init__(self, hasher: Hasher | None = None) -> None:
        self._hasher, self._keeps_integers = hasher or Hasher(), hasher is None
        self._placeholders = placeholder_hashes(self._hasher.seed, self._hasher.rules.keep_case)

    def tally(self, rows: Rows, key: Key, names: Mapping[str, str]) -> KeyTally:
        """The grouped tally of some rows. `names` has what they call each of the key's columns."""
        found = [cells_named(rows, names[one.name]) for one in key.used]
        width, marks = len(key.columns), None
        parts = [
            self.column(cells, column, key.twins_apart)
            for cells, column in zip(found, key.columns, strict=False)
        ]
        times = [times_in(*pair, rows.size) for pair in zip(found[width:], key.dates, strict=False)]
        if key.only and key.filtered:
            marks = passing(found[-1], key.only, key.filtered, rows.size)
        types = tuple(
            _types_of(rows, names[column.name], cells)
            for column, cells in zip(key.used, found, strict=True)
        )
        return tallied(rows.size, parts, times, marks, types)

    def cells_with(
        self, rows: Rows, key: Key, names: Mapping[str, str], ids: Hashes | None
    ) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Keys of some rows as they are written, each with its id.

        That is one for each of `ids` that the rows have, or with none each that a cast fails on.
        """
        found = [cells_named(rows, names[one.name]) for one in key.used]
        own = list(zip(found, key.columns, strict=False))
        parts = [self.column(cells, column, key.twins_apart) for cells, column in own]
        marks = None
        if key.only and key.filtered:
            marks = passing(found[-1], key.only, key.filtered, rows.size)
        keys, _, is_kept, is_refused = _keys_of(rows.size, parts, marks)
        every = spelled_ids(keys.values, keys.spellings)
        places = (is_refused if ids is None else is_kept & np.isin(every, ids)).nonzero()[0]
        if ids is not None:
            places = places[np.unique(every[places], return_index=True)[1]]
        texts = []
        for cells, column in own:
            written = key_cells(cells, [step for step in column.steps[:1] if step.unpacks])
            codes = (
                spread(written.codes, written.owners, rows.size, 0) if own[1:] else written.codes
            )
            texts.append(written.texts.take(codes[places]).to_pylist())
        return zip(every[places].tolist(), zip(*texts, strict=True), strict=True)

    def hashed(self, cells: KeyCells, *, twins_apart: bool = False) -> Hashed:
        """The hashes of each of `cells.texts`. `twins_apart` is as in `Key`."""
        trimmed = cells.trimmed
        found = self._hasher.cells(packed(trimmed))
        values, spellings = found.values, spelling_codes(found.tags, found.traits)
        placeholders = placeholders_among(values, self._placeholders)
        if twins_apart:
            exact = text_digests(cells.texts) * (values != 0)
            return Hashed(exact, irregular_codes(text_digests(cells.written)), placeholders)
        if (is_padded := lengths_of(trimmed) != lengths_of(cells.texts)).any():
            spellings[is_padded] = irregular_codes(text_digests(cells.texts)[is_padded])
        if self._keeps_integers and len(at := (found.traits & INTEGER).nonzero()[0]):
            at = at[values[at] == integer_hashes(found.integers[at], 0)]  # `007` is not 7.
            values[at] = found.integers[at].view(np.uint64) ^ _SIGN
        return Hashed(values, spellings, placeholders)

    def column(self, found: Found, column: KeyColumn, twins_apart: bool) -> ColumnKeys:
        if self._keeps_integers and not (column.steps or twins_apart):
            kind, numbers = as_numbers(found.cells) or (None, None)
            if numbers is not None and kind == INTEGERS:
                marks = (numbers == 0).view(np.uint8) + (numbers == -1).view(np.uint8) * np.uint8(2)
                plain = np.zeros(len(numbers), np.uint16)
                keys = Hashed(numbers.view(np.uint64) ^ _SIGN, plain, marks)
                return ColumnKeys(keys, found.owners, None)
        cells = key_cells(found, column.steps)
        refused = np.isin(cells.codes, cells.refused) if len(cells.refused) else None
        keys = self.hashed(cells, twins_apart=twins_apart)
        if any(step.changes_value for step in column.steps):
            keys = self._as_filled(keys, cells.written)
        return ColumnKeys(keys.at(cells.codes), cells.owners, refused)

    def _as_filled(self, keys: Hashed, written: Any) -> Hashed:
        """A cell is empty or a placeholder as it is written, whatever its steps leave of it.

        One of which they leave nothing is a key that finds no parent.
        """
        before = self._hasher.values(packed(written))[0]
        marks = placeholders_among(before, self._placeholders)
        return keys._replace(
            values=np.where(keys.values, keys.values, mix(before) * (before != 0)),
            placeholders=np.where(marks, marks, keys.placeholders),
        )


def tallied(
    size: int,
    parts: Sequence[ColumnKeys],
    times: Sequence[Counts],
    marks: tuple[Mask, Mask] | None,
    types: tuple[frozenset[str], ...],
) -> KeyTally:
    """The grouped tally of so many rows, from their hashed columns. `marks` are from `passing`."""
    keys, owners, is_kept, is_refused = _keys_of(size, parts, marks)
    if owners is not None:
        times = [own[owners] for own in times]
    if len(times) == 1:  # A child's row with no date refers to no version.
        is_kept &= times[0] != NO_TIME
    total = int(np.count_nonzero(marks[0])) if marks else size
    filled = np.count_nonzero(is_kept) if owners is None else len(np.unique(owners[is_kept]))
    refused = int(np.count_nonzero(is_refused))
    ones = np.broadcast_to(np.int64(1), len(is_kept))
    tally = KeyTally(*keys, ones, tuple(times), total, total - int(filled), refused, types)
    return (tally if is_kept.all() else tally.at(is_kept)).grouped()


def _keys_of(
    size: int, parts: Sequence[ColumnKeys], marks: tuple[Mask, Mask] | None
) -> tuple[Hashed, Counts | None, Mask, Mask]:
    """The whole keys, their rows, those that are filled and meant, and those that casts refuse.

    A cast may fail on a key that counts as empty, such as a lone tab.
    """
    owners = parts[0].owners if len(parts) == 1 else None
    if len(parts) > 1:
        parts = [_by_row(*part, size) for part in parts]
    keys = combined([part.keys for part in parts])
    is_kept, is_refused = keys.values != 0, np.zeros(len(keys.values), bool)
    for part in parts:
        if part.refused is not None:
            is_refused |= part.refused
    if marks:
        is_wanted, is_respelled = (own if owners is None else own[owners] for own in marks)
        # The join loses a row whose type is respelled, as it does one whose key is.
        keys = keys._replace(spellings=keys.spellings + is_respelled * RESPELLED_TYPE)
        is_kept &= is_wanted
        is_refused &= is_wanted
    return keys, owners, is_kept, is_refused


def passing(
    found: Found, only: Filter | LiveRows, column: KeyColumn, size: int
) -> tuple[Mask, Mask]:
    """Mark the rows that a filter means, and those that its SQL misses by their spelling."""
    cells = key_cells(found, column.steps)
    if isinstance(only, LiveRows):
        plain = pc.ascii_lower(pc.utf8_trim(cells.texts, " "))
        says = np.array(pc.is_in(plain, text_array(only.words)).to_pylist(), bool)[cells.codes]
        says = spread(says, cells.owners, size, only.state == "empty")
        return says != (only.state == "not true"), np.zeros(size, bool)
    wanted = filter_text(only.value, column.steps)
    texts = pa.concat_arrays([cells.texts, text_array([wanted])])
    values, spelled = (
        Hasher().values(packed(pc.utf8_trim_whitespace(texts)))[0],
        text_digests(texts),
    )
    is_meant, is_equal = (own[:-1] == own[-1] for own in (values, spelled))
    marks = (own[cells.codes] for own in (is_meant, is_meant & ~is_equal))
    meant, missed = (spread(own, cells.owners, size, 0) for own in marks)
    return meant, missed


def times_in(found: Found, column: KeyColumn, size: int) -> Counts:
    cells = key_cells(found, column.steps)
    times: Counts = spread(cells.times(), cells.owners, size, NO_TIME)
    return times


def _by_row(keys: Hashed, owners: Counts | None, refused: Mask | None, size: int) -> ColumnKeys:
    """One column of a key of several, with an item for each row."""
    keys = Hashed(*(spread(array, owners, size, 0) for array in keys))
    return ColumnKeys(keys, None, None if refused is None else spread(refused, owners, size, 0))


def spread(items: np.ndarray, owners: Counts | None, size: int, blank: int) -> Any:
    """An item for each row, given the row of each where some rows have none."""
    if owners is None:
        return items
    if (np.diff(owners) == 0).any():
        raise InvalidInput("A key of several columns, a date or a filter, cannot be in a list.")
    spread = np.full(size, blank, items.dtype)
    spread[owners] = items
    return spread


def text_digests(texts: Any) -> Hashes:
    """The hash of each text exactly as it is, or 0 if it is empty."""
    cells = packed(texts)
    found: Hashes = digests(cells.data, cells.starts, cells.stops, 0) * (cells.lengths > 0)
    return found


def _types_of(rows: Rows, name: str, found: Found) -> frozenset[str]:
    """The key types of a column. A nested one has that of its Arrow array."""
    if name in rows.types:
        return rows.types[name]
    return key_types_of(arrow_name(found.cells.type))
