"""One followed topic: taking its records into its state, and its state into the index."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import NamedTuple

from joinable_index import limits
from joinable_index.errors import InvalidInput, Mismatch, UnknownDomain
from joinable_index.operations import metrics
from joinable_index.store import Store
from joinable_index.store.changes import now_ms
from joinable_index.store.faults import Fenced
from joinable_ingest.streams.dead_letters import DeadLetters, Letter
from joinable_ingest.streams.member import Run
from joinable_ingest.streams.rows.cells import MOST_COLUMNS, Cells, cells_of, check_width
from joinable_ingest.streams.rows.domains import Domains
from joinable_ingest.streams.rows.head import Head, Reading
from joinable_ingest.streams.rows.messages import Event, Messages, NeedsRegistry
from joinable_ingest.streams.rows.registry import Registry
from joinable_ingest.streams.rows.state import HEADS, TableState

logger = logging.getLogger(__name__)

# How far the clocks of a topic's producers may be apart, for finding a truncate in time.
_CLOCK_MARGIN_MS = 60_000
_PEER_SECONDS = 0.5
_REFRESH_SECONDS, _REFRESH_SHARE = 1.0, 0.05


class Log(NamedTuple):
    """The topic as Kafka has it. `offsets_at` finds a time in each partition."""

    topic_id: str
    offsets_at: Callable[[int], Mapping[int, int]]


class FollowedTable:
    def __init__(
        self, store: Store, topic: str, reading: Reading, registry: Registry | None
    ) -> None:
        self.topic, self._store, self._reading = topic, store, reading.of(topic)
        self._messages = Messages(registry, uses_keys=not reading.append)
        self._is_wanted = lru_cache(10 * MOST_COLUMNS)(partial(reading.wants, topic))
        self._refresh_at, self._refreshed = 0.0, -1
        self._signs: object = None
        for outcome in ("applied", "dead_letter"):
            metrics.FOLLOW_RECORDS.labels(store.name, topic, outcome)

    def open(self, topic_id: str) -> TableState:
        """The table's state, once the index agrees with it."""
        state, deadline = TableState(self._store, self.topic), time.monotonic() + _PEER_SECONDS
        while not (domains := Domains(self._store, state)).are_in_step():
            if time.monotonic() > deadline or not state.exists:
                domains.rebuild()
                self._refreshed, deadline = -1, time.monotonic() + _PEER_SECONDS
            else:
                time.sleep(0.005)  # Another follower is likely between its two steps.
            state = TableState(self._store, self.topic)
        head = state.head
        if head.is_unfollowed:
            return state
        if head.topic_id != topic_id:
            if head.topic_id:
                logger.warning("%s was made anew. Reading it from its start.", self.topic)
            state.clear()
            head.topic_id, head.reading, head.positions, head.truncate = (
                topic_id,
                self._reading,
                {},
                [],
            )
            domains.rebuild(anew=True)
        elif head.reading != self._reading:
            raise Mismatch(
                f"{self.topic} is followed with another --append, --column or --exclude-column. "
                f"Give the same, or first run: joinable unfollow {self.topic}"
            )
        return state

    def take(self, runs: Mapping[int, Run], log: Log, dead_letters: DeadLetters) -> Head:
        """Apply each run that begins where the table stands. A crash between steps is harmless."""
        read, letters = self._read(runs, log)
        while True:
            try:
                state = self.open(log.topic_id)
                head = state.head
                due = {n: r for n, r in runs.items() if head.positions.get(str(n), 0) == r.start}
                if head.is_unfollowed or not due:
                    return head
                events = [event for number in due for event in read[number]]
                bad = [letter for letter in letters if letter.record.partition in due]
                self._apply(state, due, events, bad, log, dead_letters)
            except Fenced:
                continue
            return state.head

    def maintain(self, topic_id: str) -> Head:
        """Refresh a table that has changed, in a bounded share of the time."""
        state = self.open(topic_id)
        head, started = state.head, time.monotonic()
        if head.columns and head.commits != self._refreshed and started >= self._refresh_at:
            signs = head.rows, head.positions, head.truncate
            if signs != self._signs or self._refreshed < 0 or any(c.stale for c in head.columns):
                Domains(self._store, state).refresh()
            seconds = time.monotonic() - started
            self._refresh_at = started + max(_REFRESH_SECONDS, seconds / _REFRESH_SHARE)
            self._refreshed, self._signs = head.commits, signs
        metrics.FOLLOW_ROWS.labels(self._store.name, self.topic).set(head.rows)
        metrics.FOLLOW_STATE.labels(self._store.name, self.topic).set(head.size_bytes)
        return head

    def _read(
        self, runs: Mapping[int, Run], log: Log
    ) -> tuple[dict[int, list[Event]], list[Letter]]:
        events, letters = {number: list[Event]() for number in runs}, []
        for number, run in runs.items():
            for record in run.records:
                try:
                    if event := self._messages.event(record):
                        events[number].append(event)
                except InvalidInput as error:
                    letters.append(Letter(record, log.topic_id, error))
        return events, letters

    def _apply(
        self,
        state: TableState,
        runs: Mapping[int, Run],
        events: list[Event],
        letters: list[Letter],
        log: Log,
        dead_letters: DeadLetters,
    ) -> None:
        head, domains = state.head, Domains(self._store, state)
        if not (head.columns or events) and any(
            isinstance(x.error, NeedsRegistry) for x in letters
        ):
            raise InvalidInput(f"{self.topic}: {NeedsRegistry()}")
        if head.truncate:
            events = [event for event in events if not _precedes(event, *head.truncate)]
        if truncate := next((event for event in reversed(events) if event.is_truncate), None):
            dead_letters.deliver(letters)
            _truncate(state, truncate, log)
            domains.rebuild(anew=True)
            return
        events, cells = self._cells(head, events, letters, log)
        # 1. Bad rows are safe on their own topic before the position passes them.
        dead_letters.deliver(letters)
        # 2. The rows, the counts and the positions are stored together.
        differences = state.apply(events, cells, self._messages.types) if events else {}
        domains.mark_stale(differences)
        head.positions |= {str(number): run.end for number, run in runs.items()}
        state.commit()
        dead_letters.forget(letters)
        self._report(events, letters)
        # 3. The index follows. If this is cut short, `open` finds it behind.
        domains.write(differences)

    def _cells(
        self, head: Head, events: list[Event], letters: list[Letter], log: Log
    ) -> tuple[list[Event], Cells]:
        """Where a batch has bad rows, they are found one by one and become letters."""
        names = {column.name for column in head.columns}

        def checked(some: Sequence[Event]) -> Cells:
            rows = [event.row for event in some if event.row is not None]
            cells = cells_of(rows, self._store.definition, self._is_wanted)
            for name in cells.columns.keys() - names:
                limits.checked_name(f"{self.topic}#{name}", "column id")
            check_width(len(names | cells.columns.keys()))
            names.update(cells.columns)
            return cells

        def good(some: list[Event]) -> list[Event]:
            try:
                checked(some)
            except InvalidInput as error:
                if len(some) > 1:
                    return good(some[: len(some) // 2]) + good(some[len(some) // 2 :])
                letters.append(Letter(some[0].record, log.topic_id, error))
                return []
            return some

        try:
            return events, checked(events)
        except InvalidInput:
            return (events := good(events)), checked(events)

    def _report(self, events: Sequence[Event], letters: Sequence[Letter]) -> None:
        name = self._store.name
        metrics.FOLLOW_RECORDS.labels(name, self.topic, "applied").inc(len(events))
        metrics.FOLLOW_RECORDS.labels(name, self.topic, "dead_letter").inc(len(letters))
        if events:
            seconds = max(0, now_ms() - events[0].record.timestamp) / 1_000
            metrics.FOLLOW_FRESHNESS.labels(name).observe(seconds)
        if letters:
            record, error = letters[0].record, letters[0].error
            logger.warning(
                "%d bad rows of %s went to the dead-letter topic. At partition %d, offset %d: %s",
                len(letters), self.topic, record.partition, record.offset, error.code,
            )  # fmt: skip


def followed(store: Store) -> dict[str, Head]:
    stored = {
        t: data for own in store.each(lambda s: s.whole_hash(HEADS)) for t, data in own.items()
    }
    heads = {topic.decode(): Head.from_bytes(data) for topic, data in sorted(stored.items())}
    return {topic: head for topic, head in heads.items() if head.topic_id}


def unfollow(store: Store, topic: str) -> None:
    """Free a table's state and delete its columns. A mark stays, for followers that still run."""
    while True:
        if not (state := TableState(store, topic)).exists:
            raise UnknownDomain(f"The topic {topic!r:.260} is not followed. Check its name.")
        state.clear()
        state.head.topic_id, state.head.positions, state.head.is_unfollowed = "", {}, True
        with suppress(Fenced):
            return Domains(store, state).rebuild(anew=True)


def follow_again(store: Store, topic: str) -> None:
    if (state := TableState(store, topic)).head.is_unfollowed:
        state.head.is_unfollowed = False
        with suppress(Fenced):
            Domains(store, state).rebuild(anew=True)


def _truncate(state: TableState, event: Event, log: Log) -> None:
    """A truncate has no key, so other partitions may be read to before it or past it.

    They go back to its time, and their rows that precede it in the database are then passed over.
    """
    head, record = state.head, event.record
    state.clear()
    offsets = log.offsets_at(max(record.timestamp - _CLOCK_MARGIN_MS, 0))
    head.positions |= {str(n): min(at, head.positions.get(str(n), 0)) for n, at in offsets.items()}
    head.positions[str(record.partition)] = record.offset + 1
    head.truncate = (
        [event.order or 0, record.timestamp, record.partition] if len(offsets) > 1 else []
    )


def _precedes(event: Event, order: int, truncated_ms: int, partition: int) -> bool:
    """In the truncate's own partition, the offsets have settled that already."""
    record = event.record
    is_near = record.timestamp <= truncated_ms + _CLOCK_MARGIN_MS
    return record.partition != partition and is_near and (event.order or 0) <= order
