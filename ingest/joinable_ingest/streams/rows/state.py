"""A followed table's state in Redis: its rows' hashed cells, and a count for each distinct cell.

All of it lies in one shard, and changes with the log's positions in one commit, which fails if
another follower came first. So no record is counted twice, and none is left out.
"""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import takewhile
from typing import NoReturn

import numpy as np

from joinable_index.arrays import (
    NO_HASHES,
    Counts,
    Hashes,
    Mask,
    contained,
    distinct,
    without,
)
from joinable_index.errors import Unavailable
from joinable_index.store import Store
from joinable_index.store.faults import Fenced
from joinable_ingest.columns.spelling import column_name
from joinable_ingest.streams.rows.cells import NULL, UNCHANGED, Cells, later_type
from joinable_ingest.streams.rows.counting import Difference, Parked, Steps, count_cells, stored_ids
from joinable_ingest.streams.rows.counts import COUNT, values_in
from joinable_ingest.streams.rows.events import NO_KEY, PLAIN, Event, key_hash
from joinable_ingest.streams.rows.flattening import MOST_COLUMNS
from joinable_ingest.streams.rows.head import RECENT_WORDS, Column, Head, KeyPart, Reading
from joinable_ingest.streams.rows.migration import move_pages
from joinable_ingest.streams.rows.records import (
    Access,
    ChunkIndex,
    ChunkList,
    Records,
    as_words,
    keys_of,
)

HEADS, _TOKENS = "followed", "followed_tokens"

_MOST_MOVED = 64
_LISTED_WORDS = 6
# Among a row's further values, this place has the number of its table, unless that is the first.
_ORIGIN = 2**32


@dataclass(slots=True)
class _Rows:
    """`cells` has each row's first value of each column. `further` has (row, column, value).

    `inherited` has the same for each value that a row took over from its former self.
    """

    cells: np.ndarray
    further: np.ndarray
    inherited: np.ndarray


class TableState:
    """A table's state as it was when this was made. Changes gather here until `commit`.

    `indexes` are those of its chunks, which a follower keeps from one batch to the next.
    """

    def __init__(
        self, store: Store, topic: str, indexes: dict[str, ChunkIndex] | None = None
    ) -> None:
        self.topic, self._shard = topic, store.shard_of(topic)
        # The token is read first, so that it is never newer than what it vouches for.
        self._token = self._shard.command("HGET", _TOKENS, topic)
        stored = self._shard.command("HGET", HEADS, topic)
        self.exists, self.head = bool(stored), Head.from_bytes(stored) if stored else Head()
        self._begin({} if indexes is None else indexes)

    def is_current(self) -> bool:
        return bool(self._shard.command("HGET", _TOKENS, self.topic) == self._token)

    def commit(self, *, changes_rows: bool = True) -> None:
        """Raises `Fenced` if the table has changed meanwhile."""
        commit, token = self._access.commit, secrets.token_hex(8).encode()
        self.head.commits += changes_rows
        commit.expect(_TOKENS, self.topic, self._token)
        commit.do("HSET", _TOKENS, self.topic, token)
        commit.do("HSET", HEADS, self.topic, self.head.to_bytes())
        commit.run(self._shard)
        self._token, self.exists = token, True
        self._begin(self._access.indexes)

    def migrate(self) -> None:
        """Bring what an earlier release stored into chunks. It goes on after a crash."""
        while older := [part for part in self._parts() if part[1].pages]:
            for part in takewhile(lambda _: self._access.spare_bytes > 0, older):
                move_pages(self._access, *part)
            self.commit(changes_rows=False)

    def clear(self) -> None:
        """Forget every row. Nothing may be applied before the next commit."""
        head, commit = self.head, self._access.commit
        commit.frees = True
        for name, listed, words in self._parts():
            Records(self._access, listed, words).clear()
            if listed.pages:
                commit.drop(self._access.prefix + name)
        head.rows, head.columns, head.moved, head.parked = 0, [], {}, {}
        head.keyed, head.listed, head.has_unmarked_rows = ChunkList(), ChunkList(), False
        for part in head.key_parts.values():
            part.behind, part.is_new = {}, False

    def free(self, part: KeyPart) -> None:
        """Remove the records of a key's part."""
        for listed in (part.records, *part.recent):
            self.opened(listed, part.words).clear()

    def start_over(self, topic_id: str, reading: Reading) -> None:
        """Forget the rows, and all that was learned of their topic."""
        self.clear()
        fresh = Head(topic_id, reading, self.head.commits)
        for one in fields(Head):
            setattr(self.head, one.name, getattr(fresh, one.name))

    def rename(self, renames: Mapping[str, str], is_wanted: Callable[[str], bool]) -> None:
        """Give the columns of some fields their new names, and drop those that get none."""
        changed = {column_name(old): column_name(new) for old, new in renames.items()}
        names, parts = {}, self.head.key_parts

        def places(part: KeyPart) -> list[int | None]:
            return [self.head.place_of(column.name) for column in part.key.used]

        before = {id: places(part) for id, part in parts.items()}
        for place, name in enumerate(column.name for column in self.head.columns):
            if old := next((f for f in changed if f"{name}.".startswith(f"{f}.")), None):
                new = changed[old] and changed[old] + name.removeprefix(old)
                names[place] = new if new and is_wanted(new) else ""
        for place, column in enumerate(self.head.columns):
            if name := names.get(place, ""):
                column.name = name
            elif place in names or (column.name and column.name in names.values()):
                self._counts(place).clear()
                filled = column.filled if self.head.keyed.records else 0
                self.head.columns[place] = Column("", filled=filled)
        for id in [id for id, part in parts.items() if places(part) != before[id]]:
            self.free(parts.pop(id))

    def keys_from(self, origin: str) -> Hashes:
        """The keys of the rows that came from one of the topic's tables."""
        if origin not in self.head.origins:
            return NO_HASHES
        further = np.concatenate([part.view(np.uint64) for part in self._listed().scan()])
        marks = further[further[:, 1] == _ORIGIN]
        if number := self.head.origins.index(origin):
            found: Hashes = marks[marks[:, 2] == number, 0]
            return found
        keys = np.concatenate([keys_of(part) for part in self._keyed().scan()])
        return without(keys, np.sort(marks[:, 0]))

    def values(self, place: int) -> Hashes:
        return distinct(np.concatenate([NO_HASHES, *map(values_in, self._counts(place).scan())]))

    def records(self, place: int, ids: Hashes | None = None) -> np.ndarray:
        """The records of all a column's cells, or of at least these."""
        stored = self._counts(place)
        return np.concatenate(list(stored.scan())) if ids is None else stored.find(ids)

    def cell_counts(self, place: int) -> tuple[Hashes, Counts]:
        """The ids of a column's cells, and how many rows have each."""
        found = self._counts(place).project([0, 1, COUNT])
        return keys_of(found), found[:, COUNT].astype(np.int64)

    def keyed_cells(self, places: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Some columns of every row that has a key, and (row, column, id) for the rest of lists."""
        words = [word for place in places for word in (2 + 2 * place, 3 + 2 * place)]
        further = self._listed().project(range(_LISTED_WORDS)).view(np.uint64)
        if len(further := further[np.isin(further[:, 1], np.array(places, np.uint64))]):
            order = (keys := keys_of(self._keyed().project([0, 1]))).argsort()
            further[:, 0] = order[keys[order].searchsorted(further[:, 0])]
        return self._keyed().project(words).view(np.uint64), further

    def opened(self, listed: ChunkList, words: int) -> Records:
        """Records that the head lists besides the rows and counts."""
        return Records(self._access, listed, words)

    def some_rows(self, count: int) -> np.ndarray:
        return self._keyed().sample(count).view(np.uint64)[:, 1:]

    def apply(
        self, events: Sequence[Event], cells: Cells, before: Cells, types: Mapping[str, str]
    ) -> dict[int, Difference]:
        """`cells` are those of the events that have a row. Gives the changes by column.

        `before` has those of the old rows that no key leads to. `types` has what the messages'
        schema calls each column's type.
        """
        head = self.head
        places = self._places(cells)
        has_row = np.fromiter((event.row is not None for event in events), bool, len(events))
        new = _matrix(has_row, cells, places, len(head.columns))
        new.further = np.concatenate([new.further, _origin_marks(events, head.origins)])
        keys = np.fromiter((event.key for event in events), np.uint64, len(events))
        stays = has_row & _is_last(keys)
        old_cells, old_further = self._swap_rows(events, keys, new, stays)
        replaced = len(old_cells) + sum(event.change.before is not None for event in events)
        head.rows = max(head.rows + int(stays.sum()) - replaced, 0)
        inherited, gone = _of_rows(new.inherited, stays), old_further[old_further[:, 1] != _ORIGIN]
        came = Steps.joined(
            Steps.of(_places_of(cells, places), cells.ids, stays[has_row][cells.rows]),
            Steps.of(inherited[:, 1], inherited[:, 2], 1),
        )
        went = Steps.joined(
            Steps.of(old_cells.nonzero()[1], old_cells[old_cells != NULL], -1),
            Steps.of(gone[:, 1], gone[:, 2], -1),
            self._old_steps(before, places, came),
        )
        left = np.bincount(went.places, minlength=len(head.columns)).tolist()
        for name, batch in cells.columns.items():
            column = head.columns[places[name]]
            earlier = "" if batch.type and left[places[name]] == column.filled else column.type
            column.type = types.get(name) or later_type(earlier, batch.type)
            column.quirks = sorted({*column.quirks, *batch.quirks})
        parked, steps = self._parked(), Steps.joined(came, went)
        differences = count_cells(head.columns, self._counts, steps, cells, parked)
        waiting = {(at, id) for pairs in head.moved.values() for at, id in pairs}
        head.parked = {f"{at} {id}": parked[at, id] for at, id in waiting}
        return differences

    def _old_steps(self, before: Cells, places: Mapping[str, int], came: Steps) -> Steps:
        """The leaving of old rows' cells, in the columns that the table has."""
        own, ids = _places_of(before, places), before.ids.copy()
        for name in before.columns.keys() & places.keys():
            if self.head.columns[place := places[name]].maybe_padded:
                fresh = came.ids[(came.places == place) & (came.steps > 0)]
                ids[own == place] = stored_ids(before.of_column(name), self._counts(place), fresh)
        return Steps.of(own[own >= 0], ids[own >= 0], -1)

    def _parked(self) -> Parked:
        parked: Parked = {(at, id): [] for pairs in self.head.moved.values() for at, id in pairs}
        for key, words in self.head.parked.items():
            at, id = map(int, key.split())
            parked[at, id] = words
        return parked

    def _places(self, cells: Cells) -> dict[str, int]:
        """At the limit, a new column takes the place of one that no row has a cell of."""
        columns = self.head.columns
        known = {column.name for column in columns}
        free = [
            at
            for at, one in enumerate(columns)
            if not (one.filled or one.stale or one.name in cells.columns)
        ]
        for name in (name for name in cells.columns if name not in known):
            if len(columns) >= MOST_COLUMNS and free:
                columns[free.pop(0)] = Column(name)
            else:
                columns.append(Column(name))
        return {column.name: place for place, column in enumerate(columns) if column.name}

    def _swap_rows(
        self, events: Sequence[Event], keys: Hashes, new: _Rows, stays: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put the rows that stay in place of those of the same keys, and give the old ones."""
        named = distinct(keys[keys != NO_KEY])
        if not len(named):
            new.cells[new.cells == UNCHANGED] = NULL
            return new.cells[:0], new.further[:0]
        changes = [event.change for event in events if event.change is not PLAIN]
        formers = np.array([key_hash(c.former_key) for c in changes if c.former_key], np.uint64)
        wanted, keyed, listed = np.append(named, formers), self._keyed(), self._listed()
        rows = keyed.take(wanted).view(np.uint64)
        has_lists = self.head.listed.records or len(new.further) or len(formers)
        further = listed.take(wanted).view(np.uint64) if has_lists else new.further[:0]
        if (new.cells == UNCHANGED).any() or any(change.is_moving for change in changes):
            self._inherit(
                events, new, *(part[np.isin(part[:, 0], wanted)] for part in (rows, further))
            )
        stays = stays & (keys != NO_KEY)
        is_old, is_old_further = contained(rows[:, 0], named), contained(further[:, 0], named)
        fresh = np.column_stack([keys[stays], new.cells[stays]])
        keyed.put(as_words(np.concatenate([rows[~is_old], fresh])))
        if has_lists:
            fresh = _of_rows(new.further, stays)
            fresh[:, 0] = keys[fresh[:, 0]]
            listed.put(as_words(np.concatenate([further[~is_old_further], fresh])))
        return rows[is_old, 1:], further[is_old_further]

    def _inherit(
        self, events: Sequence[Event], new: _Rows, rows: np.ndarray, further: np.ndarray
    ) -> None:
        """Give each cell that was left out the values that its row had before, event by event."""
        moved, inherited, more = self.head.moved, list[list[int]](), list[list[int]]()
        latest = {key: [[*pair] for pair in enumerate(cells)] for key, *cells in rows.tolist()}
        for key, *pair in further.tolist():
            latest.get(key, []).append(pair)
        own: dict[int, list[list[int]]] = {}
        for at, *pair in new.further.tolist():
            own.setdefault(at, []).append(pair)
        for at, event in enumerate(events):
            if event.row is None:
                if (gone := latest.pop(event.key, None)) and event.change.is_moving:
                    moved[str(event.key)] = gone
                continue
            former = key_hash(event.change.former_key)
            before = (latest.get(former) or moved.pop(str(former), [])) if former else None
            before, cells = before or latest.get(event.key, []), new.cells[at]
            for place in (cells == UNCHANGED).nonzero()[0].tolist():
                if not before:
                    self.head.note(f"lost-cell {self.head.columns[place].name}")
                values = [value for of, value in before if of == place]
                cells[place], *rest = values or [NULL]
                inherited += [[at, place, value] for value in values if value]
                more += [[at, place, value] for value in rest]
                own.setdefault(at, []).extend([place, value] for value in rest)
            if event.key:
                latest[event.key] = [[*pair] for pair in enumerate(cells.tolist())] + own.get(
                    at, []
                )
        self.head.moved = dict(list(moved.items())[-_MOST_MOVED:])
        new.further = np.concatenate([new.further, np.array(more, np.uint64).reshape(-1, 3)])
        new.inherited = np.array(inherited, np.uint64).reshape(-1, 3)

    def _keyed(self) -> Records:
        return Records(self._access, self.head.keyed, 2 + 2 * len(self.head.columns))

    def _listed(self) -> Records:
        return Records(self._access, self.head.listed, _LISTED_WORDS)

    def _counts(self, place: int) -> Records:
        column = self.head.columns[place]
        return Records(self._access, column.counts, column.words)

    def _parts(self) -> list[tuple[str, ChunkList, int]]:
        """Each table of records, with its name in the older layout and its records' width."""
        head, parts = self.head, self.head.key_parts.values()
        recent = [*head.recent, *(listed for part in parts for listed in part.recent)]
        return [
            *(("", listed, RECENT_WORDS) for listed in recent),
            *(("", part.records, part.words) for part in parts),
            ("keyed", head.keyed, 2 + 2 * len(head.columns)),
            ("listed", head.listed, _LISTED_WORDS),
            *((str(at), one.counts, one.words) for at, one in enumerate(head.columns)),
        ]

    def _begin(self, indexes: dict[str, ChunkIndex]) -> None:
        names = {chunk.name for _, listed, _ in self._parts() for chunk in listed.chunks}
        for name in indexes.keys() - names:
            del indexes[name]
        self._access = Access(self._shard, f"rows:{self.topic}:", indexes, self._on_missing)

    def _on_missing(self) -> NoReturn:
        if not self.is_current():
            raise Fenced("The table changed while it was being read.")
        raise Unavailable(
            f"Redis has lost a part of the rows of {self.topic}. Make sure that it evicts nothing, "
            f"run `joinable unfollow {self.topic}`, and follow it again."
        )


def _places_of(cells: Cells, places: Mapping[str, int]) -> Counts:
    """The place of each cell's column in the table, or -1."""
    return np.array([places.get(name, -1) for name in cells.columns], np.int64)[cells.owners]


def _matrix(has_row: Mask, cells: Cells, places: dict[str, int], width: int) -> _Rows:
    event_of, matrix = has_row.nonzero()[0], np.zeros((len(has_row), width), np.uint64)
    for field, rows in cells.unchanged.items():
        for name, place in places.items():
            if f"{name}.".startswith(f"{field}."):
                matrix[event_of[rows], place] = UNCHANGED
    spots, numbers = (
        event_of[cells.rows] * width + _places_of(cells, places),
        np.arange(len(cells.ids)),
    )
    firsts = np.full(matrix.size, len(spots))
    np.minimum.at(firsts, spots, numbers)
    is_first = firsts[spots] == numbers
    matrix.put(spots[is_first], cells.ids[is_first])
    listed = np.column_stack(np.divmod(spots[~is_first], width)).astype(np.uint64)
    further = np.column_stack([listed, cells.ids[~is_first]])
    return _Rows(matrix, further, further[:0])


def _origin_marks(events: Sequence[Event], origins: list[str]) -> np.ndarray:
    numbers = {origin: number for number, origin in enumerate(origins) if number}
    marks = [
        (at, _ORIGIN, number)
        for at, event in enumerate(events if numbers else ())
        if (number := numbers.get(event.change.origin))
    ]
    return np.array(marks, np.uint64).reshape(-1, 3)


def _is_last(keys: Hashes) -> np.ndarray:
    """Marks the last event of each key, and each that has none."""
    last = keys == NO_KEY
    last[len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]] = True
    marks: np.ndarray = last
    return marks


def _of_rows(further: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    found: np.ndarray = further[chosen[further[:, 0]]]
    return found
