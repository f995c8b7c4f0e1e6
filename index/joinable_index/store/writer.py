"""Writing to one shard: read the ids' entries, apply the changes, and commit if those stand."""

import random
import secrets
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import NO_HASHES, Hashes, distinct, without
from joinable_index.decisions import Decision
from joinable_index.errors import Unavailable
from joinable_index.families import band_keys
from joinable_index.partitions.layout import Layout
from joinable_index.sketches.signature import LAST_HASH, Signature
from joinable_index.store import keys
from joinable_index.store.building import Piece, written
from joinable_index.store.changes import TOMBSTONE_MS, Change, Domain, Refused, State, now_ms
from joinable_index.store.commit import Commit
from joinable_index.store.entries import Entry
from joinable_index.store.faults import Fenced
from joinable_index.store.membership import held_among
from joinable_index.store.merges import Merger
from joinable_index.store.profiles import facts_bytes, profile_bytes
from joinable_index.store.segment import Damaged
from joinable_index.store.shard import Outrun, Shard, numbers_in
from joinable_index.store.signatures import sketch_of, sketches
from joinable_index.store.snapshot import Snapshot

BATCH_DOMAINS = 1_024
BATCH_ENTRIES = 1_000_000

_ATTEMPTS = 200
# Redis may lose its newest writes and then count the same serials again, so they end in chance.
_CHANCE_BITS = 20
_EXTENDING = ("add", "remove")
_ABSENT = State(None, None)


class Mark(NamedTuple):
    """Says that a log had records of a leader `epoch` up to but not including the offset `end`.

    If Kafka later ends that epoch sooner, it has lost them.
    """

    epoch: int
    end: int


class Span(NamedTuple):
    """The offsets of a log, from `start` up to but not including `end`, that some changes cover."""

    log: str
    start: int
    end: int
    mark: Mark | None = None


class LogGap(Unavailable):
    """The index has not reached the start of a span: Redis lost writes that it had confirmed."""


class Writer:
    """Applies changes to one shard.

    Unless it is `counting`, its writes are left out of the index's figures.
    """

    def __init__(self, shard: Shard, merger: Merger, *, counting: bool = True) -> None:
        self._shard, self._merger, self._counting = shard, merger, counting
        self._definition = shard.definition

    def write(self, changes: Sequence[Change], span: Span | None) -> list[bool]:
        """The changes before a refused one are kept."""
        applied: list[bool] = []
        for batch in list(batches(changes)):
            covered = len(applied) + len(batch)
            part = span and _up_to(span, changes, covered)
            applied += self._write_batch(batch, part)
            span = span and part and span._replace(start=part.end)
        return applied

    def _write_batch(self, changes: Sequence[Change], span: Span | None) -> list[bool]:
        for attempt in range(_ATTEMPTS):
            try:
                return self._attempt(changes, span)
            except Refused as refusal:
                if count := [c is refusal.change for c in changes].index(True):
                    self._write_batch(changes[:count], span and _up_to(span, changes, count))
                raise
            except (Fenced, Outrun):
                if attempt and len(changes) > 1:  # One busy id must not hold up all the others.
                    half = len(changes) // 2
                    first = span and _up_to(span, changes, half)
                    second = span and first and span._replace(start=first.end)
                    done = self._write_batch(changes[:half], first)
                    return done + self._write_batch(changes[half:], second)
                time.sleep(random.uniform(0, min(0.001 * attempt, 0.05)))
        raise Unavailable("Other writers keep changing the same domain. Try again.")

    def _attempt(self, changes: Sequence[Change], span: Span | None) -> list[bool]:
        ids = list(dict.fromkeys(change.id for change in changes))
        log, start, end, mark = span or Span("", 0, 0)
        manifest, layout, logged, serial, stored = self._shard.run("begin", log, *ids)
        if (position := int(logged or 0)) < start:
            raise LogGap(f"The index has not reached offset {start} of {log}. Read it again.")
        read = dict(zip(ids, stored, strict=True))
        entries = {id: Entry.from_bytes(id, data) for id, data in read.items() if data}
        due = [not span or change.origin.offset >= position for change in changes]
        before = {id: self._state_of(entry) for id, entry in entries.items()}
        links = list({change.id for change in changes if change.op == "decide"})
        decided = dict(zip(links, self._shard.fields(keys.DECISIONS, links), strict=True))
        for id, data in decided.items():
            if data:
                before[id] = before.get(id, _ABSENT)._replace(decision=Decision.from_bytes(data))
        if extended := [
            change
            for change, is_due in zip(changes, due, strict=True)
            if is_due and _builds_on(change, before.get(change.id, _ABSENT))
        ]:
            before |= self._with_values(
                self._shard.snapshot_of(manifest, layout), extended, entries
            )
        after: dict[str, State] = {}
        applied = []
        for change, is_due in zip(changes, due, strict=True):
            old = after.get(change.id) or before.get(change.id, _ABSENT)
            try:
                state = change.applied_to(old, self._definition) if is_due else None
            except Refused as refusal:
                refusal.change = change  # It may stand for another, as a replay does.
                raise
            if state:
                after[change.id] = state
            applied.append(state is not None)
        commit = Commit(frees=all(change.op in ("delete", "expire") for change in changes))
        if end > position:
            commit.expect("positions", log, logged)
            commit.do("HSET", "positions", log, end)
            if mark:
                commit.do("HSET", "marks", log, f"{mark.epoch} {mark.end}")
        elif not after:
            return applied
        commit.expected["entries"] = {id: data or b"" for id, data in read.items()}
        for id, data in decided.items():  # Two decisions of one millisecond leave the same entry.
            commit.expect(keys.DECISIONS, id, data)
        self._fill(commit, entries, before, after, serial, Layout.from_json(layout))
        self._merger.after_commit(commit.run(self._shard))
        return applied

    def _state_of(self, entry: Entry) -> State:
        if not entry.serial:
            return State(None, entry.history)
        unread = Signature(0, NO_HASHES, hashing=self._definition.hashing)
        domain = Domain(unread, entry.labels, entry.expires_ms, entry.profile, entry.size)
        return State(domain, entry.history)

    def _with_values(
        self, snapshot: Snapshot, changes: Sequence[Change], entries: dict[str, Entry]
    ) -> dict[str, State]:
        """The domains' states with the values that their changes need.

        Where a further piece will do, only the values that the changes name are looked up.
        """
        named: defaultdict[str, list[Signature]] = defaultdict(list)
        for change in changes:
            named[change.id] += filter(None, (change.signature, change.removed))
        numbers = numbers_in(snapshot, [entries[id] for id in named])
        if len(numbers) < len(named):
            raise Damaged("")
        touched = {
            id: distinct(np.concatenate([one.hashes for one in named[id]]))
            for id in numbers
            if self._may_amend(entries[id], named[id])
        }
        found = self._shard.signatures_in(snapshot, [entries[i] for i in named if i not in touched])
        own = np.array([numbers[id] for id in touched], np.int64)
        held = held_among(snapshot, own, list(touched.values()))
        for id, sketch, hashes in zip(
            touched, sketches(snapshot, own, self._definition), held, strict=True
        ):
            found[id] = replace(sketch, size=len(hashes), hashes=hashes)
        states = {}
        for id, signature in found.items():
            entry = entries[id]
            unread = entry.size - signature.size if id in touched else None
            domain = Domain(signature, entry.labels, entry.expires_ms, entry.profile, unread)
            states[id] = State(domain, entry.history)
        return states

    def _may_amend(self, entry: Entry, signatures: Sequence[Signature]) -> bool:
        """A domain is written whole again once it has changed by as many values as it has."""
        definition, changed = self._definition, sum(signature.size for signature in signatures)
        keep = definition.key_keep if entry.size > definition.keep else definition.keep
        fits = entry.size + changed <= keep and entry.churn + changed <= entry.size
        return fits and entry.whole and not definition.stores_rows

    def _fill(
        self,
        commit: Commit,
        entries: dict[str, Entry],
        before: dict[str, State],
        after: dict[str, State],
        first_serial: int,
        layout: Layout,
    ) -> None:
        pieces: list[Piece] = []
        kills, chance, writes = [], secrets.randbits(_CHANCE_BITS), 0
        for count, (id, state) in enumerate(after.items(), first_serial):
            old, was = entries.get(id), before.get(id, _ABSENT)
            new = Entry(id, state.history) if state.history else None
            if new and (domain := state.domain):
                own = list(
                    self._pieces(new, domain, old, was.domain, count << _CHANCE_BITS | chance)
                )
                pieces += own
                new = own[-1].entry
                writes += any(len(piece.values) or not piece.amends for piece in own)
            else:
                writes += bool(was.domain)
            if old and old.serial and old.serial != (new.serial if new else 0):
                kills.append(old.serial)
            _record(commit, id, old, new, was, state)
        if pieces or kills:
            commit.added = written(pieces, kills, layout)
        if writes and self._counting:
            commit.do("HINCRBY", "state", "writes", writes)

    def _pieces(
        self, blank: Entry, domain: Domain, old: Entry | None, was: Domain | None, serial: int
    ) -> Iterator[Piece]:
        signature, size = domain.signature, domain.size
        profile = b""
        if domain.profile:
            profile = profile_bytes(domain.profile, size, has_older_facts=domain.keeps_rows)
        figures = domain.expires_ms, signature.whole, domain.labels, profile
        rest = band_keys(signature, self._definition), sketch_of(signature)
        if domain.unread is None or not old or not was:
            entry = Entry(blank.id, blank.history, serial, 1, size, 0, *figures)
            yield Piece(entry, signature.cutoff, 1, False, signature.hashes, *rest)
            return
        now, then = signature.hashes, was.signature.hashes
        changed: list[tuple[int, Hashes]] = [(-1, without(then, now)), (1, without(now, then))]
        churn = old.churn + sum(len(hashes) for _, hashes in changed)
        changed = [(sign, hashes) for sign, hashes in changed if len(hashes)] or changed[1:]
        for revision, (sign, hashes) in enumerate(changed, old.revision + 1):
            entry = Entry(blank.id, blank.history, old.serial, revision, size, churn, *figures)
            yield Piece(entry, LAST_HASH, sign, True, hashes, *rest)


def _builds_on(change: Change, state: State) -> bool:
    """An upsert does only if it may have been overtaken by additions from another partition."""
    domain, history, _ = state
    is_late = history and history.only_amends and change.origin.is_beside(history.origin)
    return bool(domain and (change.op in _EXTENDING or (is_late and change.signature)))


def _record(
    commit: Commit, id: str, old: Entry | None, new: Entry | None, was: State, state: State
) -> None:
    """Bring all that is kept by id, outside the segments, up to date."""
    if new:
        commit.do("HSET", "entries", id, new.to_bytes())
    elif old:
        commit.do("HDEL", "entries", id)
    if state.decision:
        commit.do("HSET", keys.DECISIONS, id, state.decision.to_bytes())
        commit.do("HSET", "state", keys.DECISIONS, secrets.token_hex(8))
    listed, listing = old and old.listing, new and new.listing
    if listed and listed != listing:
        commit.do("ZREM", "columns", listed)
    if listing and listed != listing:
        commit.do("ZADD", "columns", 0, listing)
    if due_ms := state.due_ms:
        # A tombstone read from an old log must outlast the rest of the catching up.
        commit.do(
            "ZADD", "due", due_ms if state.domain else max(due_ms, now_ms() + TOMBSTONE_MS), id
        )
    elif was.due_ms:
        commit.do("ZREM", "due", id)
    stored, profile = (one.domain and one.domain.profile for one in (was, state))
    if profile and (facts := facts_bytes(profile)):
        commit.do("HSET", "row_hashes", id, facts)
    elif stored and stored is not profile and not (state.domain and state.domain.keeps_rows):
        # A profile that stays was read without its facts.
        commit.do("HDEL", "row_hashes", id)


def entries_of(change: Change) -> int:
    """About how many bucket entries a change writes. Its facts count as some too."""
    entries = len(change.signature.hashes) + len(change.signature.rows) if change.signature else 0
    profile = change.profile
    return entries + ((len(profile.row_hashes) + len(profile.forms)) // 4 if profile else 0)


def batches(changes: Iterable[Change]) -> Iterator[list[Change]]:
    """At least one batch, since even no changes may move a log position."""
    batch: list[Change] = []
    entries = 0
    for change in changes:
        if len(batch) == BATCH_DOMAINS or entries >= BATCH_ENTRIES:
            yield batch
            batch, entries = [], 0
        batch.append(change)
        entries += entries_of(change)
    yield batch


def _up_to(span: Span, changes: Sequence[Change], count: int) -> Span:
    """The part of a span that its first `count` changes cover."""
    return span._replace(end=changes[count].origin.offset) if count < len(changes) else span
