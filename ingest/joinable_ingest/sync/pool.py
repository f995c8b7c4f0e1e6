"""Reading files on all cores, a little ahead of whoever takes them in order."""

import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from queue import SimpleQueue

from joinable_ingest.sources.files import LocalFile
from joinable_ingest.sources.source import Item
from joinable_ingest.sync import reader as program
from joinable_ingest.sync.allocator import SHARED_HEAP
from joinable_ingest.sync.reader import Outcome, Reader

LEAST_BYTES = 2**23  # Less is read in the time that a process takes to start.

REMOTE_THREADS = 8

_LARGE_BYTES, _LARGE_SHARE = 2**24, 0.25
_SMALL_OBJECT_BYTES = 2**21
_BATCH_BYTES = 2**20
_BATCH_FILES = 100
_AHEAD_BYTES_A_JOB = 2**25
_AHEAD_BATCHES_A_JOB = 32


def read_all(reader: Reader, items: Sequence[Item], jobs: int) -> Generator[Outcome, None, None]:
    """What each item holds, in order."""
    for way, alike in groupby(items, _way_to_read):
        yield from way(reader, list(alike), jobs)


def _way_to_read(item: Item) -> Callable[[Reader, list[Item], int], Iterator[Outcome]]:
    if isinstance(item, LocalFile):
        return _in_processes
    return (
        _in_threads if item.is_remote_file and item.size_bytes < _SMALL_OBJECT_BYTES else _in_turn
    )


def _in_turn(reader: Reader, items: list[Item], jobs: int) -> Iterator[Outcome]:
    return map(reader.read, items)


def _in_threads(reader: Reader, items: list[Item], jobs: int) -> Iterator[Outcome]:
    """A small object's time goes on waiting for the store."""
    with ThreadPoolExecutor(REMOTE_THREADS, "joinable-fetch") as threads:
        started: deque[Future[Outcome]] = deque()
        for item in items:
            started.append(threads.submit(reader.read, item))
            if len(started) > REMOTE_THREADS:
                yield started.popleft().result()
        yield from (outcome.result() for outcome in started)


def _in_processes(reader: Reader, files: list[Item], jobs: int) -> Iterator[Outcome]:
    """A file that is much of the whole is read here by threads, while processes read the others."""
    total = sum(file.size_bytes for file in files)
    most = max(_LARGE_BYTES, total * _LARGE_SHARE)
    small = [file for file in files if file.size_bytes <= most]
    batches, small_bytes = deque(_batches(small)), sum(file.size_bytes for file in small)
    has_large = len(small) < len(files)
    count = min(jobs - has_large, len(batches))
    if count + has_large < 2 or small_bytes < LEAST_BYTES:
        yield from map(reader.read, files)
        return
    started: deque[_Batch] = deque()
    # What comes back as signatures is small, and may pile up while a large file is read.
    room = count * _AHEAD_BYTES_A_JOB + (total - small_bytes) * bool(
        reader.dialect.signing.definition
    )
    ready: deque[Outcome] = deque()

    def has_room(size: int) -> bool:
        ahead = size + sum(batch.size_bytes for batch in started)
        return len(started) < count * _AHEAD_BATCHES_A_JOB and ahead < room

    with _Processes(count) as processes:
        for file in files:
            while batches and (len(started) < count or has_room(batches[0][1])):
                batch, size = batches.popleft()
                started.append(_Batch(batch, size, processes.ask(reader.request(batch))))
            if file.size_bytes > most:
                yield reader.read(file)
                continue
            if not ready:
                if count < jobs:
                    _read_while_waiting(reader, started)
                ready += started.popleft().outcomes(reader)
            yield ready.popleft()


@dataclass(slots=True)
class _Batch:
    """Some files that a process has been asked for."""

    files: list[Item]
    size_bytes: int
    reply: Future[bytes | None]
    read_here: list[Outcome] | None = None

    def outcomes(self, reader: Reader) -> Iterable[Outcome]:
        if self.read_here:
            return self.read_here
        # Where a process failed, reading here gives the tables or the right error.
        data = self.reply.result()
        return reader.outcomes(data) if data else map(reader.read, self.files)


def _read_while_waiting(reader: Reader, started: Sequence[_Batch]) -> None:
    """Until the first batch is back, a core that no process uses takes those not yet begun."""
    for batch in started:
        if not started[0].reply.done() and not batch.read_here and batch.reply.cancel():
            batch.read_here = list(map(reader.read, batch.files))


def _batches(files: Sequence[Item]) -> Iterator[tuple[list[Item], int]]:
    batch, total = list[Item](), 0
    for file in files:
        if batch and (total + file.size_bytes > _BATCH_BYTES or len(batch) == _BATCH_FILES):
            yield batch, total
            batch, total = [], 0
        batch.append(file)
        total += file.size_bytes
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
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", **SHARED_HEAP},
        )
    except OSError:
        return None
