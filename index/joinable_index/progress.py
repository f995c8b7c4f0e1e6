"""How long work says what it is doing, and how far it has got, to whoever is watching.

Nobody watches a library's calls or a server's threads, and a task then costs next to nothing.
"""

import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

Item = TypeVar("Item")


@dataclass(eq=False)
class Task:
    """The work sets these fields as it goes. With no `unit`, only its share of `total` is shown."""

    title: str
    unit: str = ""
    total: float | None = None
    done: float = 0
    started: float = field(default_factory=time.monotonic)


_open_tasks: ContextVar[list[Task] | None] = ContextVar("open_tasks", default=None)


@contextmanager
def watching(tasks: list[Task]) -> Iterator[None]:
    """Keep in this list the tasks that this thread has under way, the newest last."""
    token = _open_tasks.set(tasks)
    try:
        yield
    finally:
        _open_tasks.reset(token)


@contextmanager
def task(title: str, unit: str = "", total: float | None = None) -> Iterator[Task]:
    own = Task(title, unit, total)
    if (tasks := _open_tasks.get()) is None:
        tasks = []
    tasks.append(own)
    try:
        yield own
    finally:
        tasks.remove(own)


def counted(
    items: Iterable[Item], title: str, unit: str, total: int | None = None
) -> Iterator[Item]:
    """The items, as a task that counts each once the next is asked for."""
    with task(title, unit, len(items) if isinstance(items, Sized) else total) as own:
        for item in items:
            yield item
            own.done += 1


def idle() -> AbstractContextManager[Task]:
    """For a wait on a person or on changes. It is no work, so it hides the tasks around it."""
    return task("")
