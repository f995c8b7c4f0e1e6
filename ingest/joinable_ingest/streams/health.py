"""A worker's liveness and readiness, and what it says while it waits out an outage."""

import logging
import threading
import time

from joinable_index.errors import Unavailable
from joinable_index.kafka.broker import fix_for
from joinable_ingest.streams.member import Member

_REMINDER_SECONDS = 30.0


class Health:
    """`ready` is set while the worker can do its work, and `turned_at` is when its loop turned."""

    def __init__(self, title: str, logger: logging.Logger) -> None:
        self.ready = threading.Event()
        self.turned_at = time.monotonic()
        self.failed_at = 0.0
        self.warned_at: float | None = None
        self._title, self._logger = title, logger
        self._member: Member | None = None

    @property
    def last_beat(self) -> float:
        """A loop that turns around a stuck consumer is not alive."""
        member = self._member
        return min(self.turned_at, member.stuck_since) if member else self.turned_at

    def note_outage(self, error: Exception) -> None:
        self.ready.clear()
        self.failed_at = time.monotonic()
        if self.warned_at is None or self.turned_at - self.warned_at >= _REMINDER_SECONDS:
            self.warned_at = self.turned_at
            is_ours = isinstance(error, Unavailable)
            cause = error if is_ours else f"{type(error).__name__}. {fix_for(error)}"
            self._logger.warning("%s waits, and loses nothing: %s", self._title, cause)

    def note_health(self) -> None:
        if self.warned_at is not None:
            self.warned_at = None
            self._logger.info("%s goes on.", self._title)
        self.ready.set()
