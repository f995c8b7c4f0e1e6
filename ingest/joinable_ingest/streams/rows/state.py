"""A followed table's state in Redis: its rows' hashed cells, and a count for each distinct cell.

All of it lies in one shard, and changes with the log's positions in one commit, which fails if
another follower came first. So no record is counted twice, and none is left out.
"""

import secrets
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from joinable_index.arrays import NO_HASHES, Hashes, contained, distinct, run_starts
from joinable_index.store import Store
from joinable_index.store.commit import Commit
from joinable_ingest.streams.rows.cells import NULL, UNCHANGED, Cells, check_width
from joinable_ingest.streams.rows.counts import Difference, count_cells, values_in
from joinable_ingest.streams.rows.head import Column, Head
from joinable_ingest.streams.rows.messages import NO_KEY, Event
from joinable_ingest.streams.rows.pages import Extent, Pages, as_words

HEADS, _TOKENS = "followed", "followed_tokens"

_MOST_MOVED = 64


@dataclass(slots=True)
class _Rows:
    """`cells` has each row's first value of each column. `further` has (row, column, value)."""

    cells: np.ndarray
    further: np.ndarray


class TableState:
    """As it was when this was made. Changes gather here until `commit`."""

    def __init__(self, store: Store, topic: str) -> None:
        self.topic, self._shard = topic, store.shard_of(topic)
        # The token is read first, so that it is never newer than what it vouches for.
        self._token = self._shard.command("HGET", _TOKENS, topic)
        stored = self._shard.command("HGET", HEADS, topic)
        self.exists, self.head = bool(stored), Head.from_bytes(stored) if stored else Head()
        self._commit = Commit()

    def is_current(self) -> bool:
        return bool(self._shard.command("HGET", _TOKENS, self.topic) == self._token)

    def commit(self) -> None:
        """Raises `Fenced` if the table has changed meanwhile."""
        commit, token = self._commit, secrets.token_hex(8).encode()
        self.head.commits += 1
        commit.expect(_TOKENS, self.topic, self._token)
        commit.do("HSET", _TOKENS, self.topic, token)
        commit.do("HSET", HEADS, self.topic, self.head.to_bytes())
        commit.run(self._shard)
        self._commit, self._token, self.exists = Commit(), token, True

    def clear(self) -> None:
        """Forget every row. Nothing may be applied before the next commit."""
        head = self.head
        self._commit.frees = True
        for part in ("keyed", "listed", *range(len(head.columns))):
            self._commit.drop(self._key(part))
        head.rows, head.columns, head.moved, head.parked = 0, [], {}, {}
        head.keyed, head.listed = Extent(), Extent()

    def values(self, place: int) -> Hashes:
        return distinct(np.concatenate([NO_HASHES, *map(values_in, self._counts(place).scan())]))

    def records(self, place: int, ids: Hashes | None = None) -> np.ndarray:
        """Those of all a column's cells, or of at least these."""
        pages = self._counts(place)
        return np.concatenate(list(pages.scan())) if ids is None else pages.find(ids)

    def some_rows(self, most_pages: int | None) -> np.ndarray:
        return np.concatenate(list(self._keyed().scan(most_pages))).view(np.uint64)[:, 1:]

    def apply(
        self, events: Sequence[Event], cells: Cells, types: Mapping[str, str]
    ) -> dict[int, Difference]:
        """`cells` are those of the events that have a row. Gives the changes by column.

        `types` has what the messages' schema calls each column's type.
        """
        head = self.head
        places = self._places(cells)
        new = _matrix(events, cells, places)
        keys = np.fromiter((event.key for event in events), np.uint64, len(events))
        has_row = np.fromiter((event.row is not None for event in events), bool, len(events))
        stays = has_row & _is_last(keys)
        old_cells, old_further = self._swap_rows(events, keys, new, stays)
        further = _of_rows(new.further, stays)
        head.rows += int(stays.sum()) - len(old_cells)
        differences, parked = {}, self._parked()
        for place, (column, came, went) in enumerate(
            zip(head.columns, new.cells[stays].T, old_cells.T, strict=True)
        ):
            came = np.append(came[came != NULL], further[further[:, 1] == place, 2])
            went = np.append(went[went != NULL], old_further[old_further[:, 1] == place, 2])
            column.filled += len(came) - len(went)
            if batch := cells.columns.get(column.name):
                column.type = types.get(column.name) or column.type or batch.type
            own = parked[place]
            differences[place] = count_cells(
                column, self._counts(place), self._commit, came, went, batch, own
            )
        waiting = {tuple(pair) for pairs in head.moved.values() for pair in pairs}
        head.parked = {f"{at} {id}": parked[at][id] for at, id in waiting}
        return differences

    def _parked(self) -> defaultdict[int, dict[int, list[int]]]:
        """By column and id, the records of the cells of rows that are or were just moving."""
        parked: defaultdict[int, dict[int, list[int]]] = defaultdict(dict)
        for at, id in (pair for pairs in self.head.moved.values() for pair in pairs):
            parked[at][id] = []
        for key, words in self.head.parked.items():
            at, id = map(int, key.split())
            parked[at][id] = words
        return parked

    def _places(self, cells: Cells) -> dict[str, int]:
        columns = self.head.columns
        known = {column.name for column in columns}
        columns += [Column(name) for name in cells.columns if name not in known]
        check_width(len(columns))
        return {column.name: place for place, column in enumerate(columns)}

    def _swap_rows(
        self, events: Sequence[Event], keys: Hashes, new: _Rows, stays: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put the rows that stay in place of those of the same keys, and give the old ones."""
        named = distinct(keys[keys != NO_KEY])
        if not len(named):
            new.cells[new.cells == UNCHANGED] = NULL
            return new.cells[:0], new.further[:0]
        formers = np.array([event.former_key for event in events if event.former_key], np.uint64)
        wanted, keyed, listed = np.append(named, formers), self._keyed(), self._listed()
        rows = keyed.take(wanted).view(np.uint64)
        has_lists = self.head.listed.records or len(new.further) or len(formers)
        further = listed.take(wanted).view(np.uint64) if has_lists else new.further[:0]
        if (new.cells == UNCHANGED).any() or any(event.is_moving for event in events):
            self._inherit(
                events, new, *(part[np.isin(part[:, 0], wanted)] for part in (rows, further))
            )
        stays = stays & (keys != NO_KEY)
        is_old, is_old_further = contained(rows[:, 0], named), contained(further[:, 0], named)
        fresh = np.column_stack([keys[stays], new.cells[stays]])
        keyed.put(as_words(np.concatenate([rows[~is_old], fresh])), self._commit)
        if has_lists:
            fresh = _of_rows(new.further, stays)
            fresh[:, 0] = keys[fresh[:, 0]]
            listed.put(as_words(np.concatenate([further[~is_old_further], fresh])), self._commit)
        return rows[is_old, 1:], further[is_old_further]

    def _inherit(
        self, events: Sequence[Event], new: _Rows, rows: np.ndarray, further: np.ndarray
    ) -> None:
        """Give each cell that was left out the values that its row had before, event by event."""
        moved, inherited = self.head.moved, list[list[int]]()
        latest = {key: [[*pair] for pair in enumerate(cells)] for key, *cells in rows.tolist()}
        for key, *pair in further.tolist():
            latest.get(key, []).append(pair)
        own: dict[int, list[list[int]]] = {}
        for at, *pair in new.further.tolist():
            own.setdefault(at, []).append(pair)
        for at, event in enumerate(events):
            if event.row is None:
                if (gone := latest.pop(event.key, None)) and event.is_moving:
                    moved[str(event.key)] = gone
                continue
            former = event.former_key
            before = (latest.get(former) or moved.pop(str(former), [])) if former else None
            before, cells = before or latest.get(event.key, []), new.cells[at]
            for place in (cells == UNCHANGED).nonzero()[0].tolist():
                cells[place], *rest = [value for of, value in before if of == place] or [NULL]
                inherited += [[at, place, value] for value in rest]
                own.setdefault(at, []).extend([place, value] for value in rest)
            if event.key:
                latest[event.key] = [[*pair] for pair in enumerate(cells.tolist())] + own.get(
                    at, []
                )
        self.head.moved = dict(list(moved.items())[-_MOST_MOVED:])
        new.further = np.concatenate([new.further, np.array(inherited, np.uint64).reshape(-1, 3)])

    def _keyed(self) -> Pages:
        return Pages(
            self._shard, self._key("keyed"), self.head.keyed, 2 + 2 * len(self.head.columns)
        )

    def _listed(self) -> Pages:
        return Pages(self._shard, self._key("listed"), self.head.listed, 6)

    def _counts(self, place: int) -> Pages:
        column = self.head.columns[place]
        return Pages(self._shard, self._key(place), column.counts, column.words)

    def _key(self, part: object) -> str:
        return f"rows:{self.topic}:{part}"


def _matrix(events: Sequence[Event], cells: Cells, places: dict[str, int]) -> _Rows:
    event_of = np.array([at for at, event in enumerate(events) if event.row is not None], np.int64)
    matrix, further = np.zeros((len(events), len(places)), np.uint64), [np.zeros((0, 3), np.uint64)]
    for name, (rows, _, hashed, _) in cells.columns.items():
        order = rows.argsort(kind="stable")
        is_first, at, hashes = run_starts(rows[order]), event_of[rows[order]], hashed.ids[order]
        matrix[at[is_first], places[name]] = hashes[is_first]
        if not is_first.all():
            listed = np.column_stack([at, np.full(len(at), places[name])]).astype(np.uint64)
            further.append(np.column_stack([listed, hashes])[~is_first])
    for field, numbers in cells.unchanged.items():
        for name, place in places.items() if numbers else ():
            if f"{name}.".startswith(f"{field}."):
                matrix[event_of[numbers], place] = UNCHANGED
    return _Rows(matrix, np.concatenate(further))


def _is_last(keys: Hashes) -> np.ndarray:
    """Marks the last event of each key, and each that has none."""
    last = keys == NO_KEY
    last[len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]] = True
    marks: np.ndarray = last
    return marks


def _of_rows(further: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    found: np.ndarray = further[chosen[further[:, 0]]]
    return found
