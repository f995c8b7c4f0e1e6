"""One loopback address in front of a local server, as a load balancer or a DNS name would be."""

import socket
import threading
from contextlib import suppress
from typing import Self

from joinable.local.process import LOOPBACK

_CHUNK_BYTES = 2**18


class LocalProxy:
    """New connections lead to `target_port`, which may change. Open ones stay where they are."""

    def __init__(self, target_port: int) -> None:
        self.target_port = target_port
        self._listener = socket.create_server((LOOPBACK, 0), backlog=256)
        self.port: int = self._listener.getsockname()[1]
        self._open: set[socket.socket] = set()

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        _hang_up(self._listener)
        self._listener.close()
        self.cut()

    def cut(self) -> None:
        """End every open connection."""
        for end in self._open.copy():
            _hang_up(end)

    def _accept(self) -> None:
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        target = LOOPBACK, self.target_port
        with suppress(OSError), client, socket.create_connection(target) as server:
            self._open.add(client)
            replies = threading.Thread(target=_copy, args=[server, client], daemon=True)
            replies.start()
            _copy(client, server)
            replies.join()
            self._open.discard(client)


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(_CHUNK_BYTES):
            sink.sendall(data)
    _hang_up(sink)


def _hang_up(end: socket.socket) -> None:
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
