"""A child process that works on its parent's index, and stops a request that is cancelled."""

import json
import threading
from collections.abc import Callable
from functools import cache
from typing import NoReturn

from joinable_index.processes import Answer, ChildProcess, serve
from joinable_index.store import Server, Store
from joinable_query.cancellation import Cancelled, checking, checkpoint


def started_on(store: Store, module: str, niceness: int = 0) -> ChildProcess:
    """Run a module that calls `serve_store`."""
    settings = json.dumps([store.server.url, store.name, store.cache.budget_bytes])
    return ChildProcess(module, settings.encode(), niceness)


def serve_store(
    answer: Callable[[Store, str, bytes], bytes], threads: int, idle_seconds: float | None = None
) -> NoReturn:
    def start(settings: bytes) -> Answer:
        (url, name, cache_bytes), opening = json.loads(settings), threading.Lock()

        @cache  # It keeps no failure, and Redis may be away at the first request.
        def opened() -> Store:
            return Store.open(Server(url), name, create=False, cache_bytes=cache_bytes)

        def answer_while_wanted(word: str, body: bytes, is_wanted: Callable[[], bool]) -> bytes:
            def check() -> None:
                if not is_wanted():
                    raise Cancelled

            with checking(check):
                checkpoint()
                with opening:
                    store = opened()
                return answer(store, word, body)

        return answer_while_wanted

    serve(start, threads, idle_seconds)
