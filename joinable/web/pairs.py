"""The route of the self-join."""

from fastapi import APIRouter, Response

from joinable.web.backend import Using
from joinable.web.guard import READING, Body
from joinable.web.replies import json_body, reply
from joinable_query.search.pairs import PairPage
from joinable_query.worker.requests import PairsRequest

router = APIRouter(prefix="/v1", tags=["profiling"])


@router.post(
    "/pairs",
    dependencies=READING,
    response_model=PairPage,
    openapi_extra=json_body(PairsRequest.model_json_schema()),
)
def pairs(backend: Using, body: Body) -> Response:
    """One page of the self-join. Send its cursor back for the next."""
    return reply(PairsRequest.from_json(body).answer(backend.index.store).to_dict())
