"""A primary, its replica and a Sentinel on loopback, for tests and trials."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from joinable.local.cluster import command, wait_until
from joinable.local.process import LOOPBACK
from joinable.local.redis import LocalRedis

SERVICE = "joinable"


class LocalSentinel(ExitStack):
    """Sentinel takes a primary for dead after a second of silence."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        super().__init__()
        kept = "--appendonly", "yes", "--repl-diskless-sync-delay", "0"
        self.nodes = [LocalRedis(Path(folder, f"node-{n}"), arguments=kept) for n in range(2)]
        self.sentinel = _Sentinel(Path(folder, "sentinel"), self.nodes[0].port)
        self.url = f"redis+sentinel://{LOOPBACK}:{self.sentinel.port}/{SERVICE}"

    def __enter__(self) -> Self:
        first, second = (self.enter_context(node) for node in self.nodes)
        command(second, "REPLICAOF", LOOPBACK, first.port)
        wait_until(lambda: command(second, "ROLE")[3] == b"connected")
        self.enter_context(self.sentinel)
        wait_until(self.can_fail_over)
        return self

    @property
    def primary(self) -> LocalRedis:
        _, port = command(self.sentinel, "SENTINEL", "get-master-addr-by-name", SERVICE)
        return next(node for node in self.nodes if node.port == int(port))

    def failovers(self) -> int:
        """A count that rises whenever a replica is promoted."""
        fields = command(self.sentinel, "SENTINEL", "master", SERVICE)
        return int(fields[fields.index(b"config-epoch") + 1])

    def is_switching(self) -> bool:
        return b"failover_in_progress" in b" ".join(
            command(self.sentinel, "SENTINEL", "master", SERVICE)
        )

    def can_fail_over(self) -> bool:
        for fields in command(self.sentinel, "SENTINEL", "replicas", SERVICE):
            replica = dict(zip(fields[::2], fields[1::2], strict=True))
            if (replica[b"flags"], replica[b"master-link-status"]) == (b"slave", b"ok"):
                return True
        return False


class _Sentinel(LocalRedis):
    def __init__(self, folder: Path, primary_port: int) -> None:
        super().__init__(folder)
        self._primary_port = primary_port

    def _prepare(self) -> list[str]:
        settings = {"monitor": f"{LOOPBACK} {self._primary_port} 1"}
        settings |= {"down-after-milliseconds": "1000", "failover-timeout": "3000"}
        lines = [f"sentinel {name} {SERVICE} {value}" for name, value in settings.items()]
        lines += [f"bind {LOOPBACK}", f"port {self.port}"]
        (self.folder / "sentinel.conf").write_text("\n".join(lines))
        return [self._binary, "sentinel.conf", "--sentinel"]
