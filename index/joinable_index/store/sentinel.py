"""Redis Sentinel: finding a service's primary, and noticing when it becomes another server."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import redis
from redis import exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry

from joinable_index.errors import InvalidInput

SCHEMES = ("redis+sentinel://", "rediss+sentinel://")

_PORT = 26_379
_ASK_SECONDS = 0.5
_ADDRESS_OF = "SENTINEL", "GET-MASTER-ADDR-BY-NAME"
_SHARED = ("ssl_", "socket_")  # The options that hold for the Sentinels too.


class Sentinels:
    """`redis+sentinel://[USER:PASSWORD@]HOST:PORT,HOST:PORT/SERVICE[/DB]`"""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        login, at, hosts = parts.netloc.rpartition("@")
        service, _, database = parts.path.strip("/").partition("/")
        if not service:
            raise InvalidInput("A Sentinel URL names its service: redis+sentinel://HOST:PORT/NAME.")
        options, scheme = dict(parse_qsl(parts.query)), parts.scheme.partition("+")[0]
        own = {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
        self.service = unquote(service)
        self._around = f"{scheme}://{login}{at}", f"/{database}?{urlencode(options)}"
        shared = {name: value for name, value in options.items() if name.startswith(_SHARED)}
        self._closed = threading.Event()
        self.clients: list[Any] = [
            redis.Redis.from_url(
                f"{scheme}://{_with_port(host)}?{urlencode(shared)}",
                **own, protocol=2, retry=Retry(NoBackoff(), 0), socket_timeout=2,
                socket_connect_timeout=1,
            )
            for host in hosts.split(",")
        ]  # fmt: skip

    def primary_url(self) -> str:
        """By the word of the Sentinel with the newest configuration, as one may be cut off."""
        views, fault = [], exceptions.RedisError()
        for client in self.clients:
            try:
                view = client.sentinel_master(self.service)
                # The view keeps the old address until every replica has followed the new primary.
                if found := client.execute_command(*_ADDRESS_OF, self.service):
                    views.append((int(view["config-epoch"]), found[0].decode(), int(found[1])))
            except exceptions.RedisError as error:
                fault = error
        if not views:
            raise fault
        _, host, port = max(views)
        return f"{f'[{host}]' if ':' in host else host}:{port}".join(self._around)

    def watch(self, url: str, on_change: Callable[[str], None]) -> None:
        """A primary that was replaced while it hung goes on answering, so no fault would tell."""

        def ask() -> None:
            known = url
            while not self._closed.wait(_ASK_SECONDS):
                with suppress(exceptions.RedisError):
                    if (now := self.primary_url()) != known:
                        on_change(known := now)
            for client in self.clients:
                client.close()

        threading.Thread(target=ask, name="joinable-sentinel", daemon=True).start()

    def close(self) -> None:
        self._closed.set()


def _with_port(host: str) -> str:
    return host if urlsplit(f"//{host}").port else f"{host}:{_PORT}"
