"""The route that confirms, rejects and forgets links."""

import json
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from joinable.web.backend import Using
from joinable.web.domains import WRITE_ROUTE, Written, written
from joinable.web.guard import Body
from joinable.web.questions import message_in, slow_answer
from joinable.web.replies import json_body
from joinable_index.decisions import Decision
from joinable_ingest.writes import Write
from joinable_query.requests.messages import message_for
from joinable_query.requests.review import Decisions, DraftRequest

router = APIRouter(prefix="/v1", tags=["relationships"])


class Decided(Written):
    decisions: list[Decision]


_ROUTE: dict[str, Any] = {**WRITE_ROUTE, "response_model": Decided}


@router.post("/decisions", openapi_extra=json_body(message_for(DraftRequest)), **_ROUTE)
async def decide(connection: Request, backend: Using, body: Body) -> Response:
    """Confirm, reject or forget links. If one decision is wrong, none is made."""
    message = await run_in_threadpool(message_in, body, DraftRequest)
    drafts = json.loads(await slow_answer(connection, backend, message))
    writes = list(map(Write.deciding, Decisions.from_dict(drafts).decisions))
    return await run_in_threadpool(written, backend, writes, **drafts)
