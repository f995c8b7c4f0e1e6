"""The outline of an index at one moment: its tables, their columns' names, and the decisions.

Each write gives a domain a new serial or revision, from which its *mark* is made. A table's *stamp*
is the sum of its columns' marks. What was worked out from a table thus holds while its stamp does,
and no writer has to say what it changed.
"""

import math
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.arrays import NO_HASHES, Counts, Hashes, Mask, contained, mix, without
from joinable_index.decisions import Decision, Ends
from joinable_index.store import Store, keys
from joinable_index.store.absences import Absence, stored_absences, tables_written
from joinable_index.store.changes import now_ms
from joinable_index.store.names import UNIQUE, name_rows, shown_comments
from joinable_index.store.profiles import profile_table
from joinable_index.store.shard import Shard
from joinable_index.store.snapshot import Snapshot
from joinable_query.inference.keys import MOST_REPEATS

_SHARD_SHIFT = 48


class Listed(NamedTuple):
    """A table's column, as the outline knows it. A table's comment is on one of its columns."""

    id: str
    table: str
    name: str
    may_be_key: bool
    comment: str = ""
    table_comment: str = ""


@dataclass(frozen=True, eq=False)
class Outline:
    """`columns` has each table's by their marks. An outline never changes.

    `absent` has the tables that are gone, unreadable or empty. Those of them that have lost their
    columns are in neither `columns` nor `stamps`.
    """

    columns: dict[str, dict[int, Listed]] = field(default_factory=dict)
    stamps: dict[str, int] = field(default_factory=dict)
    decisions: dict[Ends, Decision] = field(default_factory=dict)
    absent: Mapping[str, Absence] = field(default_factory=dict)

    @property
    def tables(self) -> set[str]:
        """Those that it has, or has had until they were emptied or dropped."""
        return {*self.stamps, *self.absent}

    def names_in(self, table: str) -> list[str]:
        return [column.name for column in self.columns.get(table, {}).values()]

    def tables_with(self, names: Iterable[str]) -> list[str]:
        """The tables that are there and have columns of all these names."""
        found = set.intersection(*(self._tables_by_column.get(name, set()) for name in names))
        return sorted(found - self.absent.keys())

    def stamp_of(self, tables: Iterable[str]) -> int:
        """A number that changes with these tables' columns, and with their absence."""
        stamps = self._stamps_with_absences if self.absent else self.stamps
        return sum([stamps.get(table, 0) for table in tables]) % 2**64

    @cached_property
    def _tables_by_column(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for table, columns in self.columns.items():
            for column in columns.values():
                found.setdefault(column.name, set()).add(table)
        return found

    @cached_property
    def _stamps_with_absences(self) -> dict[str, int]:
        return self.stamps | {
            table: self.stamps.get(table, 0)
            + xxh3_64_intdigest(ascii((table, one.kind, one.reason)).encode())
            for table, one in self.absent.items()
        }


def outline_of(store: Store) -> Outline:
    """The outline of the index as it is now.

    It is the very same object while no table, absence or decision has changed.
    """
    return store.companion(_Outlines).current()


def may_be_keys(snapshot: Snapshot, numbers: Counts) -> Mask:
    """A column that has no profile may be one."""
    profiles = profile_table(snapshot.blobs("profiles", numbers))
    filled = profiles["rows"] - profiles["nulls"]
    found: Mask = profiles["distinct"] >= (1 - MOST_REPEATS) * filled
    return found


class _Seen(NamedTuple):
    """One shard as it was last read. `signs` are the fields of its state that tell of changes."""

    signs: list[bytes | None]
    marks: Hashes = NO_HASHES
    expires_ms: float = math.inf
    decisions: tuple[Decision, ...] = ()


class _Outlines:
    """Makes each outline from the one before, at a cost that follows what has changed."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._seen = [_Seen([None] * 4)] * len(store.shards)
        self._outline, self._listed = Outline(), dict[int, Listed]()
        self._absences_sign: bytes | None = None
        self._absences: dict[str, Absence] = {}  # As stored, whether they hold or not.
        self._written: dict[str, int] = {}  # When each of their tables was last written.

    def current(self) -> Outline:
        with self._lock:
            while True:
                read, sign = self._store.each(self._read), self._absences_sign
                if any(now is not seen for (now, _), seen in zip(read, self._seen, strict=True)):
                    self._advance([now for now, _ in read], [added for _, added in read])
                # An absence that ended meanwhile may stand for columns that were not yet seen.
                if sign == self._absences_sign:
                    return self._outline

    def _read(self, shard: Shard) -> tuple[_Seen, dict[int, Listed]]:
        seen = self._seen[shard.number]
        signs = shard.state_fields("fingerprint", "manifest", keys.DECISIONS, keys.ABSENCES)
        if signs[0] and signs == seen.signs and now_ms() < seen.expires_ms:
            return seen, {}
        marks, expires_ms, added = shard.read(partial(_marks_in, shard.number, seen.marks))
        is_decided = signs[2] != seen.signs[2]
        decisions = tuple(shard.decisions().values()) if is_decided else seen.decisions
        return _Seen(signs, marks, expires_ms, decisions), added

    def _advance(self, seen: list[_Seen], added: list[dict[int, Listed]]) -> None:
        old, changed = self._outline, dict[str, dict[int, Listed]]()
        # Redis is asked before anything here changes, so that a fault leaves no half of a step.
        [sign] = self._store.shards[0].state_fields(keys.ABSENCES)
        stored = self._absences if sign == self._absences_sign else stored_absences(self._store)
        touched = {column.table for new in added for column in new.values()} if stored else ()
        unsure = [t for t, one in stored.items() if t in touched or one != self._absences.get(t)]
        self._written |= tables_written(self._store, unsure)
        self._written = {table: self._written.get(table, 0) for table in stored}
        self._absences_sign, self._absences = sign, stored

        def columns_of(table: str) -> dict[int, Listed]:
            if table not in changed:
                changed[table] = dict(old.columns.get(table, {}))
            return changed[table]

        decisions = old.decisions
        for before, now, new in zip(self._seen, seen, added, strict=True):
            for mark in without(before.marks, now.marks).tolist():
                if column := self._listed.pop(mark, None):
                    del columns_of(column.table)[mark]
            for mark, column in new.items():
                self._listed[mark] = columns_of(column.table)[mark] = column
            if now.decisions is not before.decisions:
                decisions = {one.ends: one for shard in seen for one in shard.decisions}
        self._seen = seen
        absent = {
            table: one
            for table, one in stored.items()
            if one.holds(self._written[table] if changed.get(table, table in old.columns) else None)
        }
        if changed or decisions is not old.decisions or absent != old.absent:
            columns = old.columns | changed
            stamps = old.stamps | {table: sum(own) % 2**64 for table, own in changed.items()}
            for table in (table for table, own in changed.items() if not own):
                del columns[table], stamps[table]
            self._outline = Outline(columns, stamps, decisions, absent)


def _marks_in(
    shard: int, known: Hashes, snapshot: Snapshot
) -> tuple[Hashes, float, dict[int, Listed]]:
    """The sorted marks, when the next domain expires, and the columns with marks not `known`."""
    numbers, expires_ms = snapshot.numbers, math.inf
    if not snapshot.is_plain:
        ends, now = snapshot.field("expires_ms", numbers), now_ms()
        expires_ms = int(ends[ends > now].min(initial=2**62))
        numbers = numbers[(ends == 0) | (ends > now)]
    serials, revisions = (
        snapshot.field(name, numbers).astype(np.uint64) for name in ("serial", "revision")
    )
    marks = mix(mix(serials) + revisions + np.uint64(shard << _SHARD_SHIFT))
    is_new = ~contained(marks, known)
    new = numbers[is_new]
    stored, are_keys = snapshot.blobs("names", new), may_be_keys(snapshot, new).tolist()
    names = name_rows(stored)[:, :UNIQUE].tolist()
    added = {
        mark: Listed(id, table, name or id.removeprefix(f"{table}#"), is_key, *comments)
        for mark, (id, table, name), is_key, comments in zip(
            marks[is_new].tolist(), names, are_keys, shown_comments(stored), strict=True
        )
        if table
    }
    return np.sort(marks), expires_ms, added
