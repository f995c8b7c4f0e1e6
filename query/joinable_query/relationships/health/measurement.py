"""Joins the tallies of two keys, and counts what the join does. Only the parent's is held."""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from joinable_index.arrays import NO_COUNTS, NO_HASHES, Counts, Hashes, Mask, contained, run_starts
from joinable_index.keys.key import Key, has_times
from joinable_index.keys.tally import DAY_MICROSECONDS, PLACEHOLDERS, UNREADABLE_TIME, KeyTally
from joinable_index.keys.terms import Terms
from joinable_index.store.changes import now_ms
from joinable_query.model.evidence import MOST_OFFENDERS, Fault
from joinable_query.model.figures import Figures

_MOST_PARTS = 64


class Measurement:
    """Takes the child's keys in any number of grouped tallies, also from several threads."""

    def __init__(self, terms: Terms, key: Key, parent: KeyTally) -> None:
        """`parent` is the grouped tally of the parent's `key`."""
        parent = parent.unmarked()
        self._terms, self._parent, self._ids = terms, parent, parent.ids
        self._is_used = np.zeros(len(self._ids), bool)
        self._children = np.zeros(len(self._ids) if terms.one_to_one else 0)  # Rows, by parent.
        self._placeholders = [PLACEHOLDERS.index(one) + 1 for one in terms.placeholders]
        # The child's entries that find no parent, and those that find several versions.
        self._lost: list[KeyTally] = []
        self._ambiguous: list[KeyTally] = []
        self._keys = self._placeholder_keys = 0
        self._is_counted, self._lock = True, threading.Lock()
        self._now, self._slack = 1_000 * now_ms(), 0
        if terms.window and terms.window.includes_end:
            self._slack = 1 if has_times(key.dates[1].steps) else DAY_MICROSECONDS
        self._lone = _lone_spellings(parent) if terms.twins_apart else None

    def add(self, child: KeyTally) -> None:
        ids, parent = self._spelled_as_parents(child), self._ids
        starts = parent.searchsorted(ids)
        is_found = parent.take(starts, mode="clip") == ids if len(parent) else starts > 0
        is_placeholder = ~is_found & np.isin(child.placeholders, self._placeholders)
        if self._terms.window:
            versions = self._versions(child, ids, starts)
            is_found, is_ambiguous = versions > 0, versions > 1
        with self._lock:
            self._is_used[starts[is_found]] = True
            if self._terms.one_to_one:
                np.add.at(self._children, starts[is_found], child.rows[is_found])
            self._keys += child.rows.sum()
            self._placeholder_keys += child.rows[is_placeholder].sum()
            self._is_counted &= child.is_counted or bool(is_found.all())
            self._lost = _with(self._lost, child.at(~is_found & ~is_placeholder))
            if self._terms.window:
                self._ambiguous = _with(self._ambiguous, child.at(is_ambiguous))

    def orphans(self) -> KeyTally:
        """The child's entries with no parent, and the totals of all its rows."""
        self._lost = [KeyTally.merged(self._lost)]
        return self._lost[0]

    def figures(self) -> Figures:
        """At least one tally must have been added."""
        lost, parent = self.orphans(), self._parent
        is_respelled = np.zeros(len(lost.values), bool)
        if len(lost.values) and not self._terms.twins_apart:
            is_respelled = contained(lost.values, np.sort(parent.values))
            is_respelled &= ~contained(lost.ids, self._ids)
        repeats, is_first = parent.rows - 1, run_starts(lost.ids)  # A key may have many dates.
        duplicates, idle = repeats[self._is_used].sum(), repeats[~self._is_used].sum()
        ambiguous_rows = duplicates + np.count_nonzero(repeats[self._is_used] > 0)
        if self._terms.window:
            ambiguous = KeyTally.merged(self._ambiguous)
            ambiguous_rows = ambiguous.rows.sum()
            ids = self._spelled_as_parents(ambiguous)
            duplicates = (self._versions(ambiguous, ids, self._ids.searchsorted(ids)) - 1).sum()
            idle = 0
        return Figures(
            rows=lost.total_rows,
            empty_rows=min(lost.empty_rows + round(self._placeholder_keys), lost.total_rows),
            keys=round(self._keys - self._placeholder_keys),
            values=int(np.count_nonzero(self._is_used)) + int(is_first.sum()),
            lost_keys=max(round(lost.rows.sum()), len(lost.values)),
            orphans=int(is_first.sum()),
            respelled_keys=max(round(lost.rows[is_respelled].sum()), int(is_respelled.sum())),
            respelled_values=int((is_respelled & is_first).sum()),
            refused_keys=lost.refused_rows + parent.refused_rows,
            refused_parents=parent.refused_rows,
            repeated_keys=round(self._offenders("repeated-children")[1].sum()),
            parent_rows=round(parent.rows.sum()),
            duplicates=max(round(duplicates), 0),
            idle_duplicates=max(round(idle), 0),
            ambiguous_rows=max(round(ambiguous_rows), 0),
            child_types=tuple(tuple(sorted(own)) for own in lost.types),
            parent_types=tuple(tuple(sorted(own)) for own in parent.types),
            is_exact=parent.is_counted,
            rows_exact=self._is_counted,
        )

    def commonest(self) -> dict[Fault, dict[int, int]]:
        """For each fault, the ids of the keys that have it in most rows, with how many."""
        faults: list[Fault] = ["lost", "repeated-children"]
        faults.append("ambiguous" if self._terms.window else "repeated-parents")
        found = {}
        for fault in faults:
            ids, rows = self._offenders(fault)
            most = np.argsort(-rows, kind="stable")[:MOST_OFFENDERS]
            found[fault] = dict(zip(ids[most].tolist(), map(round, rows[most]), strict=True))
        return found

    def _offenders(self, fault: Fault) -> tuple[Hashes, Counts]:
        """The id of each key that has this fault, and how many rows have that key."""
        if fault == "repeated-parents":
            is_repeated = self._is_used & (self._parent.rows > 1)
            return self._ids[is_repeated], self._parent.rows[is_repeated]
        if fault == "repeated-children" and not self._terms.one_to_one:
            return NO_HASHES, NO_COUNTS
        entries = KeyTally.merged(self._ambiguous) if fault == "ambiguous" else self.orphans()
        keys = replace(entries, times=()).grouped().unmarked()
        if fault != "repeated-children":
            return keys.ids, keys.rows
        ids, rows = np.append(self._ids, keys.ids), np.append(self._children, keys.rows)
        return ids[rows > 1], rows[rows > 1]

    def _spelled_as_parents(self, child: KeyTally) -> Hashes:
        """Where twins are told apart, a parent that has none is found in any spelling."""
        if not self._lone or not len(self._lone[0]):
            return child.ids
        values, ids = self._lone
        at = np.minimum(values.searchsorted(child.values), len(values) - 1)
        return np.where(values[at] == child.values, ids[at], child.ids)

    def _versions(self, child: KeyTally, ids: Hashes, starts: Counts) -> Counts:
        """How many of the parent's rows with each key were valid at the child's time."""
        times = child.times[0] if child.times else np.full(len(ids), self._now)
        sizes = self._ids.searchsorted(ids, "right") - starts
        (begins, ends), found = self._parent.times, np.zeros(len(ids), np.int64)
        left, version = ((sizes > 0) & (times > UNREADABLE_TIME)).nonzero()[0], 0
        while len(left):
            at = starts[left] + version
            fits = is_valid_at(times[left], begins[at], ends[at], self._slack)
            found[left] += fits * self._parent.rows[at]
            version += 1
            left = left[sizes[left] > version]
        return found


def is_valid_at(times: Counts, begins: Counts, ends: Counts, slack: int) -> Mask:
    """Mark the versions that were valid at these times. An end that is no time leaves one open."""
    has_begun = (begins > UNREADABLE_TIME) & (begins <= times)
    is_valid: Mask = has_begun & ((ends <= UNREADABLE_TIME) | (times < ends + slack))
    return is_valid


def _lone_spellings(parent: KeyTally) -> tuple[Hashes, Hashes]:
    """The sorted values that the parent spells in only one way, and the id of each."""
    firsts = run_starts(ids := parent.ids).nonzero()[0]
    firsts = firsts[parent.values[firsts].argsort()]
    starts = run_starts(parent.values[firsts])
    lone = firsts[starts & np.append(starts[1:], True)[: len(starts)]]
    return parent.values[lone], ids[lone]


def _with(parts: Sequence[KeyTally], part: KeyTally) -> list[KeyTally]:
    """Merging now and then keeps memory to the distinct entries."""
    return [*parts, part] if len(parts) < _MOST_PARTS else [KeyTally.merged([*parts, part])]
