"""Reading files on all cores, a little ahead of whoever takes them in order."""

import os
import subprocess
import sys
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

from joinable_ingest.sync import reader as program
from joinable_ingest.sync.reader import Outcome, Reader

LEAST_BYTES = 2**23  # Less is read in the time that a process takes to start.

_BATCH_BYTES = 2**20
_BATCH_FILES = 100
_AHEAD_BYTES_A_JOB = 2**25
_AHEAD_BATCHES_A_JOB = 32


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def read_all(
    reader: Reader, files: Sequence[tuple[Path, int]], jobs: int
) -> Generator[Outcome, None, None]:
    """What each file holds, in order. A file comes with its size in bytes."""
    batches = deque(_batches(files))
    if min(jobs, len(batches)) < 2 or sum(size for _, size in files) < LEAST_BYTES:
        yield from (reader.read(file) for file, _ in files)
        return
    jobs = min(jobs, len(batches))
    started: deque[tuple[list[Path], int, Future[bytes | None]]] = deque()

    def has_room(size: int) -> bool:
        ahead = size + sum(size for _, size, _ in started)
        return len(started) < jobs * _AHEAD_BATCHES_A_JOB and ahead < jobs * _AHEAD_BYTES_A_JOB

    with _Processes(jobs) as processes:
        while batches or started:
            while batches and (len(started) < jobs or has_room(batches[0][1])):
                batch, size = batches.popleft()
                started.append((batch, size, processes.ask(reader.request(batch))))
            batch, _, reply = started.popleft()
            # Where a process failed, reading here gives the tables or the right error.
            yield from (
                reader.outcomes(data) if (data := reply.result()) else map(reader.read, batch)
            )


def _batches(files: Sequence[tuple[Path, int]]) -> Iterator[tuple[list[Path], int]]:
    batch, total = list[Path](), 0
    for file, size in files:
        if batch and (total + size > _BATCH_BYTES or len(batch) == _BATCH_FILES):
            yield batch, total
            batch, total = [], 0
        batch.append(file)
        total += size
    if batch:
        yield batch, total


class _Processes:
    """Unlike `multiprocessing`, these neither run the caller's main module again nor outlive it."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count, "joinable-reader")
        self._all = [_start() for _ in range(count)]
        self._idle: SimpleQueue[subprocess.Popen[bytes] | None] = SimpleQueue()
        for process in self._all:
            self._idle.put(process)

    def ask(self, request: bytes) -> Future[bytes | None]:
        return self._threads.submit(self._exchange, request)

    def _exchange(self, request: bytes) -> bytes | None:
        if process := self._idle.get():
            try:
                program.send(process.stdin, request)
                reply = program.receive(process.stdout)
            except (OSError, EOFError):
                process = None
        self._idle.put(process)
        return reply if process else None

    def __enter__(self) -> "_Processes":
        return self

    def __exit__(self, *error: object) -> None:
        processes = list(filter(None, self._all))
        for process in processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in processes:
            with suppress(OSError), process:
                pass


def _start() -> subprocess.Popen[bytes] | None:
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", program.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    except OSError:
        return None
