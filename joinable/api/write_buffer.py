"""A stream of changes on its way to the store, so that hashing and writing overlap."""

import threading
import time

from joinable_index.store import Store
from joinable_index.store.changes import Change
from joinable_index.store.writer import BATCH_DOMAINS, BATCH_ENTRIES, entries_of
from joinable_index.threads import started

_PAUSE_SECONDS = 0.05
_LONGEST_WAIT_SECONDS = 0.5


class WriteBuffer:
    """Large batches need fewer merges, so a batch gathers until it is full or the stream pauses."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._turn = threading.Condition()
        self._waiting: list[Change] = []
        self._entries = 0
        self._is_writing = self._is_draining = False
        self._failure: BaseException | None = None

    def put(self, change: Change) -> None:
        with self._turn:
            while self._is_full() and not self._failure:
                self._turn.wait()
            self._raise_failure()
            self._waiting.append(change)
            self._entries += entries_of(change)
            if not self._is_writing:
                started(self._write_all, "joinable-buffer")
                self._is_writing = True
            elif self._is_full():
                self._turn.notify_all()

    def drain(self) -> None:
        with self._turn:
            self._is_draining = True
            self._turn.notify_all()
            self._turn.wait_for(lambda: not self._is_writing)
            self._is_draining = False
            self._raise_failure()

    def _is_full(self) -> bool:
        return len(self._waiting) >= BATCH_DOMAINS or self._entries >= BATCH_ENTRIES

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _write_all(self) -> None:
        while batch := self._next_batch():
            try:
                self._store.write(batch)
            except BaseException as failure:
                self._failure = failure

    def _next_batch(self) -> list[Change]:
        with self._turn:
            seen, deadline = 0, time.monotonic() + _LONGEST_WAIT_SECONDS
            while seen < len(self._waiting) and time.monotonic() < deadline:
                seen = len(self._waiting)
                self._turn.wait_for(lambda: self._is_draining or self._is_full(), _PAUSE_SECONDS)
            batch, self._waiting, self._entries = [] if self._failure else self._waiting, [], 0
            self._is_writing = bool(batch)
            self._turn.notify_all()
            return batch
