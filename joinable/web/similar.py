"""The routes for similar tables and their tags."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from joinable.web.backend import Using
from joinable.web.domains import WRITE_ROUTE, written
from joinable.web.guard import READING, Body
from joinable.web.replies import FILE_BODY, reply
from joinable.web.uploads import FileName, Reading
from joinable_index.errors import InvalidInput
from joinable_index.store.table_names import known_table
from joinable_ingest.tables import one_table, read_upload
from joinable_ingest.writes import tagging
from joinable_query.meaning.similar import Similar

router = APIRouter(prefix="/v1", tags=["similar tables"])


@router.post("/similar", dependencies=READING, response_model=Similar, openapi_extra=FILE_BODY)
def similar_to_upload(
    backend: Using,
    body: Body,
    dialect: Reading,
    filename: FileName = "upload",
    sheet: str | None = None,
    limit: int = 10,
) -> Response:
    """The tables most like an uploaded one, and tags for it."""
    table = one_table(read_upload(body, filename, dialect), sheet, None)
    found = backend.index.similar({column.name: column.values for column in table.columns}, limit)
    found.warnings[:0] = table.warnings
    return reply(found.to_dict())


@router.get("/similar/{table:path}", dependencies=READING, response_model=Similar)
def similar_to_table(backend: Using, table: str, limit: int = 10) -> Response:
    """The tables most like an indexed one, and tags for it."""
    return reply(backend.index.similar(limit=limit, table=table).to_dict())


@router.put("/tags/{table:path}", **WRITE_ROUTE)
def put_tags(
    backend: Using, table: str, body: Body, tag: Annotated[list[str] | None, Query()] = None
) -> Response:
    """Replace a table's tags with those given."""
    if body.strip():
        raise InvalidInput("Tags go in the address, as ?tag=a&tag=b. Send no body.")
    return written(backend, tagging(known_table(backend.index.store, table), tag or ()))
