"""Answers slow requests in a second process, so that they hold up no search.

A thread would not do, since Python runs one at a time. The process has a thread for each request,
and they share whatever links one of them finds. It starts at the first request, and ends with us.
"""

import itertools
import json
import os
import socket
import struct
import subprocess
import sys
import threading
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue

from joinable_index.errors import JoinableError, Unavailable, error_for
from joinable_index.store import Store

# A message begins with its request's number and a word, and the rest is its body. The word is
# CANCEL or the reply's format on the way there, and ANSWER or ERROR on the way back.
FOR_CLIENT = "client"  # The format of JSON from which our client can write any dialect.
HEAD = struct.Struct("<Q32s")
CANCEL, ANSWER, ERROR = "cancel", "answer", "error"

_NICENESS = 10


def framed(number: int, word: str, body: bytes = b"") -> bytes:
    return HEAD.pack(number, word.encode()) + body


def unframed(message: bytes) -> tuple[int, str, bytes]:
    number, word = HEAD.unpack_from(message)
    return number, word.rstrip(b"\0").decode(), message[HEAD.size :]


class SlowLane:
    """Thread-safe. The roles of a process share one, as `store.companion(SlowLane)`."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock, self._numbers = store, threading.Lock(), itertools.count(1)
        self._process: _Process | None = None

    def ask(self, request: bytes, format: str = "json") -> "Future[bytes]":
        """The reply, or the request's error. Cancelling the future stops the work."""
        with self._lock:
            if not self._process or self._process.has_ended:
                self._process = _Process(self._store)
            process = self._process
        return process.ask(next(self._numbers), format, request)

    def close(self) -> None:
        with self._lock:
            if self._process:
                self._process.close()


class _Process:
    def __init__(self, store: Store) -> None:
        self.has_ended = False
        self._waiting: dict[int, Future[bytes]] = {}
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        ours, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-m", f"{__package__}.slow_process"]
            # In a session of its own it gets no Ctrl-C, and finishes what is under way.
            self._child = subprocess.Popen(
                command, stdin=theirs.fileno(), stdout=2, start_new_session=True
            )
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, self._child.pid, _NICENESS)
        self._connection = Connection(ours.detach())
        # The URL may hold a password, so it is no argument of the command.
        self._outbox.put(
            json.dumps([store.server.url, store.name, store.cache.budget_bytes]).encode()
        )
        self._threads = [
            threading.Thread(target=work, name="joinable-slow-lane", daemon=True)
            for work in (self._send, self._receive)
        ]
        for thread in self._threads:
            thread.start()

    def ask(self, number: int, format: str, request: bytes) -> "Future[bytes]":
        reply = self._waiting[number] = Future()

        def forget(done: "Future[bytes]") -> None:
            self._waiting.pop(number, None)
            if done.cancelled():
                self._outbox.put(framed(number, CANCEL))

        reply.add_done_callback(forget)
        self._outbox.put(framed(number, format, request))
        if self.has_ended:
            _settle(reply, _ended())
        return reply

    def close(self) -> None:
        self._child.kill()
        for thread in self._threads:
            thread.join()

    def _send(self) -> None:
        """On a thread of its own, since a large request must wait for the other side to read it."""
        with suppress(OSError):
            for message in iter(self._outbox.get, None):
                self._connection.send_bytes(message)

    def _receive(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                number, word, body = unframed(self._connection.recv_bytes())
                if reply := self._waiting.get(number):
                    _settle(reply, body if word == ANSWER else error_for(*json.loads(body)))
        self.has_ended = True
        self._outbox.put(None)
        self._child.wait()
        for reply in list(self._waiting.values()):
            _settle(reply, _ended())


def _settle(reply: "Future[bytes]", outcome: bytes | JoinableError) -> None:
    with suppress(InvalidStateError):
        if isinstance(outcome, bytes):
            reply.set_result(outcome)
        else:
            reply.set_exception(outcome)


def _ended() -> Unavailable:
    return Unavailable(
        "The process that answers slow requests has ended, perhaps for lack of memory. Ask again."
    )
