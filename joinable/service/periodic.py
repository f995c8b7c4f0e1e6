"""A role that does one thing again and again, and waits out outages."""

import logging
import threading
import time
from collections.abc import Callable

from joinable_index.errors import Unavailable

log = logging.getLogger(__name__)


class Periodic:
    """Runs an action again and again.

    With `vital`, the process is not ready while the action fails.

    An action may return the seconds to wait before the next time.
    """

    def __init__(
        self,
        action: Callable[[], float | None],
        seconds: float,
        *,
        vital: bool = False,
        close: Callable[[], None] | None = None,
    ) -> None:
        self.ready = threading.Event()
        self.last_beat = time.monotonic()
        self._action, self._seconds, self._vital, self._close = action, seconds, vital, close

    def run(self, stop: threading.Event) -> None:
        failing = False
        try:
            while not stop.is_set():
                self.last_beat, seconds = time.monotonic(), self._seconds
                try:
                    seconds = self._action() or seconds
                    failing = False
                except Unavailable as error:
                    if not failing:
                        log.warning("The %s waits: %s", threading.current_thread().name, error)
                    failing = True
                (self.ready.clear if failing and self._vital else self.ready.set)()
                stop.wait(seconds)
        finally:
            if self._close:
                self._close()
