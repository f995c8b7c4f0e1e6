"""The server behind an index in a folder, shared by every process that opens the folder.

Four file locks say who is alive, so no process id is ever trusted:

- `users.lock` is shared by all who have the folder open.
- `server.lock` is held by the server itself, so there is never a second one.
- `supervisor.lock` is held by the process that stops the server if every user is killed.
- `start.lock` is held to join, leave, start or stop.
"""

import atexit
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self
from urllib.parse import quote

from joinable.local import supervisor
from joinable.local.process import last_lines
from joinable.local.redis import bundled_server, server_environment
from joinable.local.supervisor import FileLock, ask, shut_down
from joinable_index.errors import InvalidInput, Unavailable

_DATA = "appendonlydir"
_SETTINGS = {
    "port": "0",
    "unixsocketperm": "700",
    "pidfile": "server.pid",
    "save": "",
    # Each write reaches the system before its reply, so only a power cut can lose one.
    "appendonly": "yes",
    "appendfsync": "no",
    "appenddirname": _DATA,
    "auto-aof-rewrite-min-size": "1gb",
    "rdbcompression": "no",  # Hashes do not shrink, and trying slows each save.
    "crash-log-enabled": "no",  # A crash report would quote the data.
}
_COMPACTED_FROM_BYTES = 2**20
_SILENCE_SECONDS = 30
_STOP_SECONDS = 120
_TEMP_PATH_BYTES = 70  # A socket's whole path may have about 100.


class EmbeddedServer:
    """One use of a folder's server: the first starts it, and the last to close stops it."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._binary = bundled_server()
        self.folder = Path(folder).expanduser().resolve()
        self._guard = threading.Lock()
        self._closed = False
        self._children: list[subprocess.Popen[bytes]] = []
        with self._folder_errors():
            self.folder.mkdir(parents=True, exist_ok=True)
            self._join()
        self.url = f"unix://{quote(self._address)}"
        atexit.register(self.close)
        try:
            self.revive()
        except BaseException:
            self.close()
            raise

    @staticmethod
    def holds_index(folder: str | os.PathLike[str]) -> bool:
        """Whether a server has kept data in this folder. Makes nothing."""
        return os.path.isdir(Path(folder).expanduser() / _DATA)  # noqa: PTH112

    def revive(self) -> None:
        """Make sure that a server answers at `url`, starting one if it has died."""
        with self._guard, self._folder_errors():
            if self._closed:
                raise InvalidInput(f"The index in {self.folder} is closed. Open it again.")
            if self._owner != os.getpid():
                # A fork shares its parent's locks, and so could not exclude it.
                self._membership.close()
                self._files.close()
                self._join()
            with self._start.held():
                self._await_server()
                if self._supervisor.free(shared=True):
                    self._spawn_supervisor()

    def close(self) -> None:
        """Leave. The last user returns once the data is on disk and the server is gone."""
        with self._guard:
            if self._closed:
                return
            self._closed = True
            atexit.unregister(self.close)
            with self._files, self._membership:
                if self._owner == os.getpid():
                    self._leave()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _join(self) -> None:
        # The files stay open, so that leaving works even after the folder is deleted.
        with ExitStack() as files, ExitStack() as membership:
            self._start, self._users, self._server, self._supervisor = (
                files.enter_context(self._lock(name))
                for name in ("start", "users", "server", "supervisor")
            )
            with self._start.held():
                self._address = self._shared_address()
                membership.enter_context(self._lock("users")).take(shared=True)
            self._files, self._membership = files.pop_all(), membership.pop_all()
        self._owner = os.getpid()

    def _leave(self) -> None:
        with self._start.held():
            self._membership.close()
            if not self._users.free():
                return
            self._compact()
            if not shut_down(self._address, self._server, _STOP_SECONDS):
                raise self._silent()
            self._supervisor.await_free(_SILENCE_SECONDS)
        for child in self._children:
            child.wait()

    def _compact(self) -> None:
        """Turn a long list of writes into a snapshot, which loads many times faster."""
        with suppress(OSError):
            base, added = (
                sum(file.stat().st_size for file in (self.folder / _DATA).glob(pattern))
                for pattern in ("*.base.*", "*.incr.aof")
            )
            if added > max(_COMPACTED_FROM_BYTES, base / 10):
                self._await_compaction()
                ask(self._address, b"BGREWRITEAOF")
                self._await_compaction()

    def _await_compaction(self) -> None:
        while b"aof_rewrite_in_progress:1" in ask(self._address, b"INFO persistence"):
            time.sleep(0.02)

    def _lock(self, name: str) -> FileLock:
        return FileLock.at(self.folder / f"{name}.lock")

    def _shared_address(self) -> str:
        record = self.folder / "socket.path"
        # An idle folder's record is not trusted: it may be a copy of a folder that is in use.
        if self._users.free() and self._server.free(shared=True):
            short = len(os.fsencode(tempfile.gettempdir())) <= _TEMP_PATH_BYTES
            private = tempfile.mkdtemp(prefix="joinable-", dir=None if short else "/tmp")
            record.write_bytes(os.fsencode(Path(private, "socket")))
        return os.fsdecode(record.read_bytes())

    def _await_server(self) -> None:
        started, deadline = False, time.monotonic() + _SILENCE_SECONDS
        while True:
            if self._server.free(shared=True):
                if started:
                    raise self._failed_start()
                self._spawn_server()
                started = True
            reply = ask(self._address, b"PING")
            if reply.startswith(b"-LOADING"):
                deadline = time.monotonic() + _SILENCE_SECONDS
            elif reply:
                return
            elif time.monotonic() > deadline:
                raise self._silent()
            time.sleep(0.005)

    def _spawn_server(self) -> None:
        self._supervisor.await_free(_SILENCE_SECONDS)
        Path(self._address).parent.mkdir(mode=0o700, exist_ok=True)
        settings = {**_SETTINGS, "unixsocket": self._address}
        options = [word for key, value in settings.items() for word in (f"--{key}", value)]
        (self.folder / "server.log").write_bytes(b"")
        with self._lock("server") as alive:
            alive.take()
            self._spawn([str(self._binary), *options], alive)
        # At once, since a large index takes long to load and its user may be killed meanwhile.
        self._spawn_supervisor()

    def _spawn_supervisor(self) -> None:
        with ExitStack() as files:
            alive, *watched = (
                files.enter_context(self._lock(name))
                for name in ("supervisor", "start", "users", "server")
            )
            if alive.take(wait=False):
                script = [sys.executable, "-I", "-S", supervisor.__file__, self._address]
                self._spawn([*script, *(str(lock.descriptor) for lock in watched)], alive, *watched)

    def _spawn(self, command: list[str], *locks: FileLock) -> None:
        with (self.folder / "server.log").open("ab") as log:
            child = subprocess.Popen(
                command, cwd=self.folder, env=server_environment(), start_new_session=True,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                pass_fds=[lock.descriptor for lock in locks],
            )  # fmt: skip
        self._children = [*(old for old in self._children if old.returncode is None), child]
        # Another process may be the one to stop it, and it must not linger here as a zombie.
        threading.Thread(target=child.wait, daemon=True).start()

    @contextmanager
    def _folder_errors(self) -> Iterator[None]:
        try:
            yield
        except (FileExistsError, NotADirectoryError):
            raise InvalidInput(
                f"{self.folder} is a file or lies under one. Give a folder for the index."
            ) from None
        except OSError as error:
            raise Unavailable(
                f"The index in {self.folder} cannot be used: {error}. "
                "Give a folder that you may write to, on a local disk with free space."
            ) from error

    def _failed_start(self) -> Unavailable:
        log = self.folder / "server.log"
        ending = last_lines(log.read_text(errors="replace"), 3)
        if any(sign in ending.lower() for sign in ("append only", "append-only", "aof", "rdb")):
            return Unavailable(
                f"The append-only file in {self.folder / _DATA} is damaged or unreadable, and was "
                "left as it is. Restore that folder from a backup, repair it with "
                f"`redis-check-aof --fix`, or index into a new folder. {log} has the details."
            )
        return Unavailable(f"The index's server did not start. {log} ends:\n{ending}")

    def _silent(self) -> Unavailable:
        return Unavailable(
            f"A server holds {self.folder} but does not answer here. It may belong to another user "
            f"or container; if not, stop the process named in {self.folder / 'server.pid'}."
        )
