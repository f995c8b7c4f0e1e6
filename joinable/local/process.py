"""A server that runs as a child process and ends with its parent."""

import os
import signal
import socket
import subprocess
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Self

from joinable_index.errors import Unavailable

LOOPBACK = "127.0.0.1"

_START_SECONDS = 120
_STOP_SECONDS = 30
# Its input ends when the parent dies, even by SIGKILL, which no exit hook would see.
_WATCHDOG = 'read -r line; kill -9 "$0"'


def free_port() -> int:
    """A loopback port for a server that is about to start.

    A closed connection is left on it, in TIME_WAIT. For a minute Linux then gives the port to
    no one who asks for any port, while a server that names it can listen there.
    """
    with socket.create_server((LOOPBACK, 0)) as listener:
        port: int = listener.getsockname()[1]
        with socket.create_connection((LOOPBACK, port)):
            listener.accept()[0].close()
    return port


def last_lines(text: str, count: int = 5) -> str:
    """The end of a program's output, where it says why it failed."""
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("\tat ")]
    return "\n".join(lines[-count:])


class ServerProcess(ABC):
    """Keeps its files in `folder`, and can be stopped or killed and started again on `port`."""

    title: str
    stop_signal = signal.SIGTERM
    user: str | None = None

    def __init__(self, folder: str | os.PathLike[str], port: int | None) -> None:
        self.folder = Path(folder).resolve()
        self.log = self.folder / "server.log"
        self.port = port or free_port()
        self._children: tuple[subprocess.Popen[bytes], subprocess.Popen[bytes]] | None = None

    @abstractmethod
    def _prepare(self) -> list[str]:
        """Write what the server needs into the folder, and return its command."""

    @abstractmethod
    def _ready(self) -> bool:
        """Whether the server takes requests."""

    @property
    def pid(self) -> int | None:
        """The server's process id, while it runs."""
        if self._children and self._children[0].poll() is None:
            return self._children[0].pid
        return None

    def start(self) -> Self:
        """Start the server unless it runs, and wait until it takes requests."""
        if self.pid:
            return self
        self.kill()
        self._require_port()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._spawn(self._prepare())
            self._await_ready()
        except BaseException as error:
            self.kill()
            if isinstance(error, OSError):
                raise Unavailable(f"{self.title} cannot start: {error}.") from error
            raise
        return self

    def stop(self) -> None:
        """Let the server shut down cleanly, and wait for it."""
        self._end(patience_seconds=_STOP_SECONDS)

    def kill(self) -> None:
        """End the server with SIGKILL, as a crash would."""
        self._end(patience_seconds=0)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _require_port(self) -> None:
        try:
            socket.create_server((LOOPBACK, self.port)).close()
        except (OSError, OverflowError) as error:
            raise Unavailable(
                f"{self.title} cannot listen on port {self.port}: {error}. "
                "Stop what uses that port, or choose another."
            ) from None

    def _spawn(self, command: list[str]) -> None:
        # In sessions of their own they miss a terminal's Ctrl-C, so clients can stop first.
        with self.log.open("wb") as log:
            server = subprocess.Popen(
                command, cwd=self.folder, env=self._environment(), start_new_session=True,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, user=self.user,
            )  # fmt: skip
        watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, str(server.pid)], start_new_session=True,
            stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
        )  # fmt: skip
        self._children = server, watchdog

    def _run(self, command: list[str]) -> None:
        """Run one of the server's tools to its end."""
        done = subprocess.run(
            command, cwd=self.folder, env=self._environment(), user=self.user,
            capture_output=True, text=True, errors="replace",
        )  # fmt: skip
        if done.returncode:
            reason = last_lines(done.stdout + done.stderr)
            raise Unavailable(f"{self.title} could not prepare {self.folder}. It said:\n{reason}")

    def _environment(self) -> dict[str, str]:
        return dict(os.environ)

    def _await_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not self._ready():
            if not self.pid or time.monotonic() > deadline:
                ending = last_lines(self.log.read_text(errors="replace"))
                raise Unavailable(f"{self.title} did not start. {self.log} ends:\n{ending}")
            time.sleep(0.02)

    def _end(self, patience_seconds: float) -> None:
        if not self._children:
            return
        (server, watchdog), self._children = self._children, None
        try:
            if patience_seconds:
                server.send_signal(self.stop_signal)
                server.wait(patience_seconds)
        except subprocess.TimeoutExpired:
            pass
        finally:
            server.kill()
            watchdog.kill()
            watchdog.communicate()
            server.wait()
