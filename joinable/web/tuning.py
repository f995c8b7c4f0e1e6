"""The route that stores the MinHash tuner's choice."""

from fastapi import APIRouter, Response
from pydantic import BaseModel

from joinable.web.backend import Using
from joinable.web.guard import WRITING
from joinable.web.replies import reply
from joinable_query.tuning import tuner

router = APIRouter(prefix="/v1", tags=["profiling"])


class Applied(BaseModel):
    measure: str
    b: int
    r: int


@router.put("/tuning/{measure}", dependencies=WRITING, response_model=Applied)
def apply_tuning(backend: Using, measure: str, b: int, r: int) -> Response:
    """Make these the bands of every later MinHash search by this measure."""
    tuner.apply(backend.index.store, measure, b, r)
    return reply({"measure": measure, "b": b, "r": r})
