"""Trino on loopback, with the catalogues `tpch`, which makes its rows, and `memory`."""

import os
from pathlib import Path

from trino import dbapi
from trino.exceptions import TrinoQueryError

from joinable.local.process import LOOPBACK, ServerProcess
from servers.programs import program

_TRIAL = "CREATE TABLE IF NOT EXISTS t AS SELECT 1 AS n", "SELECT n FROM t", "DROP TABLE t"


def trino() -> Path:
    """The prefix in which conda-forge's package lies, with its own Java."""
    return program("trino-server", conda="trino-server=434").parents[1]


class LocalTrino(ServerProcess):
    title = "Trino"

    def __init__(self, folder: str | os.PathLike[str], heap_gigabytes: int = 2) -> None:
        super().__init__(folder, None)
        self.address, self._heap_gigabytes = f"{LOOPBACK}:{self.port}", heap_gigabytes

    def _prepare(self) -> list[str]:
        home = trino() / "opt" / "trino-server"
        for folder in ("etc/catalog", "plugin"):
            (self.folder / folder).mkdir(parents=True, exist_ok=True)
        for name in ("tpch", "memory"):
            (self.folder / f"etc/catalog/{name}.properties").write_text(f"connector.name={name}")
            if not (link := self.folder / "plugin" / name).exists():
                link.symlink_to(home / "plugin" / name)
        settings = {
            "coordinator": "true",
            "node-scheduler.include-coordinator": "true",
            "http-server.http.port": self.port,
            "discovery.uri": f"http://{self.address}",
            "plugin.dir": self.folder / "plugin",
            "query.max-memory-per-node": f"{600 * self._heap_gigabytes}MB",
            "query.max-history": 10_000,
            "node.environment": "local",
            "node.bind-ip": LOOPBACK,  # Or else it listens on every address.
            "node.internal-address": LOOPBACK,
        }
        config = self.folder / "etc" / "config.properties"
        config.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        options = f"-Xmx{self._heap_gigabytes}G", "-XX:+UseG1GC", f"-Dconfig={config}"
        java = str(trino() / "bin" / "java")
        return [java, *options, "-cp", str(home / "lib" / "*"), "io.trino.server.TrinoServer"]

    def _ready(self) -> bool:
        """It takes statements some seconds before it knows of a node to read a table."""
        if b"SERVER STARTED" not in self.log.read_bytes():
            return False
        with dbapi.connect(
            LOOPBACK, self.port, user="ready", catalog="memory", schema="default"
        ) as connection:
            try:
                for statement in _TRIAL:
                    connection.cursor().execute(statement).fetchall()
            except TrinoQueryError:
                return False
        return True
