"""The connection to Redis or Redis Cluster: running scripts, waiting out hiccups, naming faults."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar
from urllib.parse import urlsplit

import redis
from redis import exceptions
from redis.backoff import NoBackoff
from redis.cluster import RedisCluster
from redis.retry import Retry

from joinable_index.errors import IndexMissing, InvalidInput, JoinableError, Mismatch, Unavailable
from joinable_index.store.scripts import script

SCHEMES = ("redis://", "rediss://", "unix://")

Argument = bytes | str | int | float
T = TypeVar("T")

_RECONNECT_SECONDS = 2.0
_BUSY_SECONDS = 60.0  # While the server loads its data, or a slot moves.
_FAULTS = (exceptions.RedisError, exceptions.RedisClusterException, OSError)


class Fenced(Unavailable):
    """Another writer has taken over; this write must start again."""


class Server:
    """Every script is safe to send twice, so each is sent again after a broken connection."""

    def __init__(self, url: str, revive: Callable[[], None] | None = None) -> None:
        self._revive = revive
        self._reconnect_seconds = _RECONNECT_SECONDS if revive else 0.0
        settings: dict[str, Any] = {
            "protocol": 2,
            "retry": Retry(NoBackoff(), 0),
            "socket_connect_timeout": 3,
            "socket_timeout": 20,
            "max_connections": 10_000,
        }
        try:
            parts = urlsplit(url)
            self.address = parts.netloc.rpartition("@")[2] or parts.path
            self._client: Any = redis.Redis.from_url(url, **settings)
        except (ValueError, TypeError):
            raise InvalidInput(
                "The Redis URL cannot be read. Write it as redis://[user:password@]host:port/db."
            ) from None
        self.clustered = False
        if self.patiently(lambda: self._client.info("cluster")).get("cluster_enabled"):
            self._client.close()
            self._client = self.patiently(lambda: RedisCluster.from_url(url, **settings))
            self.clustered = True
        self._reconnect_seconds = _RECONNECT_SECONDS

    def run(self, name: str, arguments: Sequence[Argument]) -> Any:
        """Run a script. `arguments` starts with its two keys."""
        return self.patiently(lambda: self._evaluate(name, arguments))

    def run_each(self, name: str, calls: Sequence[Sequence[Argument]]) -> None:
        """Run a script many times, in order, without waiting for each reply where that is safe."""
        done = 0
        if len(calls) > 1 and not self.clustered:
            pipeline = self._client.pipeline(transaction=False)
            for arguments in calls:
                pipeline.execute_command("EVALSHA", script(name).digest, 2, *arguments)
            try:
                replies = pipeline.execute(raise_on_error=False)
            except _FAULTS:
                replies = []
            failed = (at for at, reply in enumerate(replies) if isinstance(reply, Exception))
            done = next(failed, len(replies))
        for arguments in calls[done:]:
            self.run(name, arguments)

    def memory(self) -> list[dict[str, Any]]:
        """`INFO memory` of each primary."""
        if not self.clustered:
            return [self.patiently(lambda: self._client.info("memory"))]
        nodes = self._client.get_primaries
        return self.patiently(
            lambda: [self._client.info("memory", target_nodes=n) for n in nodes()]
        )

    def close(self) -> None:
        self._revive = None
        self._client.close()

    def patiently(self, action: Callable[[], T]) -> T:
        failing_since, pause = 0.0, 0.005
        while True:
            try:
                return action()
            except _FAULTS as fault:
                failing_since = failing_since or time.monotonic()
                if time.monotonic() - failing_since >= self._patience_seconds(fault):
                    raise self._explained(fault) from None
                if self._revive and isinstance(fault, exceptions.ConnectionError):
                    self._revive()
            time.sleep(pause)
            pause = min(2 * pause, 0.2)

    def _evaluate(self, name: str, arguments: Sequence[Argument]) -> Any:
        source, digest = script(name)
        try:
            return self._client.execute_command("EVALSHA", digest, 2, *arguments)
        except exceptions.NoScriptError:
            return self._client.execute_command("EVAL", source, 2, *arguments)

    def _patience_seconds(self, fault: Exception) -> float:
        if isinstance(fault, exceptions.BusyLoadingError | exceptions.TryAgainError):
            return _BUSY_SECONDS
        if isinstance(fault, exceptions.ClusterError) and "TTL exhausted" in str(fault):
            return _BUSY_SECONDS
        if isinstance(fault, exceptions.AuthenticationError | exceptions.TimeoutError):
            return 0
        if isinstance(fault, exceptions.ResponseError):
            failing_over = exceptions.ClusterDownError | exceptions.ReadOnlyError
            return self._reconnect_seconds if isinstance(fault, failing_over) else 0
        return self._reconnect_seconds

    def _explained(self, fault: Exception) -> JoinableError:
        where, text = f"Redis at {self.address}", str(fault).rstrip(".")
        if text.startswith("FENCED"):
            return Fenced("Another writer took over this write. Try again.")
        if text.startswith("NOINDEX"):
            return IndexMissing(f"{where} no longer holds the index. Write the domains again.")
        if text.startswith("REDEFINED"):
            return Mismatch("The index was made again with other settings. Open it again.")
        if isinstance(fault, exceptions.OutOfMemoryError) or "OOM command" in text:
            return Unavailable(f"{where} is out of memory. Raise maxmemory or delete domains.")
        if isinstance(fault, exceptions.AuthenticationError | exceptions.NoPermissionError):
            return Unavailable(
                f"{where} refuses access: {text}. Check the URL's user and password."
            )
        if isinstance(fault, exceptions.ResponseError):
            return Unavailable(f"{where} refuses the work: {text}.")
        return Unavailable(f"Cannot reach {where}: {text}. Check the URL and that it is running.")
