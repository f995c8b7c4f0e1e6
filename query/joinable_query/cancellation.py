"""Checkpoints in long work, at which a thread finds out that nobody waits for it any more."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Cancelled(Exception):
    """Unwinds work whose answer is no longer wanted."""


class _Checks(threading.local):
    current: tuple[Callable[[], None], ...] = ()


_checks = _Checks()


def checkpoint() -> None:
    for check in _checks.current:
        check()


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Call this at each of the thread's checkpoints. It may raise `Cancelled`."""
    before = _checks.current
    _checks.current = (*before, check)
    try:
        yield
    finally:
        _checks.current = before


@contextmanager
def holding(lock: threading.Lock) -> Iterator[None]:
    """Hold a lock, with a wait that can be cancelled."""
    while not lock.acquire(timeout=0.05):
        checkpoint()
    try:
        yield
    finally:
        lock.release()
