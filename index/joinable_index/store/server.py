"""The connection to Redis or Redis Cluster: running scripts, waiting out hiccups, naming faults."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import parse_qsl, urlencode, urlsplit

import redis
from redis import exceptions
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode, RedisCluster
from redis.retry import Retry

from joinable_index.errors import InvalidInput
from joinable_index.store import sentinel
from joinable_index.store.faults import FAULTS, Unreachable, explained, is_demoted, patience_seconds
from joinable_index.store.scripts import script

SCHEMES = ("redis://", "rediss://", "unix://", *sentinel.SCHEMES)

Argument = bytes | str | int | float
T = TypeVar("T")

_RECONNECT_SECONDS = 2.0
_SCAN_KEYS = 5_000


class _Cluster(RedisCluster):
    """Mends two faults of redis-py's client."""

    def get_node(self, host: Any = None, port: Any = None, node_name: Any = None) -> Any:
        """A slot can be on its way to a node that has no slots yet, and so is not known."""
        known = self.nodes_manager.get_node(host, port, node_name)
        if known or host is None:
            return known
        return ClusterNode(host, port)  # type: ignore[no-untyped-call]

    def command(self, **kwargs: Any) -> Any:
        """At its start, redis-py would ask only the first primary, which may be down."""
        *others, last = self.nodes_manager.get_nodes_by_server_type("primary")
        for node in others:
            with suppress(exceptions.ConnectionError, exceptions.TimeoutError):
                return super().command(target_nodes=node)
        return super().command(target_nodes=last)


class Server:
    """Every script is safe to send twice, so each is sent again after a broken connection."""

    def __init__(
        self,
        url: str,
        revive: Callable[[], None] | None = None,
        *,
        is_patient: bool = True,
        folder: str = "",
    ) -> None:
        self.url = url  # It may hold a password, so only `address` is ever shown.
        self._revive, self._is_patient, self._folder = revive, is_patient, folder
        self._reconnect_seconds = _RECONNECT_SECONDS if revive else 0.0
        self._down: set[Argument] = set()
        self._spares: list[Any] = []
        self.clustered = False
        try:
            parts = urlsplit(url)
            user, at, hosts = parts.netloc.rpartition("@")
            self.address = hosts or parts.path
            _check_options(url)
            self.sentinels = sentinel.Sentinels(url) if url.startswith(sentinel.SCHEMES) else None
            urls = [url.replace(parts.netloc, user + at + host, 1) for host in hosts.split(",")]
            seeds = {} if self.sentinels else {seed: _client_for(seed) for seed in urls}
        except InvalidInput:
            raise
        except (ValueError, TypeError):
            raise InvalidInput(
                "The Redis URL cannot be read. Write it as redis://[user:password@]host:port/db."
            ) from None
        if self.sentinels:
            self._client: Any = _client_for(primary := self.patiently(self.sentinels.primary_url))
            self.sentinels.watch(primary, self._move_to)
        else:
            self._client = self.patiently(lambda: self._connect(seeds))
        self.clustered = isinstance(self._client, RedisCluster)
        self._reconnect_seconds = _RECONNECT_SECONDS

    @property
    def primaries(self) -> int:
        return len(self._client.get_primaries()) if self.clustered else 1

    def run(self, name: str, arguments: Sequence[Argument]) -> Any:
        """Run a script. `arguments` starts with its two keys."""
        return self._on_shard(arguments[0], lambda: self._evaluate(name, arguments))

    def look_up(self, lead: Sequence[bytes], commands: Sequence[bytes]) -> list[Any]:
        """Send encoded read-only commands in one round trip. `lead` starts a script's arguments."""

        def exchange() -> list[Any]:
            try:
                return self._exchange(lead[0], commands)
            except FAULTS:
                if not self.clustered:
                    raise
            self._evaluate("command", (*lead, "EXISTS", "state"))  # This finds the shard's node.
            return self._exchange(lead[0], commands)

        return self._on_shard(lead[0], exchange)

    def ask_nodes(
        self, requests: Sequence[tuple[bytes, bytes]], meanwhile: Callable[[], T] | None
    ) -> tuple[T | None, list[Any] | None]:
        """Send each key's encoded look-up, in one packet for each node, and work until they reply.

        Nothing is tried again. The replies are None if one fails, or a shard is known to be down.
        """
        if self._down:
            return None, None
        sent: list[tuple[Any, Callable[[Any], object], list[int]]] = []
        try:
            for client, places in self._by_node([key for key, _ in requests]).items():
                connection, release = self._borrow(client)
                sent.append((connection, release, places))
                packet = b"".join([requests[at][1] for at in places])
                connection.send_packed_command([packet], check_health=False)
            done = meanwhile() if meanwhile else None
            replies = {at: one.read_response() for one, _, places in sent for at in places}
        except BaseException as failure:
            for connection, _, _ in sent:
                connection.disconnect()  # Replies are still on their way.
            if isinstance(failure, FAULTS):
                return None, None
            raise
        finally:
            for connection, release, _ in sent:
                release(connection)
        return done, [replies[at] for at in range(len(requests))]

    def _by_node(self, keys: Sequence[bytes]) -> dict[Any, list[int]]:
        """The places of the keys that each node's client serves."""
        if not self.clustered:
            return {self._client: list(range(len(keys)))}
        nodes: dict[Any, list[int]] = {}
        for at, key in enumerate(keys):
            nodes.setdefault(self._client_of(key), []).append(at)
        return nodes

    def _client_of(self, key: bytes) -> Any:
        client = self._client
        return (
            client.get_redis_connection(client.get_node_from_key(key)) if self.clustered else client
        )

    def _borrow(self, client: Any) -> tuple[Any, Callable[[Any], object]]:
        """A connection, and what takes it back. A pool lends one slower than Redis answers."""
        pool, spares = client.connection_pool, self._spares
        if self.clustered:
            return pool.get_connection(), pool.release
        with suppress(IndexError):
            while (connection := spares.pop()).pid != os.getpid():
                pass  # A fork must not speak on its parent's.
            return connection, spares.append
        return pool.get_connection(), spares.append

    def keys_under(self, prefix: bytes) -> Iterator[list[bytes]]:
        """A shard's keys, in pieces."""
        cursor, pattern = b"0", prefix + b"*"
        while True:
            command = encoded("SCAN", cursor, "MATCH", pattern, "COUNT", _SCAN_KEYS // 5)
            [(cursor, keys)] = self.look_up((prefix + b"state", prefix + b"absent", b""), [command])
            yield keys
            if cursor == b"0":
                return

    def info(self, section: str) -> list[dict[str, Any]]:
        """`INFO` of the server, or of each primary that answers. Not every user may ask."""
        if not self.clustered:
            return [self.patiently(lambda: self._client.info(section))]
        reports = []
        for node in self._client.get_primaries():
            with suppress(*FAULTS):
                reports.append(self._client.get_redis_connection(node).info(section))
        return reports

    def find(self, pattern: str, *fields: str) -> list[bytes] | None:
        """Some fields of any hash whose key matches, on any primary that answers."""
        for node in self._client.get_primaries():
            with suppress(*FAULTS):
                client = self._client.get_redis_connection(node)
                for key in client.scan_iter(pattern, _SCAN_KEYS):
                    if all(found := client.hmget(key, fields)):
                        return list(found)
        return None

    def close(self) -> None:
        self._revive = None
        if self.sentinels:
            self.sentinels.close()
        self._client.close()

    def patiently(self, action: Callable[[], T], reconnect: bool = True) -> T:
        failing_since, pause = 0.0, 0.005
        while True:
            try:
                return action()
            except FAULTS as fault:
                if is_demoted(fault) and not self.clustered and hasattr(self, "_client"):
                    # The address may lead to the new primary by now, but no old connection does.
                    self._hang_up(self._client)
                failing_since = failing_since or time.monotonic()
                patience = patience_seconds(fault, self._reconnect_seconds * reconnect)
                if time.monotonic() - failing_since >= patience * self._is_patient:
                    raise explained(fault, self.address, self.clustered, self._folder) from None
                if self._revive and isinstance(fault, exceptions.ConnectionError):
                    self._revive()
            time.sleep(pause)
            pause = min(2 * pause, 0.2)

    def _on_shard(self, key: Argument, action: Callable[[], T]) -> T:
        """A cluster's shard that is known to be down gets one try, so that it delays no search."""
        try:
            reply = self.patiently(action, key not in self._down)
        except Unreachable:
            if self.clustered:
                self._down.add(key)
            raise
        self._down.discard(key)
        return reply

    def _exchange(self, key: bytes, commands: Sequence[bytes]) -> list[Any]:
        client = self._client_of(key)
        connection = client.connection_pool.get_connection()
        try:
            connection.send_packed_command([b"".join(commands)], check_health=False)
            return [connection.read_response() for _ in commands]
        except BaseException:
            connection.disconnect()  # Replies are still on their way.
            raise
        finally:
            client.connection_pool.release(connection)

    def _move_to(self, url: str) -> None:
        """Calls that are under way end on the old client, which is then collected."""
        old, self._client = self._client, _client_for(url)
        self._hang_up(old)

    def _hang_up(self, client: Any) -> None:
        """Close the connections that are not in use."""
        spares, self._spares = self._spares, []
        with suppress(IndexError):
            while True:
                client.connection_pool.release(spares.pop())
        client.connection_pool.disconnect(inuse_connections=False)

    def _connect(self, seeds: dict[str, redis.Redis]) -> redis.Redis | RedisCluster:
        """A client for the first address that answers, or for the cluster that it belongs to."""
        (url, client), *others = seeds.items()
        try:
            mode = _mode_of(client)
        except (exceptions.ConnectionError, exceptions.TimeoutError):
            if not others:
                raise
            return self._connect(dict(others))
        if mode == b"sentinel":
            raise InvalidInput(
                f"{self.address} is a Sentinel. Write it as redis+sentinel://HOST:PORT/SERVICE."
            )
        if mode != b"cluster" and "," not in self.address:
            return client
        client.close()
        if mode != b"cluster":
            raise InvalidInput(
                f"Redis at {self.address} is no cluster. Only a cluster's URL names several hosts."
            )
        return _Cluster.from_url(url, require_full_coverage=False, **_settings(url))

    def _evaluate(self, name: str, arguments: Sequence[Argument]) -> Any:
        source, digest = script(name)
        try:
            if not self.clustered:  # redis-py takes several times as long to encode pages.
                return self._exchange(b"", [encoded("EVALSHA", digest, 2, *arguments)])[0]
            return self._client.execute_command("EVALSHA", digest, 2, *arguments)
        except exceptions.NoScriptError:
            return self._client.execute_command("EVAL", source, 2, *arguments)


def encoded(*words: Argument) -> bytes:
    """A command in Redis's protocol."""
    parts = [b"*%d\r\n" % len(words)]
    for word in words:
        data = word if isinstance(word, bytes) else str(word).encode()
        parts += (b"$%d\r\n" % len(data), data, b"\r\n")
    return b"".join(parts)


def _mode_of(client: Any) -> bytes:
    """Any user may send HELLO, while INFO is among the dangerous commands. A proxy may lack it."""
    try:
        reply = client.execute_command("HELLO", 2)
    except exceptions.ResponseError:
        with suppress(exceptions.ResponseError):
            return b"cluster" if client.info("cluster").get("cluster_enabled") else b""
        return b""
    return bytes(dict(zip(reply[::2], reply[1::2], strict=True))[b"mode"])


def _check_options(url: str) -> None:
    """redis-py would find a wrong one only as it connects."""
    scheme = urlsplit(url).scheme.removesuffix("+sentinel")
    for name, value in parse_qsl(urlsplit(url).query):
        if name.startswith("sentinel_") and url.startswith(sentinel.SCHEMES):
            continue
        pool = redis.ConnectionPool.from_url(f"{scheme}:///0?{urlencode({name: value})}")
        try:
            is_usable = pool.make_connection() and not pool.get_encoder().decode_responses
        except (TypeError, AttributeError, exceptions.RedisError):
            is_usable = False
        if not is_usable:
            raise InvalidInput(
                f"A {scheme}:// URL cannot have the option {name!r:.40} here. Leave it out."
            )


def _client_for(url: str) -> redis.Redis:
    return redis.Redis.from_url(url, **_settings(url))


def _settings(url: str) -> dict[str, Any]:
    return {
        "protocol": 2,
        "retry": Retry(NoBackoff(), 0),
        "socket_connect_timeout": 3,
        "socket_timeout": 20,
        **({} if url.startswith("unix://") else {"socket_keepalive": True}),
        "max_connections": 10_000,
    }
