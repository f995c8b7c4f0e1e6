"""The monitor's work, done in the gaps between an open index's calls while no monitor runs."""

import logging
import math
import threading
import time
from contextlib import suppress

from joinable_index.errors import Unavailable
from joinable_index.operations.maintenance import Maintenance
from joinable_index.store import Store

_AFTER_WRITE_SECONDS = 0.05
_AFTER_STREAM_SECONDS = 1.0
_REST_SECONDS = 0.25
_STREAM_REST_SECONDS = 60.0


class InlineMaintenance:
    """Expired domains are always removed; only an embedded index is also kept balanced."""

    def __init__(self, store: Store, *, balancing: bool) -> None:
        self._store, self._maintenance = store, Maintenance(store)
        self._balancing = balancing
        self._busy = threading.Lock()
        self._done_at = time.monotonic()
        self._wrote = False

    def after_write(self) -> None:
        self._wrote = True
        if time.monotonic() - self._done_at > _REST_SECONDS:
            self._work(_AFTER_WRITE_SECONDS, quiet=False)

    def during_stream(self) -> None:
        if time.monotonic() - self._done_at > _STREAM_REST_SECONDS:
            self._wrote = True
            self._work(_STREAM_REST_SECONDS / 4, quiet=False)

    def after_stream(self) -> None:
        self._wrote = True
        self._work(_AFTER_STREAM_SECONDS, quiet=True)
        for merger in self._store.mergers:
            merger.start(quiet=True)

    def before_stats(self) -> None:
        self._work(_AFTER_STREAM_SECONDS, quiet=True)

    def finish(self) -> None:
        if self._wrote and self._balancing:
            self._work(math.inf, quiet=True)
            with suppress(Unavailable):
                self._store.merge()

    def drop(self) -> None:
        self._wrote = False

    def _work(self, seconds: float, *, quiet: bool) -> None:
        if not self._busy.acquire(blocking=False):
            return
        try:
            deadline = time.monotonic() + seconds
            self._maintenance.sweep(lambda: time.monotonic() < deadline)
            if self._balancing and self._wrote and self._maintenance.lead():
                self._maintenance.choose_layout(quiet=quiet)
                self._maintenance.resign()
        except Unavailable as error:
            # The caller's own work has succeeded, and this will be tried again.
            logging.getLogger("joinable").info("Maintenance waits: %s", error)
        finally:
            self._done_at = time.monotonic()
            self._busy.release()
