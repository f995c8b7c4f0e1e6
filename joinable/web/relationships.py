"""The routes that say how tables join, as JSON or in another language."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from joinable.web.backend import Backend, Using
from joinable.web.guard import READING, Body
from joinable.web.questions import slow_answer
from joinable.web.replies import json_body
from joinable_index.errors import InvalidInput
from joinable_index.kafka.messages import encoded, parsed
from joinable_index.limits import LEAST_CONFIDENCE
from joinable_query.output.formats import WITH_DIALECT
from joinable_query.relationships.link import Relationships
from joinable_query.requests.messages import fields_of, message_for, request_of
from joinable_query.requests.relationships import RelationshipsRequest
from joinable_query.requests.review import JoinsRequest

router = APIRouter(prefix="/v1/relationships", tags=["relationships"], dependencies=READING)

Format = Annotated[
    Literal["json", "sql", "ddl", "mermaid", "dot", "dbt", "dbt-legacy", "yaml"], Query()
]
Dialect = Annotated[
    str | None, Query(description="For SQL, DDL and dbt.", pattern="^[A-Za-z0-9]{1,20}$")
]
_ALSO_TEXT: dict[int | str, dict[str, object]] = {200: {"content": {"text/plain": {}}}}


@router.get("", response_model=Relationships, responses=_ALSO_TEXT)
async def get_relationships(
    connection: Request,
    backend: Using,
    table: Annotated[list[str] | None, Query(description="Both ends are among these.")] = None,
    tables: Annotated[list[str] | None, Query(description="The same as table.")] = None,
    around: Annotated[str | None, Query(description="Only this table's links.")] = None,
    least_confidence: float = LEAST_CONFIDENCE,
    copies: Annotated[bool, Query(description="Also list copies of tables.")] = False,
    format: Format = "json",
    dialect: Dialect = None,
) -> Response:
    """Which columns refer to which keys, best first."""
    among = [*(table or ()), *(tables or ())] or None
    request = RelationshipsRequest(among, around, least_confidence, copies)
    return await _answered(connection, backend, request, format, dialect)


@router.post(
    "",
    response_model=Relationships,
    responses=_ALSO_TEXT,
    openapi_extra=json_body(message_for(RelationshipsRequest)),
)
async def ask_relationships(
    connection: Request,
    backend: Using,
    body: Body,
    format: Format = "json",
    dialect: Dialect = None,
) -> Response:
    """The same, for more tables than a URL holds."""
    request = await run_in_threadpool(lambda: request_of(RelationshipsRequest, parsed(body)))
    return await _answered(connection, backend, request, format, dialect)


async def _answered(
    connection: Request,
    backend: Backend,
    request: RelationshipsRequest,
    format: str,
    dialect: str | None,
) -> Response:
    fields = fields_of(request, RelationshipsRequest)
    if format == "yaml":
        joins = JoinsRequest(request.tables, request.around, request.least_confidence)
        fields = fields_of(joins, JoinsRequest)
    if dialect and format not in WITH_DIALECT:
        raise InvalidInput(f"A dialect goes only with the formats {', '.join(WITH_DIALECT)}.")
    written = f"{format}:{dialect}" if dialect else format
    answer = await slow_answer(connection, backend, encoded(fields), written)
    return Response(answer, media_type="application/json" if format == "json" else "text/plain")
