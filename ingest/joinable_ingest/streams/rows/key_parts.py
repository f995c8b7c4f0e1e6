"""The records that a table keeps for its wanted keys, and how rows get into them.

Each column of a key has its `SteppedCells`. Rows without a key are not stored, so a key of several
columns also counts those rows by the cells that they have in these columns.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from joinable_index.arrays import Counts, mix, run_starts
from joinable_index.definition import Definition
from joinable_index.keys.key import Key, KeyColumn
from joinable_ingest.streams.rows.cells import Cells
from joinable_ingest.streams.rows.events import NO_KEY, Event
from joinable_ingest.streams.rows.head import Head, KeyPart
from joinable_ingest.streams.rows.records import as_words
from joinable_ingest.streams.rows.state import TableState
from joinable_ingest.streams.rows.stepped_cells import SteppedCells


def column_parts(key: Key) -> list[Key]:
    """A key of one column for each that is `used`, which does to it what this key does."""
    columns = [replace(column, type="") for column in key.used]
    parts = [Key("", (one,), twins_apart=key.twins_apart) for one in columns[: len(key.columns)]]
    parts += [Key("", (), dates=(one,)) for one in columns[len(parts) :][: len(key.dates)]]
    if key.filtered:
        parts.append(Key("", (), key.filter, columns[-1], live=key.live))
    return parts


def rows_part(key: Key) -> Key:
    return Key("", tuple(KeyColumn(column.name) for column in key.used))


def parts_for(keys: Iterable[Key]) -> dict[str, Key]:
    found: dict[str, Key] = {}
    for key in keys:
        found |= {part.digest: part for part in column_parts(key)}
        if not key.is_one_column:
            found[rows_part(key).digest] = rows_part(key)
    return found


def keep_parts(state: TableState, wanted: dict[str, Key]) -> None:
    """Begin the parts that the table lacks, and free those that are no longer wanted."""
    head = state.head
    for id in head.key_parts.keys() - wanted.keys():
        state.free(head.key_parts.pop(id))
    for id in wanted.keys() - head.key_parts.keys():
        part = head.key_parts[id] = KeyPart(wanted[id])
        part.is_new = not part.is_of_rows and head.rows > 0
        if part.is_of_rows and head.keyless_rows:
            part.behind = dict.fromkeys(head.positions, 0)


def feed_parts(
    state: TableState, events: Sequence[Event], cells: Cells, before: Cells, definition: Definition
) -> None:
    """Give each part the events that the table has just taken."""
    for part in state.head.key_parts.values():
        if part.is_of_rows:
            is_due = [str(event.record.partition) not in part.behind for event in events]
            count_rows(state, part, events, is_due, cells, before)
        else:
            learn_cells(state, part, cells, definition)


def learn_cells(state: TableState, part: KeyPart, cells: Cells, definition: Definition) -> None:
    own = cells.of_column(_names(state.head, part)[0])
    SteppedCells(state, part, definition.hasher()).learn(own)


def count_rows(
    state: TableState,
    part: KeyPart,
    events: Sequence[Event],
    is_due: Sequence[bool],
    cells: Cells,
    before: Cells,
) -> None:
    """Count the due events that have no key. A record is (hash, count, each cell's id)."""
    if all(event.key != NO_KEY for event in events):
        return
    pairs, names = list(zip(events, is_due, strict=True)), _names(state.head, part)
    came = [due and one.key == NO_KEY for one, due in pairs if one.row is not None]
    went = [due for one, due in pairs if one.change.before]
    new = np.concatenate([_rows(cells, names, came, 1), _rows(before, names, went, -1)])
    stored = state.opened(part.records, part.words)
    rows = np.concatenate([new, stored.take(new[:, 0]).view(np.uint64)])
    rows = rows[rows[:, 0].argsort()]
    summed = rows[starts := run_starts(rows[:, 0]).nonzero()[0]]
    summed[:, 1] = np.add.reduceat(rows[:, 1], starts)
    stored.put(as_words(summed[summed[:, 1] != 0]))


def counted_rows(state: TableState, part: KeyPart) -> tuple[np.ndarray, Counts]:
    """Each combination of cells that rows without a key have, and how many have it."""
    found = state.opened(part.records, part.words).project(range(2, part.words)).view(np.uint64)
    return found[:, 1:], found[:, 0].astype(np.int64)


def _names(head: Head, part: KeyPart) -> list[str]:
    places = (head.place_of(column.name) for column in part.key.used)
    return ["" if place is None else head.columns[place].name for place in places]


def _rows(cells: Cells, names: Sequence[str], is_due: Sequence[bool], step: int) -> np.ndarray:
    rows = np.zeros((len(is_due), 2 + len(names)), np.uint64)
    rows[:, 1] = step % 2**64
    for at, name in enumerate(names, 2):
        own = cells.of_column(name)
        rows[own.rows, at] = own.ids
        rows[:, 0] = mix(rows[:, 0]) + rows[:, at] + np.uint64(1)
    return rows.compress(np.array(is_due, bool), axis=0)
