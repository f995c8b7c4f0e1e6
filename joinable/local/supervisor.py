"""The process that stops an embedded server once all its users have died.

It runs as a bare script, so that it starts at once: import only the standard library here.
"""

import os
import select
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

if sys.platform != "win32":
    import fcntl

_WATCH_SECONDS = 0.25
_POLL_SECONDS = 0.002


class FileLock:
    """An `flock`. The system frees it when its holders die, so it is never stale."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor

    @classmethod
    def at(cls, path: os.PathLike[str]) -> Self:
        return cls(os.open(path, os.O_RDWR | os.O_CREAT, 0o666))

    def take(self, *, shared: bool = False, wait: bool = True) -> bool:
        mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        try:
            fcntl.flock(self.descriptor, mode if wait else mode | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def release(self) -> None:
        fcntl.flock(self.descriptor, fcntl.LOCK_UN)

    @contextmanager
    def held(self) -> Iterator[None]:
        self.take()
        try:
            yield
        finally:
            self.release()

    def free(self, *, shared: bool = False) -> bool:
        """Whether it could be taken now. Shared looks do not disturb one another."""
        if taken := self.take(shared=shared, wait=False):
            self.release()
        return taken

    def await_free(self, seconds: float) -> bool:
        """Wait until its exclusive holder is gone."""
        deadline = time.monotonic() + seconds
        while not (free := self.free(shared=True)) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        return free

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self.descriptor)


def ask(address: str | tuple[str, int], command: bytes) -> bytes:
    """A server's short reply to one command; empty if it gives none."""
    family = socket.AF_UNIX if isinstance(address, str) else socket.AF_INET
    with suppress(OSError), socket.socket(family) as connection:
        connection.settimeout(5)
        connection.connect(address)
        connection.sendall(command + b"\r\n")
        return connection.recv(4096)
    return b""


def shut_down(address: str, server: FileLock, seconds: float) -> bool:
    """Have the server flush its file and exit. The caller holds the start lock."""
    deadline = time.monotonic() + seconds
    while not server.free(shared=True):
        if time.monotonic() > deadline:
            return False
        ask(address, b"SHUTDOWN")
        server.await_free(_WATCH_SECONDS)
    with suppress(OSError):
        os.unlink(address)  # noqa: PTH108
    with suppress(OSError):
        os.rmdir(os.path.dirname(address))  # noqa: PTH106, PTH120
    return True


def supervise(address: str, start: FileLock, users: FileLock, server: FileLock) -> None:
    """Live as long as the server does, and stop it when no user is left."""
    while not server.free(shared=True):
        if start.take(wait=False):
            if users.free():
                shut_down(address, server, _WATCH_SECONDS)
            start.release()
        _rest(address, server)


def _rest(address: str, server: FileLock) -> None:
    """Pause, but wake as the server exits, since the last user waits for this process too."""
    with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_WATCH_SECONDS)
        connection.connect(address)
        if not select.select([connection], [], [], _WATCH_SECONDS)[0]:
            return
    server.await_free(_WATCH_SECONDS)


if __name__ == "__main__":
    supervise(sys.argv[1], *(FileLock(int(descriptor)) for descriptor in sys.argv[2:]))
