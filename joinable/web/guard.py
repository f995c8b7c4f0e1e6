"""What every request passes first: where it is from, its key, and the limits on size and work."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request, Security
from fastapi.security import APIKeyHeader, HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from joinable.web.access import Access, Right
from joinable.web.replies import Refusal, error_reply
from joinable_index.operations import metrics

T = TypeVar("T")

_BODY_SECONDS = 120
_MOST_WAITING = 256
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class Guard:
    """Admits requests to the HTTP server, or refuses them.

    It runs on the event loop alone, so its count needs no lock.
    """

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access
        self._working = self._waiting = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, is_work = time.monotonic(), scope["path"].startswith("/v1/")

        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
                route = getattr(scope.get("route"), "name", "other")
                metrics.HTTP_REQUESTS.labels(route, message["status"]).inc()
                metrics.HTTP_DURATION.labels(route).observe(time.monotonic() - started)
            await send(message)

        if refusal := self._refusal(Headers(scope=scope), is_work):
            await error_reply(refusal)(scope, receive, send_marked)
            return
        is_aside = False

        def step_aside() -> None:
            nonlocal is_aside
            if self._waiting >= _MOST_WAITING:
                advice = f"{self._waiting} slow requests wait, which is the limit. Try again."
                raise Refusal(429, "busy", advice)
            is_aside, self._working, self._waiting = True, self._working - 1, self._waiting + 1

        scope["step_aside"] = step_aside
        self._working += is_work
        try:
            await self._app(scope, receive, send_marked)
        finally:
            self._working -= is_work and not is_aside
            self._waiting -= is_aside

    def _refusal(self, headers: Headers, is_work: bool) -> Refusal | None:
        # Another site's page cannot know a key, so only a server without keys must look closer.
        if not self._access.keyed:
            host = headers.get("host", "")
            if not self._access.answers_to(host if host.endswith("]") else host.rsplit(":", 1)[0]):
                advice = "This server does not answer to that name. Add it with --allow-host."
                return Refusal(403, "forbidden", advice)
            foreign = headers.get("origin", f"http://{host}").partition("://")[2] != host
            if is_work and (foreign or headers.get("sec-fetch-site", "").endswith("-site")):
                return Refusal(403, "forbidden", "Pages of other sites may not use this server.")
        if is_work and self._working >= self._access.requests:
            advice = f"{self._working} requests are under way, which is the limit. Try again."
            return Refusal(429, "busy", advice)
        return None


def wait_aside(request: Request) -> None:
    """From now on, count a request as waiting for another process, and not as work under way."""
    request.scope["step_aside"]()


async def unless_hung_up(request: Request, work: Awaitable[T]) -> T:
    """The work's result. It is cancelled if the client hangs up, and may first tidy up."""
    answer, hung_up = asyncio.ensure_future(work), asyncio.ensure_future(_until_hung_up(request))
    either: list[asyncio.Future[Any]] = [answer, hung_up]
    try:
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            raise Refusal(499, "cancelled", "The client hung up.")
        return answer.result()
    finally:
        answer.cancel()
        hung_up.cancel()
        await asyncio.wait(either)


async def _until_hung_up(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


def _needing(needed: Right) -> Callable[..., Awaitable[None]]:
    async def check(
        request: Request,
        bearer: Annotated[HTTPAuthorizationCredentials | None, Security(_BEARER)],
        header: Annotated[str | None, Security(_KEY_HEADER)],
    ) -> None:
        right = request.app.state.access.right_of(bearer.credentials if bearer else header or "")
        if right is None:
            raise Refusal(401, "unauthorised", "Send a known key as 'Authorization: Bearer KEY'.")
        request.state.right = right
        if needed == "write" and right != "write":
            raise Refusal(403, "forbidden", "This key may only read. Use a key that may write.")

    return check


async def _allowing_rows(request: Request) -> None:
    if not request.app.state.access.allows_rows:
        advice = "This server reads no source and gives out no cell. Start it with --allow-rows."
        raise Refusal(403, "forbidden", advice)


async def _body(request: Request) -> bytes:
    most, chunks = request.app.state.access.body_bytes, list[bytes]()
    too_large = Refusal(
        413, "limit_exceeded", f"The body is over {most:,} bytes. Send less, or raise --max-body."
    )
    if int(request.headers.get("content-length", 0)) > most:
        raise too_large
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                chunks.append(chunk)
                if (most := most - len(chunk)) < 0:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise Refusal(408, "timeout", f"The body must come within {_BODY_SECONDS} s.") from None
    return b"".join(chunks)


_BEARER = HTTPBearer(auto_error=False)
_KEY_HEADER = APIKeyHeader(name="X-API-Key", auto_error=False)

READING: list[Any] = [Depends(_needing("read"))]
SEEING_ROWS: list[Any] = [*READING, Depends(_allowing_rows)]
WRITING: list[Any] = [Depends(_needing("write"))]
Body = Annotated[bytes, Depends(_body)]
