"""Finds the parent's row for each of a child's keys. Only the parent is held in memory."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable.joining.rows import NO_ROW
from joinable.joining.translation import SEVERAL, Translated, Translation
from joinable_index.arrays import NO_COUNTS, Counts, Hashes, Mask, contained, distinct, ranges
from joinable_index.keys.key import Filter, LiveRows, has_times
from joinable_index.keys.steps import KeyStep
from joinable_index.keys.tally import DAY_MICROSECONDS, UNREADABLE_TIME
from joinable_index.values.cells import Hasher
from joinable_ingest.cleaning.arrays import NOTHING, TEXT, number_array, packed, text_array
from joinable_ingest.columns.row_builder import Rows
from joinable_ingest.keys.cells import Found, KeyCells, cells_named, key_cells
from joinable_ingest.keys.hashing import passing, spread, text_digests, with_part
from joinable_query.model.route import Operand
from joinable_query.relationships.health.measurement import is_valid_at
from joinable_query.sql.plan import End, Plan, PlanColumn, is_exact


class Keys(NamedTuple):
    """The keys of some rows. `owners` has the row of each, where a row may have none or several.

    `parts` are the hashes of each column, and `hashes` those of whole keys.
    """

    values: list[KeyCells]
    parts: list[Hashes]
    hashes: Hashes
    owners: Counts | None

    def written(self) -> Hashes:
        return _combined([text_digests(one.written)[one.codes] for one in self.values])


class Matches(NamedTuple):
    """For each key, the parent's row or `NO_ROW`, and whether a different row fits it too.

    `sought` are the keys as the parent would have them. Where they were asked for, `rivals` has
    the place of an ambiguous key, and a row, for every row that fits one.
    """

    keys: Keys
    sought: Translated
    rows: Counts
    is_ambiguous: Mask
    rivals: tuple[Counts, Counts] = NO_COUNTS, NO_COUNTS


class _Sorted:
    """Finds the run of equal hashes that each of some others falls on."""

    def __init__(self, hashes: Hashes, second: Counts | None = None) -> None:
        self.order = (
            hashes.argsort(kind="stable") if second is None else np.lexsort((second, hashes))
        )
        ordered = hashes[self.order]
        self._starts = np.append(True, ordered[1:] != ordered[:-1]).nonzero()[0][: len(ordered)]
        self._hashes, self._sizes = (
            ordered[self._starts],
            np.diff(self._starts, append=len(ordered)),
        )
        self.has_repeats = bool((self._sizes[self._hashes != 0] > 1).any())

    def runs(self, hashes: Hashes) -> tuple[Counts, Counts]:
        """Where each hash's run begins in `order`, and its length, which is 0 for no run."""
        if not len(self._hashes):
            return np.zeros(len(hashes), np.int64), np.zeros(len(hashes), np.int64)
        at = np.empty(len(hashes), np.int64)
        order = hashes.argsort()  # A search in order stays in the processor's cache.
        at[order] = np.minimum(self._hashes.searchsorted(hashes[order]), len(self._hashes) - 1)
        return self._starts[at], self._sizes[at] * ((self._hashes[at] == hashes) & (hashes != 0))

    def differing(self, digests: Hashes) -> Mask:
        """Marks the places in `order` at which a run of different digests begins."""
        ordered, marks = digests[self.order], np.zeros(len(digests), bool)
        least, most = (own.reduceat(ordered, self._starts) for own in (np.minimum, np.maximum))
        marks[self._starts] = least != most
        return marks


class Matcher:
    """Holds a parent's keys, and a translation for each of the child's key columns.

    `joined` are the operands of several columns that the plan names. `digests` gives a number for
    each of the parent's rows, which is the same for rows that would add the same cells.
    """

    def __init__(
        self,
        plan: Plan,
        hasher: Hasher,
        parent: Rows,
        digests: Callable[[], Hashes],
        joined: Sequence[Operand] = (),
    ) -> None:
        is_near_miss = any(key.near_miss for pair in plan.pairs for key in pair)
        # After their steps, keys that the index takes for one value still match, since the tables
        # may have been respelled since they were indexed.
        self.plan, self._hasher = plan, Hasher() if is_near_miss else hasher
        self._joined = {str(operand): operand for operand in joined}
        self.translations = [Translation() for _ in plan.pairs]
        self._is_exact = [is_exact(*pair) and not plan.as_written for pair in plan.pairs]
        self.parent_keys = keys = self._keys(parent, plan.parent, plan.live_rows)
        self.parent_rows = np.arange(parent.size) if keys.owners is None else keys.owners
        self._window = [self.cells(parent, key).times() for key in plan.parent.dates]
        self._sorted = _Sorted(keys.hashes, self._window[0] if self._window else None)
        self._order, self._differs = self._sorted.order, np.zeros(len(keys.hashes), bool)
        self._digests = keys.hashes
        self._spellings: tuple[_Sorted, Mask] | None = None
        if self._sorted.has_repeats and not self._window and (spellings := self._by_spelling()):
            self._spellings, self._order = spellings, np.append(self._order, spellings[0].order)
        self.compare_rows(digests)

    def compare_rows(self, digests: Callable[[], Hashes]) -> None:
        """Note which of the keys that repeat have rows that differ."""
        if self._sorted.has_repeats:
            self._digests = digests()[self.parent_rows]
            sortings = [self._sorted, *(self._spellings or ())[:1]]
            self._differs = np.concatenate([one.differing(self._digests) for one in sortings])

    def cells(self, rows: Rows, key: PlanColumn) -> KeyCells:
        if operand := self._joined.get(key.column):
            return key_cells(Found(_concatenated(rows, operand)), key.steps)
        return key_cells(cells_named(rows, key.column), key.steps)

    def hashes_of(self, cells: KeyCells, at: int) -> Hashes:
        """The hash of each of the different `cells.texts`, as the key's column `at` has them."""
        if self._is_exact[at]:
            return text_digests(cells.texts)
        return self._hasher.values(packed(cells.trimmed))[0]

    def hashes_of_texts(self, texts: Sequence[str], at: int, *, of_parent: bool) -> Hashes:
        key = (self.plan.parent if of_parent else self.plan.child).keys[at]
        steps = [step for step in key.steps if not step.unpacks]
        cells = key_cells(Found(text_array([*map(str.strip, texts)])), steps)
        return self.hashes_of(cells, at)[cells.codes]

    def holds(self, hashes: Hashes, at: int) -> Mask:
        """Marks those that the parent has in the key's column `at`."""
        if len(self.translations) == 1:
            return self._sorted.runs(hashes)[1] > 0
        return contained(hashes, distinct(self.parent_keys.parts[at][self.parent_keys.hashes != 0]))

    def child_keys(self, rows: Rows) -> Keys:
        child, kind = self.plan.child, self.plan.child.type_key
        return self._keys(rows, child, Filter(kind.column, self.plan.type_value) if kind else None)

    def match(self, rows: Rows, *, with_rivals: bool = False) -> Matches:
        """Of several rows that fit, a key gets the first, or in a history the newest."""
        keys = self.child_keys(rows)
        sought, is_split = self._sought(keys)
        if not len(self._order):
            return Matches(keys, sought, np.full(len(keys.hashes), NO_ROW), is_split)
        starts, sizes = self._sorted.runs(sought.keys)
        if self._window:
            places, fits = self._valid(starts, sizes, self._times(rows, keys))
            found, sizes = np.zeros_like(starts), np.bincount(places, minlength=len(starts))
            found[places] = fits
            is_other = self._digests[fits] != self._digests[found[places]]
            differs = np.bincount(places, is_other, len(starts)) > 0
            places, fits = places[differs[places]], fits[differs[places]]
        else:
            if self._spellings:
                starts, sizes = self._spelled_alike(keys, sought.keys, starts, sizes)
            found, differs = self._order[starts], self._differs[starts] & (sizes > 1)
            at = differs.nonzero()[0] if with_rivals else NO_COUNTS
            places = at.repeat(sizes[at])
            fits = self._order[ranges(starts[at], starts[at] + sizes[at])]
        parents = np.where(sizes > 0, self.parent_rows[found], NO_ROW)
        return Matches(keys, sought, parents, differs | is_split, (places, self.parent_rows[fits]))

    def _sought(self, keys: Keys) -> tuple[Translated, Mask]:
        """The keys after their translations, and those to which a bridge gives several."""
        size = len(keys.hashes)
        if not any(self.translations):
            plain = Translated(keys.hashes, np.zeros(size, np.uint8), np.broadcast_to(1.0, size))
            return plain, np.zeros(size, bool)
        pairs = zip(self.translations, keys.parts, strict=True)
        parts, ways, confidences = zip(*(one.applied(part) for one, part in pairs), strict=True)
        is_key = keys.hashes != 0
        whole = Translated(_combined(parts) * is_key, np.max(ways, 0), np.prod(confidences, 0))
        return whole, np.any([part == SEVERAL for part in parts], 0) & is_key

    def _spelled_alike(
        self, keys: Keys, sought: Hashes, starts: Counts, sizes: Counts
    ) -> tuple[Counts, Counts]:
        """Of parents that differ only in their spelling, just the one spelled alike fits."""
        assert self._spellings
        written, has_twins = self._spellings
        is_twin = (sizes > 0) & has_twins[self._order[starts]] & (sought == keys.hashes)
        exact_starts, exact_sizes = written.runs(keys.written() * is_twin)
        return (
            np.where(is_twin, exact_starts + len(written.order), starts),
            np.where(is_twin, exact_sizes, sizes),
        )

    def _keys(self, rows: Rows, end: End, only: Filter | LiveRows | None) -> Keys:
        """A row that the filter leaves out has no key."""
        values = [self.cells(rows, key) for key in end.keys]
        if values[1:]:
            values = [_by_row(one, rows.size) for one in values]
        parts = [self.hashes_of(cells, at)[cells.codes] for at, cells in enumerate(values)]
        hashes, owners = _combined(parts), values[0].owners
        if only and (kind := end.type_key):
            fits, _ = passing(cells_named(rows, kind.column), only, kind.in_terms, rows.size)
            hashes = hashes * (fits if owners is None else fits[owners])
        return Keys(values, parts, hashes, owners)

    def _by_spelling(self) -> tuple[_Sorted, Mask] | None:
        """The keys as they are written, and which of them have a twin. None if none has."""
        hashes = self.parent_keys.hashes
        written = self.parent_keys.written() * (hashes != 0)
        starts, _ = self._sorted.runs(hashes)
        differs = (written != written[self._sorted.order[starts]]) & (hashes != 0)
        return (_Sorted(written), np.isin(starts, starts[differs])) if differs.any() else None

    def _times(self, rows: Rows, keys: Keys) -> Counts:
        if not (dates := self.plan.child.dates):
            return np.full(len(keys.hashes), time.time_ns() // 1_000)
        times = self.cells(rows, dates[0]).times()
        return times if keys.owners is None else times[keys.owners]

    def _valid(self, starts: Counts, sizes: Counts, times: Counts) -> tuple[Counts, Counts]:
        """The place of a key and a version that was valid at its time, for each, oldest first."""
        begins, ends = self._window
        places, versions = [NO_COUNTS], [NO_COUNTS]
        is_timed = has_times(self.plan.parent.dates[1].steps)
        slack = 0 if not self.plan.includes_end else 1 if is_timed else DAY_MICROSECONDS
        left, version = ((sizes > 0) & (times > UNREADABLE_TIME)).nonzero()[0], 0
        while len(left):
            at, own = self._sorted.order[starts[left] + version], times[left]
            fits = is_valid_at(own, begins[at], ends[at], slack)
            places.append(left[fits])
            versions.append(at[fits])
            version += 1
            left = left[sizes[left] > version]
        return np.concatenate(places), np.concatenate(versions)


def _concatenated(rows: Rows, operand: Operand) -> Any:
    """It is null where any piece is empty."""
    pieces = []
    for column, steps in operand.pieces:
        cells = _by_row(key_cells(cells_named(rows, column), [KeyStep("trim"), *steps]), rows.size)
        texts = pc.if_else(pc.equal(cells.texts, NOTHING), pa.nulls(1, TEXT)[0], cells.texts)
        pieces.append(texts.take(number_array(cells.codes)))
    return pc.binary_join_element_wise(*pieces, NOTHING)


def _combined(hashes: Sequence[Hashes]) -> Hashes:
    whole = hashes[0]
    for own in hashes[1:]:
        whole = with_part(whole, own)
    return whole


def _by_row(cells: KeyCells, size: int) -> KeyCells:
    """One column of a key of several, with a value for each row. A list is refused."""
    if cells.owners is None:
        return cells
    texts, written = (pa.concat_arrays([own, text_array([""])]) for own in cells[:2])
    return KeyCells(texts, written, spread(cells.codes, cells.owners, size, len(cells.texts)))
