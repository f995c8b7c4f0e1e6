"""The routes of the MinHash tuner."""

from fastapi import APIRouter, Response
from pydantic import BaseModel

from joinable.web.backend import Using
from joinable.web.guard import READING, WRITING, Body
from joinable.web.replies import json_body, reply
from joinable_query.tuning import tuner
from joinable_query.worker.requests import TuneRequest

router = APIRouter(prefix="/v1", tags=["profiling"])


class Applied(BaseModel):
    measure: str
    b: int
    r: int


@router.post(
    "/tune",
    dependencies=READING,
    response_model=tuner.Tuning,
    openapi_extra=json_body(TuneRequest.model_json_schema()),
)
def tune(backend: Using, body: Body) -> Response:
    """Choose the bands for top-K searches by MinHash. This changes nothing."""
    return reply(TuneRequest.from_json(body).answer(backend.index.store).to_dict())


@router.put("/tuning/{measure}", dependencies=WRITING, response_model=Applied)
def apply_tuning(backend: Using, measure: str, b: int, r: int) -> Response:
    """Make these the bands of every later MinHash search by this measure."""
    tuner.apply(backend.index.store, measure, b, r)
    return reply({"measure": measure, "b": b, "r": r})
