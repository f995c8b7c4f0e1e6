"""A Redis Cluster of real servers on loopback, for tests and trials."""

import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

from joinable.local.process import LOOPBACK, free_port
from joinable.local.redis import LocalRedis
from joinable_index.errors import Unavailable
from joinable_index.store.slots import SLOTS

_FORMING_SECONDS = 60
_SETTINGS = {
    "cluster-enabled": "yes",
    "cluster-require-full-coverage": "no",
    "repl-diskless-sync-delay": "0",
}


class LocalCluster:
    """`nodes` lists the primaries first. Each node can be killed and started again by itself."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        primaries: int = 3,
        replicas: int = 0,
        node_timeout_ms: int = 15_000,
        binary: str | os.PathLike[str] | None = None,
        arguments: Sequence[str] = (),
    ) -> None:
        """`replicas` is the count for each primary."""
        self._primaries = primaries
        self._bus_ports: list[int] = []
        self.nodes: list[LocalRedis] = []
        while len(self.nodes) < primaries * (1 + replicas):
            # The usual bus port, 10,000 above the node's, may be taken or out of range.
            bus_port = free_port()
            own = {"cluster-port": bus_port, "cluster-node-timeout": node_timeout_ms}
            flags = [word for k, v in (_SETTINGS | own).items() for word in (f"--{k}", str(v))]
            place = Path(folder, f"node-{len(self.nodes)}")
            node = LocalRedis(place, binary=binary, arguments=[*flags, *arguments])
            ports = [*self._bus_ports, *(other.port for other in self.nodes), bus_port, node.port]
            if len(set(ports)) == len(ports):
                self.nodes.append(node)
                self._bus_ports.append(bus_port)
        self.url = "redis://" + ",".join(f"{LOOPBACK}:{node.port}" for node in self.nodes)
        self._formed = False

    def start(self) -> Self:
        """Start the nodes that do not run, and wait until all slots are served."""
        try:
            for node in self.nodes:
                node.start()
            if not self._formed:
                self._form()
                self._formed = True
            wait_until(lambda: all(map(_serves, self.nodes)))
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self) -> None:
        # A primary that is asked to stop would wait for its replicas.
        for node in reversed(self.nodes):
            node.stop()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _form(self) -> None:
        count = self._primaries
        for at, node in enumerate(self.nodes[:count]):
            first, end = at * SLOTS // count, (at + 1) * SLOTS // count
            command(node, "CLUSTER", "ADDSLOTSRANGE", first, end - 1)
            command(node, "CLUSTER", "SET-CONFIG-EPOCH", at + 1)
        for at, node in enumerate(self.nodes):
            for other, bus_port in zip(self.nodes[:at], self._bus_ports, strict=False):
                command(node, "CLUSTER", "MEET", LOOPBACK, other.port, bus_port)
        ids = [command(node, "CLUSTER", "MYID") for node in self.nodes]
        wait_until(lambda: all(id in _view(node) for node in self.nodes for id in ids))
        replicas = self.nodes[count:]
        for at, node in enumerate(replicas):
            command(node, "CLUSTER", "REPLICATE", ids[at % count])
        wait_until(lambda: all(command(node, "ROLE")[3] == b"connected" for node in replicas))
        wait_until(lambda: all(_view(node).count(b"slave") == len(replicas) for node in self.nodes))


def command(node: LocalRedis, *words: bytes | str | int) -> Any:
    """One node's own reply to a command."""
    import redis  # Slow to import, and the embedded server starts without it.

    with redis.Redis.from_url(node.url, protocol=2) as client:
        return client.execute_command(*words)


def _view(node: LocalRedis) -> bytes:
    return bytes(command(node, "CLUSTER", "NODES"))


def _serves(node: LocalRedis) -> bool:
    facts = command(node, "CLUSTER", "INFO")
    return b"cluster_state:ok" in facts and b"cluster_slots_ok:%d" % SLOTS in facts


def wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _FORMING_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise Unavailable("The local cluster did not form. See server.log in its folders.")
        time.sleep(0.05)
