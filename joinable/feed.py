"""A stream of changes on its way to the store, so that hashing and writing overlap."""

import threading

from joinable_index.changes import Change
from joinable_index.store import Store
from joinable_index.store.writer import BATCH_DOMAINS, BATCH_ENTRIES, entries_of

_WRITERS = 2  # One plans a batch while the server works on the other's.


class Feed:
    """Writes whatever has gathered as soon as the store is free: a slow stream never waits."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._turn = threading.Condition()
        self._waiting: list[Change] = []
        self._entries = 0
        self._writing: list[set[str]] = []
        self._failure: BaseException | None = None

    def put(self, change: Change) -> None:
        with self._turn:
            self._turn.wait_for(lambda: self._failure or not self._is_full())
            self._raise_failure()
            self._waiting.append(change)
            self._entries += entries_of(change)
            self._dispatch()

    def drain(self) -> None:
        with self._turn:
            self._turn.wait_for(lambda: not self._writing)
            self._raise_failure()

    def _is_full(self) -> bool:
        return len(self._waiting) >= BATCH_DOMAINS or self._entries >= BATCH_ENTRIES

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _dispatch(self) -> None:
        """Writes to one id keep their order, since they are never in two batches at once."""
        if self._failure or not self._waiting:
            return
        if self._writing and (len(self._writing) == _WRITERS or not self._is_full()):
            return
        ids = {change.id for change in self._waiting}
        if all(map(ids.isdisjoint, self._writing)):
            batch, self._waiting, self._entries = self._waiting, [], 0
            self._writing.append(ids)
            threading.Thread(target=self._write, args=(batch, ids), name="joinable-feed").start()

    def _write(self, batch: list[Change], ids: set[str]) -> None:
        try:
            self._store.write(batch)
        except BaseException as failure:
            self._failure = self._failure or failure
        with self._turn:
            self._writing.remove(ids)
            self._dispatch()
            self._turn.notify_all()
