"""Child processes that answer requests: `ChildProcess` on our side, and `serve` on theirs.

Unlike those of `multiprocessing`, they do not run the caller's main module again, are sent bytes
and never a pickle, and end as soon as the socket to their parent is closed.
"""

import gc
import itertools
import json
import logging
import os
import socket
import struct
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import NoReturn

from joinable_index.errors import JoinableError, Unavailable, error_for

# From a request's word and body, and a test of whether anybody still waits, to the reply.
Answer = Callable[[str, bytes, Callable[[], bool]], bytes]

logger = logging.getLogger(__name__)

# A message begins with its request's number and a word, and the rest is its body.
_HEAD = struct.Struct("<Q32s")
_CANCEL, _ANSWER, _ERROR = "cancel", "answer", "error"
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # Their work makes many objects and few cycles.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ChildProcess:
    """Runs a module that calls `serve`. Thread-safe.

    `settings` may hold a password, so they are the first message and no argument of the command.
    """

    def __init__(self, module: str, settings: bytes, niceness: int = 0) -> None:
        self.has_ended = False
        self._numbers, self._waiting = itertools.count(1), dict[int, Future[bytes]]()
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        ours, theirs = socket.socketpair()
        with ours, theirs:
            # In a session of its own it gets no Ctrl-C, and finishes what is under way.
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", module],
                stdin=theirs.fileno(),
                stdout=2,
                start_new_session=True,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # It is meant for one core.
            )
            self._connection = Connection(ours.detach())
        if niceness:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self._child.pid, niceness)
        self._outbox.put(settings)
        self._threads = [
            threading.Thread(target=work, name="joinable-child", daemon=True)
            for work in (self._send, self._receive)
        ]
        for thread in self._threads:
            thread.start()

    def ask(self, word: str, body: bytes) -> "Future[bytes]":
        """The reply, or the request's error. Cancelling the future stops the work."""
        number = next(self._numbers)
        reply = self._waiting[number] = Future()

        def forget(done: "Future[bytes]") -> None:
            self._waiting.pop(number, None)
            if done.cancelled():
                self._outbox.put(_framed(number, _CANCEL))

        reply.add_done_callback(forget)
        self._outbox.put(_framed(number, word, body))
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
                number, word, body = _unframed(self._connection.recv_bytes())
                if reply := self._waiting.get(number):
                    _settle(reply, body if word == _ANSWER else error_for(*json.loads(body)))
        self.has_ended = True
        self._outbox.put(None)
        self._child.wait()
        for reply in list(self._waiting.values()):
            _settle(reply, _ended())


def serve(
    start: Callable[[bytes], Answer], threads: int, idle_seconds: float | None = None
) -> NoReturn:
    """Answer the parent's requests until it is gone, or has asked nothing for so long.

    `start` is given the settings.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    connection, sending, wanted = Connection(0), threading.Lock(), set[int]()

    def reply(number: int, word: str, body: bytes) -> None:
        try:
            word, body = _ANSWER, answer(word, body, lambda: number in wanted)
        except JoinableError as error:
            word, body = _ERROR, json.dumps([error.code, str(error)]).encode()
        except Exception:  # One request must not end the service for all the others.
            if number in wanted:
                logger.exception("A request failed.")
            word, body = _ERROR, b'["error", "The request failed. See the log."]'
        wanted.discard(number)
        with sending:
            connection.send_bytes(_framed(number, word, body))

    with suppress(EOFError, OSError):
        answer, workers = start(connection.recv_bytes()), ThreadPoolExecutor(threads)
        while (has_message := connection.poll(idle_seconds)) or wanted:
            if not has_message:
                continue
            number, word, body = _unframed(connection.recv_bytes())
            if word == _CANCEL:
                wanted.discard(number)
            else:
                wanted.add(number)
                workers.submit(reply, number, word, body)
    os._exit(0)  # Nobody is left to wait for the threads.


def _framed(number: int, word: str, body: bytes = b"") -> bytes:
    return _HEAD.pack(number, word.encode()) + body


def _unframed(message: bytes) -> tuple[int, str, bytes]:
    number, word = _HEAD.unpack_from(message)
    return number, word.rstrip(b"\0").decode(), message[_HEAD.size :]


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
