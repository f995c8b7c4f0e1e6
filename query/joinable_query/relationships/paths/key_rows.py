"""What the index keeps of a key's values and rows, in the form in which a path follows them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from joinable_index.arrays import NO_COUNTS, NO_HASHES, Counts, Hashes, contained, distinct
from joinable_index.sketches.signature import LAST_HASH
from joinable_index.store import Store
from joinable_index.values.cells import short_hashes
from joinable_index.values.row_counts import heads_of
from joinable_index.values.row_hashes import NULL, tuple_hashes
from joinable_query.inference.rows import aligned_cells
from joinable_query.inference.tables import Column
from joinable_query.relationships.outline import Outline
from joinable_query.search.stored_tables import StoredTables

Floats = NDArray[np.float64]

# Of a longer key, only the values that hash lowest are followed. Other keys keep the same ones.
MOST_VALUES = 2**15
_FEW_ROWS = 1e-3  # A key may be empty in so many rows, where nobody has counted all of them.


@dataclass(frozen=True, slots=True, eq=False)
class KeyRows:
    """One or several columns of a table.

    `values` has all of their values up to `cutoff`, and maybe some more. Each has a *slot*, which
    is its place there. Two further slots stand for the `unlisted` values and for an empty cell.

    `sample` has the slot of each sampled row, and lines up with other keys of the same `reading`.
    `counts` has the rows of each slot, and is an estimate unless the key `is_counted`.
    """

    values: Hashes
    cutoff: int
    unlisted: int
    sample: Counts
    reading: int
    counts: Floats
    is_counted: bool

    @property
    def size(self) -> int:
        return len(self.values) + self.unlisted

    @property
    def is_always_filled(self) -> bool:
        return not self.counts[-1]


def _unknown() -> KeyRows:
    return KeyRows(NO_HASHES, 0, 1, NO_COUNTS, 0, np.array([1.0, _FEW_ROWS]), is_counted=False)


class StoredKeys:
    """Reads keys from the index. They stay in its cache until their table changes."""

    def __init__(self, store: Store, outline: Outline) -> None:
        self._store, self._outline = store, outline
        self._used: dict[tuple[str, tuple[str, ...]], KeyRows] = {}
        self._stored, self._columns = StoredTables(store), dict[str, dict[str, Column]]()

    def key(self, table: str, names: tuple[str, ...]) -> KeyRows:
        if not (found := self._used.get((table, names))):
            place = "key rows", repr((table, self._outline.stamp_of([table]), names))
            if not (found := self._store.cache.get(place)):
                found = self._read(table, names)
                arrays = found.values, found.sample, found.counts
                self._store.cache.put(place, found, sum(one.nbytes for one in arrays))
            self._used[table, names] = found
        return found

    def _read(self, table: str, names: tuple[str, ...]) -> KeyRows:
        if table not in self._columns:
            read = self._stored.tables([table], with_values=False)
            self._columns[table] = {column.name: column for own in read for column in own.columns}
        columns = [column for name in names if (column := self._columns[table].get(name))]
        if table in self._outline.absent or len(columns) < len(names):
            return _unknown()
        if len(columns) > 1:
            return _of_several(columns)
        self._stored.read_values(columns)
        return _of_one(columns[0])


def _of_one(column: Column) -> KeyRows:
    if not (signature := column.signature) or not len(signature.hashes):
        return _unknown()
    values = signature.hashes[:MOST_VALUES].copy()
    cutoff = signature.cutoff if len(signature.hashes) <= MOST_VALUES else int(values[-1])
    unlisted = column.size - len(values)
    if _is_partial(column):
        cutoff, unlisted = 0, max(unlisted, len(values))
    rows = column.row_hashes
    # Rows are hashed under the usual settings, and so name no value of an index with others.
    sample = NO_COUNTS if column.hashing else _slots(rows.cells, values, has_all=not unlisted)
    profile, counts = column.profile, _exact_counts(column, values) if not unlisted else None
    if is_counted := counts is not None:
        counts = np.append(counts, [0, profile.nulls])
    else:
        counts = _even_counts(len(values), unlisted, column.filled_rows, _nulls([column]))
    return KeyRows(values, cutoff, unlisted, sample, rows.reading, counts, is_counted)


def _of_several(columns: Sequence[Column]) -> KeyRows:
    """Only the sampled rows show which combinations there are."""
    cells, rows = aligned_cells(columns), columns[0].profile.rows
    if not cells.size or columns[0].hashing:
        return _unknown()
    is_filled = (cells != NULL).all(axis=0)
    tuples = tuple_hashes(list(cells)).astype(np.uint64)
    values = distinct(tuples[is_filled])
    sample = np.where(is_filled, values.searchsorted(tuples), len(values) + 1)
    reading = columns[0].row_hashes.reading
    if len(sample) == rows and not any(map(_is_partial, columns)):
        counts = np.bincount(sample, minlength=len(values) + 2).astype(np.float64)
        return KeyRows(values, LAST_HASH, 0, sample, reading, counts, is_counted=True)
    nulls = _nulls(columns)
    seen_once = np.count_nonzero(np.bincount(sample[is_filled]) == 1)
    unlisted = max(round(seen_once * (rows - len(sample)) / len(sample)), 1)
    counts = _even_counts(len(values), unlisted, rows - nulls, nulls)
    return KeyRows(values, 0, unlisted, sample, reading, counts, is_counted=False)


def _nulls(columns: Sequence[Column]) -> float:
    is_known = all(column.profile.rows and not _is_partial(column) for column in columns)
    return max(column.profile.nulls for column in columns) or (0 if is_known else _FEW_ROWS)


def _is_partial(column: Column) -> bool:
    return column.is_partial or column.extent.sampled or column.extent.too_many


def _slots(cells: NDArray[np.uint32], values: Hashes, *, has_all: bool) -> Counts:
    """The slot of each sampled cell. There are none if one is ambiguous, or is no longer there."""
    shorts = short_hashes(values)
    order = shorts.argsort()
    first, after = (shorts[order].searchsorted(cells, side) for side in ("left", "right"))
    is_listed, is_empty = after > first, cells == NULL
    if (after - first > 1).any() or (has_all and not (is_listed | is_empty).all()):
        return NO_COUNTS
    return np.where(is_listed, order.take(first, mode="clip"), len(values) + is_empty)


def _exact_counts(column: Column, values: Hashes) -> Floats | None:
    if column.filled_rows == len(values):
        return np.ones(len(values))
    known = column.row_counts
    if not known or not known.add_up_to(len(values), column.filled_rows):
        return None
    counts, heads = np.full(len(values), float(known.usual)), heads_of(values)
    is_listed = contained(heads, known.heads)
    counts[is_listed] = known.counts[known.heads.searchsorted(heads[is_listed])]
    return counts if counts.sum() == column.filled_rows else None


def _even_counts(listed: int, unlisted: int, filled: float, nulls: float) -> Floats:
    each = max(filled / (listed + unlisted), 1)
    return np.append(np.full(listed, each), [each * unlisted, nulls])
