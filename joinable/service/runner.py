"""Long-running roles in one process: a thread each, started and stopped together."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, Protocol, Self

from joinable_index.errors import JoinableError

log = logging.getLogger(__name__)

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_TICK_SECONDS = 0.05


class Role(Protocol):
    """Work that goes on until `stop` is set, and then finishes what it has in hand."""

    @property
    def ready(self) -> threading.Event: ...

    @property
    def last_beat(self) -> float:
        """When it was last known not to be stuck, by `time.monotonic`."""

    def run(self, stop: threading.Event) -> None: ...


class RoleFailed(JoinableError):
    """A role ended before it was asked to, or failed while it drained."""

    code = "role_failed"


class Service:
    """Runs roles for the length of a `with` block in the main thread.

    The first SIGTERM or SIGINT drains them, and the second raises `SystemExit` without waiting.
    When one role fails, the others get `grace_seconds` to drain and the block raises `RoleFailed`:
    half a service would look healthy to its supervisor.
    """

    def __init__(self, roles: Mapping[str, Role], *, grace_seconds: float = 20) -> None:
        self.roles = roles
        self.stop = threading.Event()
        self._grace_seconds = grace_seconds
        self._failures: list[str] = []
        self._signals = 0
        self._handlers: dict[signal.Signals, Any] = {}
        # Daemons, so that a stuck role cannot keep a forced process alive.
        self._threads = [
            threading.Thread(target=self._run, args=(name,), name=name, daemon=True)
            for name in roles
        ]

    @property
    def stopping(self) -> bool:
        return self._signals > 0 or self.stop.is_set()

    def wait_until(self, condition: Callable[[], bool]) -> bool:
        """Wait for a condition. False means that the service is stopping instead."""
        while not self.stopping:
            if condition():
                return True
            time.sleep(_TICK_SECONDS)
        return False

    def wait_ready(self) -> bool:
        return self.wait_until(lambda: all(role.ready.is_set() for role in self.roles.values()))

    def wait(self) -> None:
        """Wait for a signal or a failure."""
        self.wait_until(lambda: False)

    def __enter__(self) -> Self:
        self._handlers = {number: signal.signal(number, self._on_signal) for number in _SIGNALS}
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        try:
            self.stop.set()
            if self._signals < 2:
                self._drain()
        finally:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)
        if self._failures and self._signals < 2:
            raise RoleFailed(self._failures[0])

    def _drain(self) -> None:
        log.info("Finishing the work in hand. A further signal stops at once.")
        deadline = time.monotonic() + self._grace_seconds
        while any(thread.is_alive() for thread in self._threads):
            if self._failures and time.monotonic() > deadline:
                return
            time.sleep(_TICK_SECONDS)

    def _on_signal(self, number: int, frame: object) -> None:
        # A handler may interrupt the holder of any lock, so it takes none: not even the event's.
        self._signals += 1
        if self._signals > 1:
            raise SystemExit(128 + number)

    def _run(self, name: str) -> None:
        try:
            self.roles[name].run(self.stop)
            if not self.stop.is_set():
                self._failures.append(f"The {name} ended without being asked to.")
        except JoinableError as error:
            self._failures.append(f"The {name} failed. {error}")
        except BaseException as error:
            log.exception("The %s crashed.", name)
            self._failures.append(f"The {name} crashed with {type(error).__name__}; see the log.")
        finally:
            self.stop.set()
