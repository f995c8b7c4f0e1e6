"""Finds the links of many parts, on every core where that pays for starting processes."""

import json
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import NamedTuple

from joinable_index.processes import ChildProcess, cores
from joinable_index.store import Store
from joinable_query.cancellation import checkpoint
from joinable_query.relationships.part_links import PartFinder, PartInputs, PartLinks
from joinable_query.relationships.store_process import started_on

# Fewer are compared in the time that a process takes to start.
COLUMNS_PER_PROCESS = 1_500

_PARTS_PER_PROCESS = 3  # It has more to go on with while this process is busy with a part.
_WAIT_SECONDS = 0.05


class _Handed(NamedTuple):
    inputs: PartInputs
    process: ChildProcess


class PartPool:
    """Use it as a store's companion. Its processes end with the store, or when they are idle."""

    def __init__(self, store: Store) -> None:
        self._store, self._finder = store, store.companion(PartFinder)
        self._lock, self._processes = threading.Lock(), list[ChildProcess]()

    def found(
        self, columns: Mapping[str, int], inputs_of: Callable[[str], PartInputs], least: float
    ) -> Generator[tuple[str, PartLinks], None, None]:
        """The links of the parts that have so many `columns`, as they are found.

        Other processes get the largest parts and this one takes the smallest, so that all end at
        about the same time. It also takes a part that another has failed at.
        """
        waiting, left = deque(sorted(columns, key=lambda p: (columns[p], p))), sum(columns.values())
        processes = self._started(min(cores(), len(waiting), left // COLUMNS_PER_PROCESS) - 1)
        handed: dict[Future[bytes], _Handed] = {}
        retried, memos = deque[str](), self._finder.memos(least)

        def has_room(process: ChildProcess, part: str) -> bool:
            """Whether it can take a part, without getting more than its share of what is left."""
            own = [columns[x.inputs.part] for x in handed.values() if x.process is process]
            rest = (left - columns[part]) / len(processes)
            is_free = len(own) < _PARTS_PER_PROCESS and not process.has_ended
            return is_free and sum(own) < rest

        try:
            while waiting or retried or handed:
                checkpoint()
                for process in processes * _PARTS_PER_PROCESS:
                    if waiting and has_room(process, waiting[-1]):
                        inputs = inputs_of(waiting.pop())
                        left -= columns[inputs.part]
                        request = json.dumps([inputs.to_dict(), least]).encode()
                        handed[process.ask("links", request)] = _Handed(inputs, process)
                if waiting or retried:
                    left -= columns[waiting[0]] if waiting else 0
                    part = (waiting or retried).popleft()
                    if links := self._finder.links(inputs_of(part), least):
                        yield part, links
                    else:
                        retried.append(part)
                        time.sleep(0 if waiting else _WAIT_SECONDS / len(retried))
                else:
                    wait(handed, _WAIT_SECONDS, FIRST_COMPLETED)
                for reply in [one for one in handed if one.done()]:
                    inputs, data = handed.pop(reply).inputs, reply.exception() or reply.result()
                    if isinstance(data, bytes) and (
                        links := memos.decoded(inputs.part, inputs.digest, data)
                    ):
                        yield inputs.part, links
                    else:
                        retried.append(inputs.part)
        finally:
            for reply in handed:
                reply.cancel()

    def close(self) -> None:
        with self._lock:
            for process in self._processes:
                process.close()

    def _started(self, count: int) -> list[ChildProcess]:
        with self._lock:
            self._processes = [process for process in self._processes if not process.has_ended]
            with suppress(OSError):
                while len(self._processes) < count:
                    self._processes.append(started_on(self._store, PartFinder.__module__))
            return self._processes[: max(count, 0)]
