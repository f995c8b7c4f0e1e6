"""Answers slow requests in a second process, so that they hold up no search.

A thread would not do, since Python runs one at a time. The process has a thread for each request,
and they share whatever links one of them finds. It starts at the first request, and ends with us.
"""

import threading
from concurrent.futures import Future

from joinable_index.processes import ChildProcess
from joinable_index.store import Store
from joinable_query.relationships.store_process import started_on

FOR_CLIENT = "client"  # The format of JSON from which our client can write any dialect.
KEEP_LINKS = "keep links"  # In place of a format, it asks for a round of the `LinkKeeper`.

_NICENESS = 10


class SlowLane:
    """Thread-safe. The roles of a process share one, as `store.companion(SlowLane)`."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._process: ChildProcess | None = None

    def ask(self, request: bytes, format: str = "json") -> "Future[bytes]":
        """The reply, or the request's error. Cancelling the future stops the work."""
        with self._lock:
            if not self._process or self._process.has_ended:
                self._process = started_on(self._store, f"{__package__}.slow_process", _NICENESS)
            process = self._process
        return process.ask(format, request)

    def close(self) -> None:
        with self._lock:
            if self._process:
                self._process.close()
