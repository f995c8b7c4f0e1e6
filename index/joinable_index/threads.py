"""Starting a thread from the main one, which a signal may interrupt at any moment."""

import threading
from collections.abc import Callable


def started(work: Callable[[], object], name: str) -> threading.Thread:
    """A running thread. If this raises, the work is not done, and there is nothing to wait for.

    SIGTERM and Ctrl-C raise inside `Thread.start`, which leaves a thread that cannot be joined
    and yet may run, after what it works on has been closed.
    """
    deciding, is_wanted = threading.Lock(), False

    def run() -> None:
        with deciding:
            if not is_wanted:
                return
        work()

    with deciding:
        (thread := threading.Thread(target=run, name=name)).start()
        is_wanted = True
    return thread
