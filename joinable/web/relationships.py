"""The routes that say how tables join."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from joinable.web.backend import Using
from joinable.web.guard import READING, Body
from joinable.web.replies import json_body, reply
from joinable_index.limits import LEAST_CONFIDENCE
from joinable_query.output.formats import FORMATS
from joinable_query.relationships.link import Relationships
from joinable_query.worker.requests import RelationshipsRequest

router = APIRouter(prefix="/v1/relationships", tags=["relationships"], dependencies=READING)

Format = Annotated[Literal["json", "sql", "mermaid", "dot", "dbt"], Query()]
_ALSO_TEXT: dict[int | str, dict[str, object]] = {200: {"content": {"text/plain": {}}}}


@router.get("", response_model=Relationships, responses=_ALSO_TEXT)
def get_relationships(
    backend: Using,
    table: Annotated[list[str] | None, Query(description="Both ends are among these.")] = None,
    tables: Annotated[list[str] | None, Query(description="The same as table.")] = None,
    around: Annotated[str | None, Query(description="Only this table's links.")] = None,
    least_confidence: float = LEAST_CONFIDENCE,
    copies: Annotated[bool, Query(description="Also list copies of tables.")] = False,
    format: Format = "json",
) -> Response:
    """Which columns refer to which keys, best first."""
    among = [*(table or ()), *(tables or ())] or None
    found = backend.index.relationship_report(among, least_confidence, around=around, copies=copies)
    return _written(found, format)


@router.post(
    "",
    response_model=Relationships,
    responses=_ALSO_TEXT,
    openapi_extra=json_body(RelationshipsRequest.model_json_schema()),
)
def ask_relationships(backend: Using, body: Body, format: Format = "json") -> Response:
    """The same, for more tables than a URL holds."""
    return _written(RelationshipsRequest.from_json(body).answer(backend.index.store), format)


def _written(found: Relationships, format: str) -> Response:
    if format == "json":
        return reply(found.to_dict())
    return Response("".join(FORMATS[format](found.relationships)), media_type="text/plain")
