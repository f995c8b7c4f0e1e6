"""A stream of changes on its way to the store, so that hashing and writing overlap."""

import threading

from joinable_index.changes import Change
from joinable_index.store import Store
from joinable_index.store.writer import BATCH_DOMAINS, BATCH_ENTRIES, entries_of


class Feed:
    """Writes whatever has gathered as soon as the store is free: a slow stream never waits."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._turn = threading.Condition()
        self._waiting: list[Change] = []
        self._entries = 0
        self._writing = False
        self._failure: BaseException | None = None

    def put(self, change: Change) -> None:
        with self._turn:
            self._turn.wait_for(self._has_room)
            self._raise_failure()
            self._waiting.append(change)
            self._entries += entries_of(change)
            if not self._writing:
                self._writing = True
                threading.Thread(target=self._write_all, name="joinable-feed").start()

    def drain(self) -> None:
        with self._turn:
            self._turn.wait_for(lambda: not self._writing)
            self._raise_failure()

    def _has_room(self) -> bool:
        full = len(self._waiting) >= BATCH_DOMAINS or self._entries >= BATCH_ENTRIES
        return not full or not self._writing

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _write_all(self) -> None:
        while True:
            with self._turn:
                batch, self._waiting, self._entries = self._waiting, [], 0
                self._writing = bool(batch) and not self._failure
                self._turn.notify_all()
                if not self._writing:
                    return
            try:
                self._store.write(batch)
            except BaseException as failure:
                self._failure = failure
