"""Completes the parts of a key that was wanted only after some of its rows were followed."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from joinable_index.arrays import NO_HASHES, Hashes
from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput
from joinable_index.store.faults import Fenced
from joinable_ingest.streams.member import Run
from joinable_ingest.streams.rows.cells import Cells, cells_of
from joinable_ingest.streams.rows.events import Event
from joinable_ingest.streams.rows.head import KeyPart
from joinable_ingest.streams.rows.key_parts import count_rows, learn_cells
from joinable_ingest.streams.rows.records import keys_of
from joinable_ingest.streams.rows.replays import without_replays
from joinable_ingest.streams.rows.schema_changes import in_todays_names
from joinable_ingest.streams.rows.state import TableState
from joinable_ingest.streams.rows.stepped_cells import SteppedCells, recovered
from joinable_ingest.streams.rows.table import FollowedTable
from joinable_ingest.streams.rows.truncates import still_due

Reread = Callable[[str, Mapping[int, int]], Mapping[int, Run]]

_COMMIT_CELLS = 200_000
_SPARE_CELLS = 1_000


def change(table: FollowedTable, step: Callable[[TableState], None]) -> None:
    """Commit a step that leaves the rows alone. It must be quick, as other followers commit too."""
    while True:
        with suppress(Fenced):
            step(state := table.state())
            return state.commit(changes_rows=False)


class CatchUp:
    def __init__(self, table: FollowedTable, definition: Definition, reread: Reread) -> None:
        self._table, self._definition, self._reread = table, definition, reread

    def step(self, state: TableState) -> bool:
        """Do a bounded piece of what remains. Gives whether there was any."""
        parts = state.head.key_parts
        for id, part in parts.items():
            if part.is_new:
                self._recover(state, id)
                return True
        if behind := next((part.behind for part in parts.values() if part.behind), None):
            runs = self._reread(state.topic, {int(n): offset for n, offset in behind.items()})
            change(self._table, partial(self._take, behind, runs, list(self._events(runs))))
        for id, part in parts.items():
            if not part.is_of_rows and part.records.records > self._most_cells(state, part):
                change(self._table, partial(self._free_cells, id))
        return bool(behind)

    def _recover(self, state: TableState, id: str) -> None:
        """Learn what the column's own records tell, and leave the rest to reading again."""
        part, hasher = state.head.key_parts[id], self._definition.hasher()

        def add(found: np.ndarray, state: TableState) -> None:
            if own := state.head.key_parts.get(id):
                SteppedCells(state, own, hasher).add(found)

        def finish(state: TableState) -> None:
            if (own := state.head.key_parts.get(id)) and own.is_new:
                own.is_new, own.behind = (
                    False,
                    dict.fromkeys(state.head.positions, 0) if lacks else {},
                )

        cells, lacks = self._unknown(state, part), False
        for start in range(0, len(cells), _COMMIT_CELLS):
            some = cells[start : start + _COMMIT_CELLS]
            found = np.concatenate(list(recovered(part.key, hasher, some)))
            lacks |= len(np.unique(keys_of(found))) < len(some)
            change(self._table, partial(add, found))
        change(self._table, finish)

    def _unknown(self, state: TableState, part: KeyPart) -> np.ndarray:
        if (place := state.head.place_of(part.key.used[0].name)) is None:
            return np.zeros((0, 0), np.uint32)
        cells = state.records(place)
        return cells[SteppedCells(state, part, self._definition.hasher()).unknown(keys_of(cells))]

    def _events(self, runs: Mapping[int, Run]) -> Iterator[Event]:
        messages = self._table.new_messages()
        for record in (record for run in runs.values() for record in run.records):
            with suppress(InvalidInput):  # It became a dead letter the first time.
                yield from filter(None, [messages.event(record)])

    def _take(
        self,
        starts: dict[str, int],
        runs: Mapping[int, Run],
        events: list[Event],
        state: TableState,
    ) -> None:
        """Give records that the table has taken before to each part that stands at their start."""
        head = state.head
        stops = {n: head.positions.get(str(n), 0) for n in runs}
        events = still_due(head, [e for e in events if e.record.offset < stops[e.record.partition]])
        # What these records have to say of the table, they have said already.
        events = in_todays_names(replace(head, notes=[], key_names=[*head.key_names]), events)
        for part in [part for part in head.key_parts.values() if part.behind == starts]:
            part.behind = {str(n): run.end for n, run in runs.items() if run.end < stops[n]}
            names = {column.name.casefold() for column in part.key.used}
            if part.is_of_rows:
                self._count(state, part, self._sound(events, names), names)
            else:
                cells = self._cells(self._sound(events, names), names)[0]
                learn_cells(state, part, cells, self._definition)

    def _count(
        self, state: TableState, part: KeyPart, events: list[Event], names: set[str]
    ) -> None:
        """A truncate or a snapshot voids all before it, unless the rows are from several places."""
        head = state.head
        voids = [at for at, e in enumerate(events) if e.change.is_truncate or e.change.starts_over]
        if voids and len(head.positions) < 2 and len(head.origins) < 2:
            state.free(part)
            events = events[voids[-1] :]
        events = without_replays(state, part.recent, events)
        count_rows(state, part, events, [True] * len(events), *self._cells(events, names))
        if not part.behind:
            while part.recent:
                state.opened(part.recent.pop(), part.words).clear()

    def _cells(self, events: list[Event], names: set[str]) -> tuple[Cells, Cells]:
        """Some columns of the events' rows, and of the old rows that they carry."""
        rows = [event.row for event in events if event.row is not None]
        befores = [row for event in events if (row := event.change.before)]
        cells, before = (
            cells_of(own, self._definition, lambda name: name.casefold() in names)
            for own in (rows, befores)
        )
        return cells, before

    def _sound(self, events: list[Event], names: set[str]) -> list[Event]:
        """The events without those that have a bad cell, which are found by halving."""
        with suppress(InvalidInput):
            self._cells(events, names)
            return events
        halves = events[: len(events) // 2], events[len(events) // 2 :]
        return [one for half in halves if len(events) > 1 for one in self._sound(half, names)]

    def _most_cells(self, state: TableState, part: KeyPart) -> int:
        return 2 * max(part.live, self._column_cells(state, part)) + _SPARE_CELLS

    def _column_cells(self, state: TableState, part: KeyPart) -> int:
        place = state.head.place_of(part.key.used[0].name)
        return 0 if place is None else state.head.columns[place].counts.records

    def _free_cells(self, id: str, state: TableState) -> None:
        """Forget the cells that no row has any more. One whose key is changing may come back."""
        if part := state.head.key_parts.get(id):
            place = state.head.place_of(part.key.used[0].name)
            ids: Hashes = NO_HASHES if place is None else state.cell_counts(place)[0]
            moving = [id for pairs in state.head.moved.values() for _, id in pairs]
            kept = np.append(ids, np.array(moving, np.uint64))
            SteppedCells(state, part, self._definition.hasher()).keep_only(kept)
            part.live = part.records.records
