"""A worker's readiness, and what it says while it waits out an outage."""

import logging
import threading
import time

from joinable_index.errors import Unavailable
from joinable_index.kafka.broker import fix_for

_REMINDER_SECONDS = 30.0


class Health:
    """`ready` is set while the worker can do its work, and `last_beat` is when its loop turned."""

    def __init__(self, title: str, logger: logging.Logger) -> None:
        self.ready = threading.Event()
        self.last_beat = time.monotonic()
        self.failed_at = 0.0
        self.warned_at: float | None = None
        self._title, self._logger = title, logger

    def note_outage(self, error: Exception) -> None:
        self.ready.clear()
        self.failed_at = time.monotonic()
        if self.warned_at is None or self.last_beat - self.warned_at >= _REMINDER_SECONDS:
            self.warned_at = self.last_beat
            is_ours = isinstance(error, Unavailable)
            cause = error if is_ours else f"{type(error).__name__}. {fix_for(error)}"
            self._logger.warning("%s waits, and loses nothing: %s", self._title, cause)

    def note_health(self) -> None:
        if self.warned_at is not None:
            self.warned_at = None
            self._logger.info("%s goes on.", self._title)
        self.ready.set()
