"""Keeps Python's garbage collector from going through the whole heap in the middle of a search."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many objects, which all live until its end and are garbage after it.

    The collector would take them for long-lived, and so go through all that the process holds
    every few searches. The thread that pauses it resumes it, even if others are still at work, so
    searches that overlap cannot keep it off.
    """
    if pauses := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if pauses:
            gc.enable()
