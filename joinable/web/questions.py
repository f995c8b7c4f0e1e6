"""A route for each request, `POST /v1/<op>`, and the waiting for a slow one."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from joinable.web.backend import Backend, Using
from joinable.web.guard import READING, Body, unless_hung_up, wait_aside
from joinable.web.replies import json_body, reply
from joinable_index.kafka.messages import encoded, parsed
from joinable_query.requests.messages import REQUESTS, message_for, request_of
from joinable_query.worker.slow_lane import SlowLane

router = APIRouter(prefix="/v1", tags=["questions"], dependencies=READING)

# Each of these has a route of its own that takes more: other formats, or a file.
_ROUTED_ELSEWHERE = ("search", "relationships", "similar")


async def slow_answer(
    connection: Request, backend: Backend, message: bytes, format: str = "json"
) -> bytes:
    """The work stops if the client hangs up. Meanwhile it takes no search's place."""
    wait_aside(connection)
    answer = asyncio.wrap_future(backend.index.store.companion(SlowLane).ask(message, format))
    return await unless_hung_up(connection, answer)


def message_in(body: bytes, kind: Any) -> bytes:
    """A body need not name its op, since its route does. No body is a request with no fields."""
    if "op" in (fields := parsed(body := body.strip() or b"{}")):
        request_of(kind, fields)  # It refuses another op.
        return body
    rest = body.partition(b"{")[2]
    return encoded({"op": kind.op})[:-1] + b"," * bool(fields) + rest


def _route(kind: Any) -> Callable[..., Awaitable[Response]]:
    async def ask(connection: Request, backend: Using, body: Body) -> Response:
        message = await run_in_threadpool(message_in, body, kind)
        if kind.is_slow:
            answer = await slow_answer(connection, backend, message)
            return Response(answer, media_type="application/json")
        request = request_of(kind, parsed(message))
        return reply((await run_in_threadpool(request.answer, backend.index.store)).to_dict())

    return ask


for _op, _kind in REQUESTS.items():
    if _op not in _ROUTED_ELSEWHERE:
        router.add_api_route(
            # To post to /v1/decisions is to make some, so the list of them is got.
            f"/{_op}",
            _route(_kind),
            methods=["GET" if _op == "decisions" else "POST"],
            name=_op,
            operation_id=f"ask-{_op}",
            description=_kind.__doc__,
            response_model=_kind.reply,
            openapi_extra=None if _op == "decisions" else json_body(message_for(_kind)),
        )
