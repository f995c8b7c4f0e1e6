"""The outline of an index at one moment: its tables, their columns' names, and the decisions.

Each write gives a domain a new serial or revision, from which its *mark* is made. A table's *stamp*
is the sum of its columns' marks. What was worked out from a table thus holds while its stamp does,
and no writer has to say what it changed.
"""

import math
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.arrays import (
    NO_COUNTS,
    NO_HASHES,
    Counts,
    Hashes,
    Mask,
    contained,
    mix,
    without,
)
from joinable_index.decisions import Decision, Ends
from joinable_index.store import Store, keys
from joinable_index.store.absences import Absence, stored_absences, tables_written
from joinable_index.store.changes import now_ms
from joinable_index.store.names import UNIQUE, name_rows, shown_comments
from joinable_index.store.profiles import profile_table
from joinable_index.store.segment import Segment
from joinable_index.store.shard import Shard
from joinable_index.store.snapshot import SPAN, Snapshot
from joinable_query.inference.keys import MOST_REPEATS
from joinable_query.relationships.versioned import VersionedMap, regrouped
from joinable_query.search.garbage import collector_paused

_SHARD_SHIFT = 48
_BATCH_COLUMNS = 2**15


class Listed(NamedTuple):
    """A table's column, as the outline knows it. A table's comment is on one of its columns."""

    id: str
    table: str
    name: str
    may_be_key: bool
    comment: str = ""
    table_comment: str = ""


class _ByColumn:
    """The tables that have a column of each name, as of the outline that last asked."""

    def __init__(self) -> None:
        self._lock, self._columns = threading.Lock(), VersionedMap[str, dict[int, Listed]]()
        self._tables = VersionedMap[str, tuple[str, ...]]()

    def tables(self, columns: VersionedMap[str, dict[int, Listed]], name: str) -> tuple[str, ...]:
        with self._lock:
            changed = columns.changed_since(self._columns)
            before, after = (
                [(one.name, table) for table in changed for one in own.get(table, {}).values()]
                for own in (self._columns, columns)
            )
            self._tables, self._columns = regrouped(self._tables, before, after), columns
            return self._tables.get(name, ())


@dataclass(frozen=True, eq=False)
class Outline:
    """`columns` has each table's by their marks. An outline never changes.

    `absent` has the tables that are gone, unreadable or empty. Those of them that have lost their
    columns are in neither `columns` nor `stamps`.
    """

    columns: VersionedMap[str, dict[int, Listed]] = field(default_factory=VersionedMap)
    stamps: VersionedMap[str, int] = field(default_factory=VersionedMap)
    decisions: dict[Ends, Decision] = field(default_factory=dict)
    absent: Mapping[str, Absence] = field(default_factory=dict)
    by_column: _ByColumn = field(default_factory=_ByColumn)

    @property
    def tables(self) -> set[str]:
        """Those that it has, or has had until they were emptied or dropped."""
        return {*self.stamps, *self.absent}

    def names_in(self, table: str) -> list[str]:
        return [column.name for column in self.columns.get(table, {}).values()]

    def tables_with(self, names: Iterable[str]) -> list[str]:
        """The tables that are there and have columns of all these names."""
        fewest, *others = sorted((self.by_column.tables(self.columns, x) for x in names), key=len)
        return sorted(set(fewest).intersection(*others) - self.absent.keys())

    def stamp_of(self, tables: Iterable[str]) -> int:
        """A number that changes with these tables' columns, and with their absence."""
        stamp = 0
        for table in tables:
            stamp += self.stamps.get(table, 0)
            if absence := self.absent.get(table):
                stamp += xxh3_64_intdigest(ascii((table, absence.kind, absence.reason)).encode())
        return stamp % 2**64

    def changed_since(self, other: "Outline") -> set[str]:
        """The tables whose columns or absence differ in another outline."""
        absent = {*self.absent, *other.absent} if self.absent != other.absent else ()
        marked = (table for table in absent if self.absent.get(table) != other.absent.get(table))
        return self.stamps.changed_since(other.stamps).union(marked)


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


class _Pieces(NamedTuple):
    """A segment's pieces: their marks, any times of expiry, and which stand for live domains."""

    marks: Hashes
    expires_ms: Counts | None
    are_live: Mask


class _Seen(NamedTuple):
    """One shard as it was last read. `signs` are the fields of its state that tell of changes."""

    signs: list[bytes | None]
    segments: Mapping[str, _Pieces] = {}
    expires_ms: float = math.inf
    decisions: tuple[Decision, ...] = ()


class _News(NamedTuple):
    """The marks that a shard has lost, and the columns that it has gained."""

    lost: list[int]
    added: dict[int, Listed]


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
        with self._lock, collector_paused():
            while True:
                read, sign = self._store.each(self._read), self._absences_sign
                if any(now is not seen for (now, _), seen in zip(read, self._seen, strict=True)):
                    self._advance([now for now, _ in read], [news for _, news in read])
                # An absence that ended meanwhile may stand for columns that were not yet seen.
                if sign == self._absences_sign:
                    return self._outline

    def _read(self, shard: Shard) -> tuple[_Seen, _News]:
        seen = self._seen[shard.number]
        signs = shard.state_fields("fingerprint", "manifest", keys.DECISIONS, keys.ABSENCES)
        if signs[0] and signs == seen.signs and now_ms() < seen.expires_ms:
            return seen, _News([], {})
        segments, expires_ms, news = shard.read(partial(_news_in, shard.number, seen.segments))
        is_decided = signs[2] != seen.signs[2]
        decisions = tuple(shard.decisions().values()) if is_decided else seen.decisions
        return _Seen(signs, segments, expires_ms, decisions), news

    def _advance(self, seen: list[_Seen], news: list[_News]) -> None:
        old, changed = self._outline, dict[str, dict[int, Listed]]()
        # Redis is asked before anything here changes, so that a fault leaves no half of a step.
        [sign] = self._store.shards[0].state_fields(keys.ABSENCES)
        stored = self._absences if sign == self._absences_sign else stored_absences(self._store)
        touched = {column.table for new in news for column in new.added.values()} if stored else ()
        unsure = [t for t, one in stored.items() if t in touched or one != self._absences.get(t)]
        self._written |= tables_written(self._store, unsure)
        self._written = {table: self._written.get(table, 0) for table in stored}
        self._absences_sign, self._absences = sign, stored

        def columns_of(table: str) -> dict[int, Listed]:
            if table not in changed:
                changed[table] = dict(old.columns.get(table, {}))
            return changed[table]

        decisions = old.decisions
        for before, now, new in zip(self._seen, seen, news, strict=True):
            for mark in new.lost:
                if column := self._listed.pop(mark, None):
                    del columns_of(column.table)[mark]
            for mark, column in new.added.items():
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
            self._outline = Outline(
                old.columns.updated({table: own or None for table, own in changed.items()}),
                old.stamps.updated({t: sum(x) % 2**64 if x else None for t, x in changed.items()}),
                decisions,
                absent,
                old.by_column,
            )


def _news_in(
    shard: int, known: Mapping[str, _Pieces], snapshot: Snapshot
) -> tuple[dict[str, _Pieces], float, _News]:
    """Each segment's pieces, when the next domain expires, and how they differ from the `known`."""
    segments, now, expires_ms = dict[str, _Pieces](), now_ms(), math.inf
    older = without(snapshot.split.numbers, snapshot.split.heads)
    lost, gained, numbers = [NO_HASHES], [NO_HASHES], [NO_COUNTS]
    for at, view in enumerate(snapshot.views):
        marks, ends, were_live = known.get(view.segment.name) or _unseen(shard, view.segment)
        are_live = np.ones(len(marks), bool) if view.alive is None else view.alive.copy()
        are_live[older[slice(*older.searchsorted([at * SPAN, (at + 1) * SPAN]))] % SPAN] = False
        if ends is not None:
            are_live &= (ends == 0) | (ends > now)
            expires_ms = min(expires_ms, int(ends[are_live & (ends > 0)].min(initial=2**62)))
        segments[view.segment.name] = _Pieces(marks, ends, are_live)
        lost.append(marks[were_live & ~are_live])
        gained.append(marks[places := (are_live & ~were_live).nonzero()[0]])
        numbers.append(places + at * SPAN)
    lost += [one.marks[one.are_live] for name, one in known.items() if name not in segments]
    # A merge moves domains from one segment to another, and they keep their marks.
    before, after = np.sort(np.concatenate(lost)), np.concatenate(gained)
    is_new = ~contained(after, before)
    listed = zip(
        after[is_new].tolist(), _columns_at(snapshot, np.concatenate(numbers)[is_new]), strict=True
    )
    added = {mark: column for mark, column in listed if column}
    return segments, expires_ms, _News(without(before, np.sort(after)).tolist(), added)


def _unseen(shard: int, segment: Segment) -> _Pieces:
    serials, revisions = (segment.pieces[name].astype(np.uint64) for name in ("serial", "revision"))
    marks = mix(mix(serials) + revisions + np.uint64(shard << _SHARD_SHIFT))
    ends = segment.pieces["expires_ms"]
    return _Pieces(marks, ends.astype(np.int64) if ends.any() else None, np.zeros(len(marks), bool))


def _columns_at(snapshot: Snapshot, numbers: Counts) -> Iterator[Listed | None]:
    """None stands for a domain that is in no table."""
    for start in range(0, len(numbers), _BATCH_COLUMNS):
        batch = numbers[start : start + _BATCH_COLUMNS]
        stored, are_keys = snapshot.blobs("names", batch), may_be_keys(snapshot, batch).tolist()
        names = name_rows(stored)[:, :UNIQUE].tolist()
        for (id, table, name), is_key, said in zip(
            names, are_keys, shown_comments(stored), strict=True
        ):
            name = sys.intern(name or id.removeprefix(f"{table}#"))
            yield Listed(id, sys.intern(table), name, is_key, *said) if table else None
