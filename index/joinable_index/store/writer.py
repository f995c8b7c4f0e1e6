"""Writing to one shard: claim the ids, stage the new state, commit it at once, clean up.

`lua/step.lua` states the invariant that keeps queries right at every point in between.
"""

import secrets
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from joinable_index.changes import TOMBSTONE_MS, Change, Domain, State, now_ms
from joinable_index.definition import Definition
from joinable_index.errors import Unavailable
from joinable_index.partitions import Layout
from joinable_index.store.profiles import profile_bytes, profile_from
from joinable_index.store.records import Record, history_bytes, history_from, record_bytes
from joinable_index.store.server import Argument, Fenced
from joinable_index.store.shard import Shard, numbers_in, packed
from joinable_index.store.steps import (
    RELEASE,
    Action,
    Entries,
    Placed,
    differences,
    drafting,
    in_steps,
)

BATCH_DOMAINS = 1_024  # No more than a bucket holds before it is hot.
BATCH_ENTRIES = 1_000_000

_LEASE_MS = 5_000
_ENTRIES_PER_LEASE_MS = 500  # A writer is silent while it plans, for longer the more it plans.
_ATTEMPTS = 20
_PUT_WORK = 6


class Span(NamedTuple):
    """The offsets of a log, from `start` up to but not including `end`, that some changes cover."""

    log: str
    start: int
    end: int


class LogGap(Unavailable):
    """The index has not reached the start of a span: Redis lost writes that it had confirmed."""


@dataclass
class _Claim:
    layout: Layout
    position: int
    numbers: dict[str, int]
    records: dict[str, Record]
    histories: dict[str, bytes | None]
    profiles: dict[str, bytes | None]


class _Lease(NamedTuple):
    write: str
    owner: str
    milliseconds: int
    only_frees: bool


class Writer:
    """With a `duty` below one, it takes shorter steps, and no more than that share of the time."""

    def __init__(self, shard: Shard, definition: Definition, duty: float = 1) -> None:
        self._shard = shard
        self._duty = duty
        self._definition = definition
        self._abandoned: set[str] = set()

    def write(self, changes: Sequence[Change], span: Span | None) -> list[bool]:
        applied: list[bool] = []
        for batch in _batches(changes):
            covered = len(applied) + len(batch)
            part = span and _up_to(span, changes, covered)
            applied += self._write_batch(batch, part)
            span = span and part and span._replace(start=part.end)
        return applied

    def recover(self) -> int:
        """Clean up after each writer that died or froze, and count them."""
        return sum(self._adopt(write.decode()) for write in self._shard.command("HKEYS", "leases"))

    def _write_batch(self, changes: Sequence[Change], span: Span | None) -> list[bool]:
        for _ in range(_ATTEMPTS):
            name = secrets.token_hex(8)
            lease_ms = _LEASE_MS + sum(map(entries_of, changes)) // _ENTRIES_PER_LEASE_MS
            only_frees = all(change.op in ("delete", "expire") for change in changes)
            try:
                return self._attempt(changes, span, _Lease(name, name, lease_ms, only_frees))
            except Fenced:
                self._abandoned.add(name)
                self._adopt(name)
            except LogGap:
                raise
            except BaseException:
                self._abandon(name)
                raise
        raise Unavailable("Other writers keep taking over this write. Try again.")

    def _attempt(self, changes: Sequence[Change], span: Span | None, lease: _Lease) -> list[bool]:
        claim = self._claim(list(dict.fromkeys(change.id for change in changes)), span, lease)
        stored = sum(min(record.size, self._definition.keep) for record in claim.records.values())
        if stored > 4 * BATCH_ENTRIES and len(changes) > 1:
            # Only now is it known that the old signatures are too many to hold at once.
            self._run(lease, [RELEASE])
            half = len(changes) // 2
            first = span and _up_to(span, changes, half)
            second = span and first and span._replace(start=first.end)
            return self._write_batch(changes[:half], first) + self._write_batch(
                changes[half:], second
            )
        before = self._states(claim)
        after: dict[str, State] = {}
        applied = []
        for change in changes:
            state = None
            if not span or change.origin.offset >= claim.position:
                state = change.applied_to(after.get(change.id, before[change.id]), self._definition)
            if state:
                after[change.id] = state
            applied.append(state is not None)
        self._run(lease, self._actions(claim, before, after, span))
        return applied

    def _claim(self, ids: list[str], span: Span | None, lease: _Lease) -> _Claim:
        log, start, _ = span or ("", 0, 0)
        arguments: tuple[Argument, ...]
        arguments = (lease.write, lease.milliseconds, int(lease.only_frees), log, start, *ids)
        pause = 0.001
        while (reply := self._shard.run("claim", *arguments))[0] == b"busy":
            if not self._adopt(reply[1].decode()):
                time.sleep(pause)
                pause = min(2 * pause, 0.05)
        if reply[0] == b"gap":
            raise LogGap(f"The index has not reached offset {start} of {log}. Read it again.")
        _, layout, position, numbers, records, histories, profiles = reply
        return _Claim(
            Layout.from_json(layout),
            position,
            dict(zip(ids, numbers_in(numbers).tolist(), strict=True)),
            {id: Record.from_bytes(data) for id, data in zip(ids, records, strict=True) if data},
            dict(zip(ids, histories, strict=True)),
            dict(zip(ids, profiles, strict=True)),
        )

    def _states(self, claim: _Claim) -> dict[str, State]:
        read = self._shard.signatures({claim.numbers[id]: 1 for id in claim.records})
        signatures = {number: signature for number, _, signature in read}
        states = {}
        for id, history in claim.histories.items():
            domain = None
            if (record := claim.records.get(id)) and claim.numbers[id] in signatures:
                signature = signatures[claim.numbers[id]]
                profile = profile_from(claim.profiles[id], record.size)
                domain = Domain(signature, record.labels, record.expires_ms, profile)
            states[id] = State(domain, history_from(history) if history else None)
        return states

    def _actions(
        self, claim: _Claim, before: dict[str, State], after: dict[str, State], span: Span | None
    ) -> list[Action]:
        staging: list[Action] = []
        commit: list[Argument] = []
        if span and span.end > claim.position:
            commit += ("advance", span.log, claim.position, span.end)
        added, removed = Entries(), Entries()
        for id, state in after.items():
            number, old, new, record = claim.numbers[id], None, None, b""
            if domain := before[id].domain:
                old = Placed(domain.signature, claim.records[id].partition)
            if domain := state.domain:
                new = Placed(domain.signature, claim.layout.partition_for(domain.signature.size))
                record = record_bytes(id, domain, new.partition)
            swap = (old and old.signature) != (new and new.signature)
            if new and swap:
                staging += drafting(number, new.signature.to_bytes())
            if swap or (old and new and old.partition != new.partition):
                if new:
                    staging.append(Action(("shadow", packed(number), new.partition)))
                only_old, only_new = differences(old, new, self._definition)
                removed.put(number, old, only_old)
                added.put(number, new, only_new)
            history = history_bytes(state.history) if state.history else b""
            commit += ("put", id, packed(number), record, history, _sweep_ms(state), int(swap))
            commit += _profiling(number, claim.profiles[id], before[id].domain, state.domain)
        committing = Action((*commit, "commit") if after else tuple(commit), _PUT_WORK * len(after))
        return [*staging, *added.actions("add"), committing, *removed.actions("remove"), RELEASE]

    def _run(self, lease: _Lease, actions: list[Action]) -> None:
        write, owner, lease_ms, only_frees = lease
        steps = enumerate(in_steps(actions, short=self._duty < 1))
        calls = [(write, owner, at, lease_ms, int(only_frees), *step) for at, step in steps]
        if self._duty == 1:
            self._shard.run_each("step", calls)
            return
        for arguments in calls:
            started = time.monotonic()
            self._shard.run("step", *arguments)
            time.sleep(min(1, (time.monotonic() - started) * (1 / self._duty - 1)))

    def _abandon(self, write: str) -> None:
        """Undo a failed write now if the server allows, or else as soon as it is in the way."""
        self._abandoned.add(write)
        try:
            self._adopt(write)
        except Unavailable:
            return

    def _adopt(self, write: str) -> bool:
        lease = _Lease(write, secrets.token_hex(8), 2 * _LEASE_MS, True)
        ours = write in self._abandoned
        reply = self._shard.run("adopt", write, lease.owner, lease.milliseconds, int(ours))
        if reply:
            try:
                self._run(lease, [*self._clean_up(*reply), RELEASE])
            except Fenced:
                return False
        self._abandoned.discard(write)
        return bool(reply)

    def _clean_up(
        self, numbers: bytes, records: list[bytes | None], shadows: list[bytes | None]
    ) -> Iterator[Action]:
        claimed = zip(numbers_in(numbers).tolist(), records, shadows, strict=True)
        shadowed = {number: (record, int(shadow)) for number, record, shadow in claimed if shadow}
        visible, drafts = (
            {n: found for n, _, found in self._shard.signatures(dict.fromkeys(shadowed, 1), kind)}
            for kind in ("signature", "draft")
        )
        removed = Entries()
        for number, (record, partition) in shadowed.items():
            if signature := drafts.get(number) or visible.get(number):
                shadow, kept = Placed(signature, partition), None
                if record and number in visible:
                    kept = Placed(visible[number], Record.from_bytes(record).partition)
                removed.put(number, shadow, differences(shadow, kept, self._definition)[0])
        return removed.actions("remove")


def entries_of(change: Change) -> int:
    """About how many bucket entries a change writes. Its row hashes count as some too."""
    entries = len(change.signature.hashes) + len(change.signature.rows) if change.signature else 0
    return entries + (len(change.profile.row_hashes) // 4 if change.profile else 0)


def _profiling(
    number: int, stored: bytes | None, old: Domain | None, new: Domain | None
) -> tuple[Argument, ...]:
    """A profile that stays is not written again: it was read without its row hashes."""
    if not (new and new.profile):
        return ("profile", packed(number), b"", b"") if stored else ()
    if old and old.profile is new.profile:
        return ()
    data = profile_bytes(new.profile, new.signature.size)
    return ("profile", packed(number), data, new.profile.row_hashes)


def _sweep_ms(state: State) -> int:
    """A tombstone read from an old log must outlast the rest of the catching up."""
    if state.domain or not state.due_ms:
        return state.due_ms
    return max(state.due_ms, now_ms() + TOMBSTONE_MS)


def _batches(changes: Sequence[Change]) -> Iterator[list[Change]]:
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
