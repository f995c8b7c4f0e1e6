"""The HTTP server, as a role beside the others."""

import socket
import threading
import time

import uvicorn

from joinable.web.access import Access
from joinable.web.app import make_app
from joinable.web.backend import Backend
from joinable_index.errors import Unavailable

_DRAIN_SECONDS = 15
_CONNECTIONS = 2_000


class WebServer(uvicorn.Server):
    """It takes its port when it is made, so that a busy port is an error before work begins."""

    def __init__(self, backend: Backend, access: Access, *, api: bool = True) -> None:
        super().__init__(
            uvicorn.Config(
                make_app(backend, access, api=api),
                lifespan="off",
                ws="none",
                log_config=None,
                log_level="warning",
                access_log=False,
                server_header=False,
                proxy_headers=False,
                limit_concurrency=_CONNECTIONS,
                timeout_graceful_shutdown=_DRAIN_SECONDS,
            )
        )
        self.ready = threading.Event()
        self.last_beat = time.monotonic()
        host = access.host.strip("[]")
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._socket = socket.create_server((host, access.port), family=family)
        except OSError as error:
            raise Unavailable(
                f"Cannot listen on {host} port {access.port}: {error.strerror}. "
                "Choose another with --host or --port."
            ) from None
        # Accepted sockets inherit this; without it a reply's body waits 40 ms for its header.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}"

    def run(self, stop: threading.Event) -> None:  # type: ignore[override]
        self._stop = stop
        with self._socket:
            super().run([self._socket])

    async def on_tick(self, counter: int) -> bool:
        self.last_beat = time.monotonic()
        stopping = await super().on_tick(counter) or self._stop.is_set()
        (self.ready.clear if stopping else self.ready.set)()
        return stopping
