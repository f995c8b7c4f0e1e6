"""Finds the links of many parts, on every core where that pays for starting processes."""

import json
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress

from joinable_index.processes import ChildProcess, cores
from joinable_index.store import Store
from joinable_query.cancellation import checking, checkpoint
from joinable_query.relationships.part_links import PartFinder, PartInputs, PartLinks
from joinable_query.relationships.store_process import started_on

# Fewer are compared in the time that a process takes to start.
COLUMNS_PER_PROCESS = 2_500

# This process works out each part's inputs, and could not keep more busy.
_MOST_PROCESSES = 8
# A process has its next part at hand, and enough small ones to last between two checkpoints.
_PARTS_AT_HAND, _COLUMNS_AT_HAND = 2, 1_000
_WAIT_SECONDS = 0.05


class _Dealer:
    """Hands the first of the `waiting` parts to the processes that have room for one."""

    def __init__(
        self,
        processes: list[ChildProcess],
        columns: Mapping[str, int],
        inputs_of: Callable[[str], PartInputs],
        least: float,
    ) -> None:
        self._processes, self._columns = processes, columns
        self.waiting = deque(sorted(columns, key=lambda part: (-columns[part], part)))
        self._inputs_of, self._least = inputs_of, least
        self.handed: dict[Future[bytes], tuple[ChildProcess, PartInputs]] = {}
        self._has_room, self._is_dealing = True, False

    def deal(self) -> None:
        """It runs at every checkpoint, even at its own, and so returns at once if it can."""
        if self._is_dealing or not self._has_room:
            return
        self._is_dealing, self._has_room = True, False
        loads: dict[ChildProcess, list[int]] = {process: [] for process in self._processes}
        for reply, (process, inputs) in self.handed.items():
            if not reply.done():
                loads[process].append(self._columns[inputs.part])
        while free := [process for process, load in loads.items() if self._can_take(process, load)]:
            process = min(free, key=lambda one: sum(loads[one]))
            inputs = self._inputs_of(self.waiting.popleft())
            reply = process.ask("links", json.dumps([inputs.to_dict(), self._least]).encode())
            self.handed[reply] = process, inputs
            reply.add_done_callback(self._make_room)
            loads[process].append(self._columns[inputs.part])
        self._is_dealing = False

    def _can_take(self, process: ChildProcess, load: list[int]) -> bool:
        """It never has more parts than are left, so that the last go to whoever is free first."""
        wants_more = len(load) < _PARTS_AT_HAND or sum(load) < _COLUMNS_AT_HAND
        return wants_more and len(load) < len(self.waiting) and not process.has_ended

    def _make_room(self, _: "Future[bytes]") -> None:
        self._has_room = True


class PartPool:
    """Use it as a store's companion. Its processes end with the store, or when they are idle."""

    def __init__(self, store: Store) -> None:
        self._store, self._finder = store, store.companion(PartFinder)
        self._lock, self._processes = threading.Lock(), list[ChildProcess]()

    def found(
        self, columns: Mapping[str, int], inputs_of: Callable[[str], PartInputs], least: float
    ) -> Generator[tuple[str, PartLinks], None, None]:
        """The links of the parts that have so many `columns`, as they are found.

        The largest come first, so that all processes end at about the same time. This one works
        too, and deals at its checkpoints. It also takes any part that another has failed at.
        """
        worth = sum(columns.values()) // COLUMNS_PER_PROCESS
        processes = self._started(min(cores(), _MOST_PROCESSES, len(columns), worth) - 1)
        dealer, memos = _Dealer(processes, columns, inputs_of, least), self._finder.memos(least)
        waiting, retried = dealer.waiting, deque[str]()
        try:
            while waiting or retried or dealer.handed:
                checkpoint()
                if waiting or retried:
                    part = (waiting or retried).popleft()
                    dealer.deal()
                    inputs = inputs_of(part)
                    with checking(dealer.deal):
                        links = self._finder.links(inputs, least)
                    if links:
                        yield part, links
                    else:
                        retried.append(part)
                        time.sleep(0 if waiting else _WAIT_SECONDS / len(retried))
                else:
                    wait(dealer.handed, _WAIT_SECONDS, FIRST_COMPLETED)
                for reply in [one for one in dealer.handed if one.done()]:
                    _, inputs = dealer.handed.pop(reply)
                    data = b"" if reply.exception() else reply.result()
                    if links := memos.decoded(inputs.part, inputs.digest, data):
                        yield inputs.part, links
                    else:
                        retried.append(inputs.part)
        finally:
            for reply in dealer.handed:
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
