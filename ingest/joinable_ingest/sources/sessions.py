"""A connection through SQLAlchemy whose statements can be cut short, by Ctrl-C or a time limit.

Many drivers block in C, where Python sees no signal. So each call runs on a thread of its own.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from operator import attrgetter
from typing import Any, Self, TypeVar

T = TypeVar("T")

# Python's database API has no call to cancel. These are the ones that drivers have added.
_CANCELS = ("_cursor.cancel", "_cursor.query_job.cancel", "_driver.cancel", "_driver.interrupt")
_CANCEL_SECONDS, _RETRY_SECONDS = 5.0, 0.2


class DriverError(Exception):
    """Whatever a driver raised, as its one argument."""


class TimedOut(DriverError):
    """A statement ran past its time limit.

    Its argument says whether the statement has been stopped.
    """


class Session:
    """A SQLAlchemy connection that can be cancelled.

    It is its own cursor, and runs one statement at a time.
    """

    def __init__(self, engine: Any, timeout_seconds: float | None) -> None:
        self._timeout_seconds, self._deadline = timeout_seconds, 0.0
        self._cursor: Any = None
        self._driver: Any = None
        self._running: Future[Any] | None = None
        self.connection = self.call(engine.connect, is_timed=False)
        self._driver = self.connection.connection.dbapi_connection

    def call(self, action: Callable[[], T], *, is_timed: bool = True, is_new: bool = True) -> T:
        """The time limit starts now, unless the action goes on with the last statement."""
        done: Future[T] = Future()

        def run() -> None:
            try:
                done.set_result(action())
            except Exception as error:
                done.set_exception(DriverError(getattr(error, "orig", None) or error))

        limit = self._timeout_seconds if is_timed else None
        if limit and is_new:
            self._deadline = time.monotonic() + limit
        self._running = done
        threading.Thread(target=run, name="joinable-statement", daemon=True).start()
        if not wait([done], limit and max(self._deadline - time.monotonic(), 0)).done:
            raise TimedOut(self.cancel())
        return done.result()

    def cursor(self) -> Self:
        return self

    def execute(self, query: str) -> None:
        def send() -> None:
            if self._cursor:
                self._cursor.close()
            self._cursor = self._driver.cursor()
            self._cursor.execute(query)

        self.call(send)

    def fetchmany(self, rows: int) -> list[Any]:
        return self.call(lambda: list(self._cursor.fetchmany(rows)), is_new=False)

    def fetchall(self) -> list[Any]:
        return self.call(lambda: list(self._cursor.fetchall()), is_new=False)

    def rollback(self) -> None:
        self.call(lambda: self.connection.dialect.do_rollback(self.connection.connection))

    def cancel(self) -> bool:
        """Stop the call in hand, and tell if it ended. One that is being sent takes two tries."""
        deadline = time.monotonic() + _CANCEL_SECONDS
        while True:
            was_asked = any(map(self._cancels_by, _CANCELS))
            if not self._running or wait([self._running], _RETRY_SECONDS).done:
                return True
            if not was_asked or time.monotonic() > deadline:
                return False

    def close(self) -> None:
        """A driver that is still blocked would block this too."""
        if not self._running or self._running.done():
            self.call(self.connection.close, is_timed=False)

    def _cancels_by(self, path: str) -> bool:
        with suppress(Exception):
            attrgetter(path)(self)()
            return True
        return False
