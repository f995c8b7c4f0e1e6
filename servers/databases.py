"""PostgreSQL, MariaDB and MySQL on loopback, for tests and demonstrations. Nothing is durable."""

import os
import shutil
import signal
from pathlib import Path

from joinable.local.process import LOOPBACK, ServerProcess
from servers.programs import fetched, program

PASSWORD = "local-only"


def postgres(version: int | None = None) -> Path:
    if version:
        return fetched("postgres", f"postgresql={version}")
    return program("postgres", debian="postgresql", conda="postgresql")


def mariadbd() -> Path:
    return program("mariadbd", debian="mariadb-server-core")


def mysqld() -> Path:
    return fetched("mysqld", "mysql-server=8.4")


class LocalPostgreSQL(ServerProcess):
    """It refuses to run as root, so root must give a folder that other users can reach."""

    title = "PostgreSQL"
    stop_signal = signal.SIGINT  # At SIGTERM it waits for its clients to leave.

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        version: int | None = None,
        primary: "LocalPostgreSQL | None" = None,
    ) -> None:
        """With a `primary`, it is a standby of that."""
        super().__init__(folder, None)
        self._version, self._primary = version, primary
        self.user = "nobody" if os.geteuid() == 0 else None
        self.address = f"{LOOPBACK}:{self.port}"

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://postgres:{PASSWORD}@{self.address}/{database}"

    def _prepare(self) -> list[str]:
        server = postgres(self._version)
        if not (self.folder / "data").exists():
            (self.folder / "password").write_text(PASSWORD)
            if self.user:
                shutil.chown(self.folder, self.user)
            options = (
                "-D data -U postgres -A scram-sha-256 --pwfile password -E UTF8 --no-locale -N"
            )
            if self._primary:
                copying = "-D data -R -c fast -N -d"
                self._run(
                    [str(server.with_name("pg_basebackup")), *copying.split(), self._primary.url()]
                )
            else:
                self._run([str(server.with_name("initdb")), *options.split()])
        settings = "unix_socket_directories=", "wal_level=logical", "fsync=off"
        address = "-h", LOOPBACK, "-p", str(self.port)
        return [str(server), "-D", "data", *address, *(f"--{setting}" for setting in settings)]

    def _environment(self) -> dict[str, str]:
        return {"PATH": os.environ.get("PATH", ""), "LC_ALL": "C"}

    def _ready(self) -> bool:
        return b"ready to accept " in self.log.read_bytes()


class LocalMariaDB(ServerProcess):
    """Its user `root` has no password."""

    title = "MariaDB"

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        super().__init__(folder, None)
        self.address = f"{LOOPBACK}:{self.port}"

    def _prepare(self) -> list[str]:
        common = ["--no-defaults", f"--datadir={self.folder}/data", "--innodb-log-file-size=8M"]
        common += ["--user=root"] if os.geteuid() == 0 else []
        if not (self.folder / "data").exists():
            install = str(program("mariadb-install-db", debian="mariadb-server-core"))
            self._run(
                [install, *common, "--auth-root-authentication-method=normal", "--skip-test-db"]
            )
        address = f"--bind-address={LOOPBACK}", f"--port={self.port}", "--socket=socket"
        return [str(mariadbd()), *common, *address, "--character-set-server=utf8mb4"]

    def _ready(self) -> bool:
        return b"ready for connections" in self.log.read_bytes()


class LocalMySQL(ServerProcess):
    """Oracle's MySQL, with its binary log. Its user `root` has no password."""

    title = "MySQL"

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        super().__init__(folder, None)
        self.address = f"{LOOPBACK}:{self.port}"

    def _prepare(self) -> list[str]:
        common = [str(mysqld()), "--no-defaults", f"--datadir={self.folder}/data"]
        common += ["--innodb-redo-log-capacity=8M", *["--user=root"] * (os.geteuid() == 0)]
        if not (self.folder / "data").exists():
            self._run([*common, "--initialize-insecure"])
        address = f"--bind-address={LOOPBACK}", f"--port={self.port}", "--socket=socket"
        unsynced = "--sync-binlog=0", "--innodb-flush-log-at-trx-commit=0"
        return [*common, *address, *unsynced, "--mysqlx=OFF", "--default-time-zone=+00:00"]

    def _ready(self) -> bool:
        return b"ready for connections" in self.log.read_bytes()
