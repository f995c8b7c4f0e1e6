"""One followed topic: taking its records into its state, and its state into the index."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import takewhile
from operator import is_not
from typing import NamedTuple

from joinable_index import limits
from joinable_index.errors import InvalidInput, Mismatch, UnknownDomain
from joinable_index.kafka.broker import Record
from joinable_index.operations import metrics
from joinable_index.store import Store
from joinable_index.store.changes import now_ms
from joinable_index.store.faults import Fenced
from joinable_ingest.streams.dead_letters import DeadLetters, Letter
from joinable_ingest.streams.member import Run
from joinable_ingest.streams.rows.cells import Cells, cells_of
from joinable_ingest.streams.rows.counting import Difference
from joinable_ingest.streams.rows.domains import UNFOLLOWED, Domains, withdraw_keys
from joinable_ingest.streams.rows.events import Event, Row
from joinable_ingest.streams.rows.flattening import MOST_COLUMNS, check_width
from joinable_ingest.streams.rows.head import Head, Reading
from joinable_ingest.streams.rows.key_parts import feed_parts
from joinable_ingest.streams.rows.messages import Messages, NeedsRegistry
from joinable_ingest.streams.rows.notes import note_text
from joinable_ingest.streams.rows.records import ChunkIndex
from joinable_ingest.streams.rows.registry import Registry
from joinable_ingest.streams.rows.replays import without_replays
from joinable_ingest.streams.rows.schema_changes import in_todays_names, schema_changes
from joinable_ingest.streams.rows.state import HEADS, TableState
from joinable_ingest.streams.rows.truncates import (
    has_parents_rows,
    next_truncate,
    rewind,
    still_due,
)

logger = logging.getLogger(__name__)

_TRUNCATED_ROWS = 10_000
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
        self.new_messages = partial(Messages, registry, uses_keys=not reading.append)
        self._messages = self.new_messages()
        self._is_wanted = lru_cache(10 * MOST_COLUMNS)(partial(reading.wants, topic))
        self._refresh_at, self._refreshed = 0.0, -1
        self._signs: object = None
        self.indexes: dict[str, ChunkIndex] = {}
        self._last: tuple[list[Row], Cells] | None = None
        for outcome in ("applied", "dead_letter"):
            metrics.FOLLOW_RECORDS.labels(store.name, topic, outcome)

    def open(self, topic_id: str) -> TableState:
        """The table's state, once the index agrees with it."""
        state, deadline = self.state(), time.monotonic() + _PEER_SECONDS
        while not (domains := Domains(self._store, state)).are_in_step():
            if time.monotonic() > deadline or not state.exists:
                domains.rebuild()
                self._refreshed, deadline = -1, time.monotonic() + _PEER_SECONDS
            else:
                time.sleep(0.005)  # Another follower is likely between its two steps.
            state = self.state()
        head = state.head
        if head.is_unfollowed:
            return state
        if head.topic_id != topic_id:
            if head.topic_id:
                logger.warning("%s was made anew. Reading it from its start.", self.topic)
            state.start_over(topic_id, self._reading)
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
            signs = head.rows, head.positions, head.truncates
            if signs != self._signs or self._refreshed < 0 or any(c.stale for c in head.columns):
                Domains(self._store, state).refresh()
            seconds = time.monotonic() - started
            self._refresh_at = started + max(_REFRESH_SECONDS, seconds / _REFRESH_SHARE)
            self._refreshed, self._signs = head.commits, signs
        metrics.FOLLOW_ROWS.labels(self._store.name, self.topic).set(head.rows)
        metrics.FOLLOW_STATE.labels(self._store.name, self.topic).set(head.size_bytes)
        return head

    def state(self) -> TableState:
        state = TableState(self._store, self.topic, self.indexes)
        state.migrate()
        return state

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
        head = state.head
        if not (head.columns or events) and any(
            isinstance(x.error, NeedsRegistry) for x in letters
        ):
            raise InvalidInput(f"{self.topic}: {NeedsRegistry()}")
        said = list(head.notes)
        events = still_due(head, events)
        ends = {number: run.end for number, run in runs.items()}
        if found := next_truncate(events):
            truncate, is_next = found
            if is_next:
                dead_letters.deliver(letters)
                self._truncate(state, truncate, log)
                self._say(head, said)
                return
            events, letters, ends = _up_to(truncate, events, letters, ends)
        if anew := self._new_snapshot(head, events, log):
            dead_letters.deliver([one for one in letters if one.record.offset < anew.offset])
            state.clear()
            head.positions[str(anew.partition)] = anew.offset
            Domains(self._store, state).rebuild(anew=True)
            return
        events = self._in_step(state, events, log)
        if cut := self._sift(head, events, letters, log):
            events, letters, ends = _up_to(cut, events, letters, ends)
        bad = {id(letter.record) for letter in letters}
        events = [event for event in events if id(event.record) not in bad] if bad else events
        # 1. Bad rows are safe on their own topic before the position passes them.
        dead_letters.deliver(letters)
        # 2. The rows, the counts and the positions are stored together.
        events = without_replays(state, head.recent, events)
        differences = self._count(state, events)
        if head.key_names and head.keyless_rows and len(head.origins) < 2:
            head.note("new-key")
        head.positions |= {str(number): end for number, end in ends.items()}
        head.marks |= {str(number): list(run.mark) for number, run in runs.items() if run.mark}
        state.commit()
        dead_letters.forget(letters)
        self._report(events, letters)
        self._say(head, said)
        # 3. The index follows. If this is cut short, `open` finds it behind.
        Domains(self._store, state).write(differences)

    def _new_snapshot(self, head: Head, events: list[Event], log: Log) -> Record | None:
        """The record from which a snapshot sends a keyless table again, in place of all before."""
        starts = [at for at, event in enumerate(events) if event.change.starts_over]
        if not starts or not (head.rows or starts[-1]):
            return None
        first, earlier = events[starts[-1]], (e.change.origin for e in events[: starts[-1]])
        if first.change.origin not in (origins := {*head.origins, *earlier}) and origins:
            return None
        if len(origins) < 2 and len(log.offsets_at(now_ms())) < 2:
            return first.record
        head.note("no-key-snapshot" if origins - {first.change.origin} else "no-key-order")
        return None

    def _count(self, state: TableState, events: list[Event]) -> dict[int, Difference]:
        if not events:
            return {}
        befores = [row for event in events if (row := event.change.before)]
        before = cells_of(befores, self._store.definition, self._is_wanted)
        cells = self._cells(events)
        differences = state.apply(events, cells, before, self._messages.schema.types)
        feed_parts(state, events, cells, before, self._store.definition)
        Domains(self._store, state).mark_stale(differences)
        self._last = None
        return differences

    def _cells(self, events: list[Event]) -> Cells:
        """The cells of the events' rows.

        The last ones are kept, since a batch is checked and then counted.
        """
        rows = [event.row for event in events if event.row is not None]
        if (
            not self._last
            or len(rows) != len(self._last[0])
            or any(map(is_not, rows, self._last[0]))
        ):
            self._last = rows, cells_of(rows, self._store.definition, self._is_wanted)
        return self._last[1]

    def _in_step(self, state: TableState, events: list[Event], log: Log) -> list[Event]:
        """Apply the events' schema changes, and give the events in the table's present names."""
        head, told = state.head, self._messages.notes
        origins = dict.fromkeys(event.change.origin for event in events)
        if new := [origin for origin in origins if origin and origin not in head.origins]:
            head.origins += new
            if has_parents_rows(head, events):
                told["parent"] = len(log.offsets_at(now_ms())) > 1
        for renames in (changes := list(schema_changes(head, events))):
            state.rename(renames, self._is_wanted)
        events = in_todays_names(head, events)
        if any(event.change.before == {} for event in events):
            told["no-key"] = True
        if any(event.change.before for event in events) and "no-key-order" not in told:
            told["no-key-order"] = len(log.offsets_at(now_ms())) > 1
        notes = (note for note in dict.fromkeys([*head.notes, *told]) if told.get(note, True))
        head.notes = [n for n in notes if " " not in n or self._is_wanted(n.partition(" ")[2])]
        if changes:
            Domains(self._store, state).rebuild(anew=True)
            self._refreshed = -1
        return events

    def _truncate(self, state: TableState, truncate: Event, log: Log) -> None:
        """Remove a truncated table's rows.

        Where other tables share the topic, they go a batch at a time.
        """
        head, domains, origin = state.head, Domains(self._store, state), truncate.change.origin
        others = {*head.origins} - {origin}
        is_routed = others or not self.topic.endswith(origin.rpartition(".")[2])
        if origin and is_routed and head.has_unmarked_rows:
            head.note("unmarked")
        if not origin or not others:
            state.clear()
            rewind(head, truncate, log.offsets_at)
            domains.rebuild(anew=True)
            return
        keys = state.keys_from(origin).tolist()
        for start in range(0, len(keys), _TRUNCATED_ROWS):
            gone = [
                Event(truncate.record, key, None) for key in keys[start : start + _TRUNCATED_ROWS]
            ]
            differences = self._count(state, gone)
            state.commit()
            domains.write(differences)
        if head.keyless_rows:
            head.note("no-key-truncate")
        rewind(head, truncate, log.offsets_at)
        state.commit()
        domains.write({})

    def _sift(
        self, head: Head, events: list[Event], letters: list[Letter], log: Log
    ) -> Event | None:
        """Make letters of the bad rows, which are found by halving.

        Gives a row that has too many columns only if those before it free none. It must wait.
        """
        names, taken = {column.name for column in head.columns if column.values}, 0

        def sift(some: list[Event]) -> Event | None:
            nonlocal taken
            new = None
            try:
                new = self._cells(some).columns.keys() - names
                if befores := [row for event in some if (row := event.change.before)]:
                    cells_of(befores, self._store.definition, self._is_wanted)
                for name in new:
                    limits.checked_name(f"{self.topic}#{name}", "column id")
                check_width(len(names) + len(new))
            except InvalidInput as error:
                if len(some) > 1:
                    return sift(some[: len(some) // 2]) or sift(some[len(some) // 2 :])
                if taken and new and len(names) + len(new) > MOST_COLUMNS:
                    return some[0]
                letters.append(Letter(some[0].record, log.topic_id, error))
            else:
                names.update(new)
                taken += len(some)
            return None

        return sift(events)

    def _say(self, head: Head, said: Sequence[str]) -> None:
        for note in (note for note in head.notes if note not in said):
            logger.warning("%s: %s", self.topic, note_text(note))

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
            Domains(store, state).rebuild(anew=True)
            return withdraw_keys(store, topic, UNFOLLOWED)


def follow_again(store: Store, topic: str) -> None:
    if (state := TableState(store, topic)).head.is_unfollowed:
        state.head.is_unfollowed = False
        with suppress(Fenced):
            Domains(store, state).rebuild(anew=True)


def _up_to(
    stop: Event, events: list[Event], letters: list[Letter], ends: dict[int, int]
) -> tuple[list[Event], list[Letter], dict[int, int]]:
    """A batch without one event and all that follows it, which will be read again."""
    whole = takewhile(stop.record.partition.__ne__, ends)
    ends = {number: ends[number] for number in whole} | {stop.record.partition: stop.record.offset}

    def is_before(record: Record) -> bool:
        return record.offset < ends.get(record.partition, 0)

    kept = [event for event in events if is_before(event.record)]
    return kept, [letter for letter in letters if is_before(letter.record)], ends
