"""A manifest inside the index, so that the two are shared, and lost, together."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import TypeVar

from joinable_index.store import Store, absences
from joinable_index.store.absences import Absence
from joinable_index.store.entries import Entry
from joinable_ingest.sync.manifest import Manifest

T = TypeVar("T")

_KEY = "sources"
_CALL_FIELDS = 1_000


class IndexManifest(Manifest):
    def __init__(self, store: Store) -> None:
        self._index = store
        self._home = store.shards[0]

    def absent(self, ids: Collection[str]) -> set[str]:
        return set(ids) - {entry.id for entry in self._columns(ids) if entry.serial}

    def last_written(self, ids: Collection[str]) -> dict[str, int]:
        tables = {entry.labels.table for entry in self._columns(ids)}
        return absences.tables_written(self._index, list(filter(None, tables)))

    def absences(self) -> dict[str, Absence]:
        """The marks that hold. The others are removed."""
        marks = absences.stored_absences(self._index)
        written = absences.tables_written(self._index, list(marks))
        held = {table: mark for table, mark in marks.items() if mark.holds(written.get(table))}
        self.record_absences(dict.fromkeys(marks.keys() - held.keys()))
        return held

    def record_absences(self, changes: Mapping[str, Absence | None]) -> None:
        absences.record_absences(self._index, changes)

    def unrecorded(
        self, name: str, current: Collection[str], owns: Callable[[str], bool] | None = None
    ) -> list[str]:
        """An import brings columns and no entries. Their labels tell which table they are of."""
        ids = chain(self._starting(f"{name}#"), self._starting(f"{name}/"))
        return [id for id in ids if id not in current and self._is_of(id, name, owns)]

    def _columns(self, ids: Collection[str]) -> Iterator[Entry]:
        homes = defaultdict(list)
        for id in ids:
            homes[self._index.shard_of(id)].append(id)
        return (entry for shard, own in homes.items() for entry in shard.entries(own))

    def _is_of(self, id: str, name: str, owns: Callable[[str], bool] | None) -> bool:
        labels = [entry.labels for entry in self._index.shard_of(id).entries([id])]
        if not labels or labels[0].unique is None:
            return False  # A reader always says whether a column is unique; this came another way.
        path = (table := labels[0].table or "").removeprefix(f"{name}/")
        return table == name or (path != table and (not owns or owns(path)))

    def _starting(self, prefix: str) -> list[str]:
        past = prefix[:-1] + chr(ord(prefix[-1]) + 1)
        return self._ids[bisect_left(self._ids, prefix) : bisect_left(self._ids, past)]

    @cached_property
    def _ids(self) -> list[str]:
        stored = self._index.each(lambda shard: list(shard.whole_hash("entries")))
        return sorted(id.decode() for id in chain(*stored))

    def _load(self) -> dict[bytes, bytes]:
        return self._home.whole_hash(_KEY)

    def _store(self, entries: dict[bytes, bytes], forgotten: list[bytes]) -> None:
        for pairs in _pieces(list(entries.items())):
            self._home.command("HSET", _KEY, *chain(*pairs))
        for names in _pieces(forgotten):
            self._home.command("HDEL", _KEY, *names)


def _pieces(items: Sequence[T]) -> Iterator[Sequence[T]]:
    return (items[at : at + _CALL_FIELDS] for at in range(0, len(items), _CALL_FIELDS))
