"""The process behind `slow_lane`. It ends when the socket on its standard input is closed."""

import gc
import json
import logging
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection

from joinable_index.errors import JoinableError
from joinable_index.kafka.messages import encoded
from joinable_index.store import Server, Store
from joinable_query.cancellation import Cancelled, checking, checkpoint
from joinable_query.output.formats import written
from joinable_query.relationships.link import with_plans
from joinable_query.requests.messages import request_in
from joinable_query.worker.slow_lane import ANSWER, CANCEL, ERROR, FOR_CLIENT, framed, unframed

logger = logging.getLogger(__name__)

_THREADS = 64
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # Inference makes many objects and few cycles.


class Answering:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._sending, self._opening = (
            connection,
            threading.Lock(),
            threading.Lock(),
        )
        self._url, self._name, self._cache_bytes = json.loads(connection.recv_bytes())
        self._store: Store | None = None
        self._wanted: set[int] = set()

    def run(self) -> None:
        threads = ThreadPoolExecutor(_THREADS)
        while True:
            number, word, body = unframed(self._connection.recv_bytes())
            if word == CANCEL:
                self._wanted.discard(number)
            else:
                self._wanted.add(number)
                threads.submit(self._reply, number, word, body)

    def _reply(self, number: int, format: str, request: bytes) -> None:
        def check() -> None:
            if number not in self._wanted:
                raise Cancelled

        try:
            with checking(check):
                word, body = ANSWER, self._answer(request, format)
        except Cancelled:
            return
        except JoinableError as error:
            word, body = ERROR, json.dumps([error.code, str(error)]).encode()
        except Exception:  # One request must not end the service for all the others.
            logger.exception("A request failed.")
            word, body = ERROR, b'["error", "The request failed. See the log."]'
        self._wanted.discard(number)
        with self._sending:
            self._connection.send_bytes(framed(number, word, body))

    def _answer(self, request: bytes, format: str) -> bytes:
        checkpoint()
        reply = request_in(request).answer(self._opened())
        checkpoint()
        if format == FOR_CLIENT:
            with with_plans("client"):
                return encoded(reply.to_dict())
        if format == "json":
            return encoded(reply.to_dict())
        return written(reply, format).encode(errors="replace")

    def _opened(self) -> Store:
        """Redis may be away at the first request, and back at the next."""
        with self._opening:
            self._store = self._store or Store.open(
                Server(self._url), self._name, create=False, cache_bytes=self._cache_bytes
            )
            return self._store


if __name__ == "__main__":
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with suppress(EOFError, OSError):
        Answering(Connection(0)).run()
    os._exit(0)  # Nobody is left to wait for the threads.
