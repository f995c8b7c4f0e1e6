"""The routes that search."""

import shlex
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from joinable.web.backend import Using
from joinable.web.guard import READING, Body
from joinable.web.replies import FILE_BODY, json_body, reply
from joinable.web.uploads import FileName, Reading, said_of
from joinable_index.errors import InvalidInput
from joinable_index.kafka.messages import parsed
from joinable_index.operations import metrics
from joinable_ingest.cleaning.spellings import respell
from joinable_ingest.tables import Dialect, one_table, read_upload
from joinable_query.output import spreadsheet
from joinable_query.requests.messages import message_for, request_of
from joinable_query.requests.searches import SearchRequest
from joinable_query.search.results import Result
from joinable_query.search.table_results import TableResult

router = APIRouter(prefix="/v1", tags=["search"], dependencies=READING)

Format = Annotated[Literal["json", "csv"], Query()]
ALSO_CSV: dict[int | str, dict[str, object]] = {200: {"content": {"text/csv": {}}}}


@router.post(
    "/search",
    response_model=Result,
    responses=ALSO_CSV,
    openapi_extra=json_body(message_for(SearchRequest)),
)
def search_column(
    backend: Using,
    body: Body,
    format: Format = "json",
    as_cells: Annotated[
        bool, Query(description="Read local numbers and dates as a file's.")
    ] = False,
) -> Response:
    """Find the columns that match some values, a signature or an indexed domain."""
    store = backend.index.store
    with _counted(store.name):
        fields = parsed(body)
        warnings = _respell(fields) if as_cells else []
        result = request_of(SearchRequest, fields).answer(store)
    result.warnings[:0] = warnings
    return _csv(spreadsheet.result_rows(result)) if format == "csv" else reply(result.to_dict())


@router.post(
    "/search/table", response_model=TableResult, responses=ALSO_CSV, openapi_extra=FILE_BODY
)
def search_table(
    backend: Using,
    body: Body,
    dialect: Reading,
    filename: FileName = "upload",
    sheet: str | None = None,
    column: Annotated[str | None, Query(description="Search with this column alone.")] = None,
    threshold: float = 0.5,
    limit: int = 100,
    measure: str = "containment",
    exact: bool = False,
    trivial: bool = False,
    format: Format = "json",
) -> Response:
    """Find the tables that an uploaded table joins with."""
    table = one_table(read_upload(body, filename, dialect), sheet, column)
    columns = table.columns if column is None else [table.column(column)]
    with _counted(backend.index.store.name):
        result = backend.index.search_table(
            {one.name: one.values for one in columns},
            threshold,
            limit,
            trivial=trivial or column is not None,
            profiles={one.name: one.profile for one in columns},
            table=table.name,
            measure=measure,
            exact=exact,
        )
    result.warnings[:0] = table.warnings
    result.command = _join_command(result, table.name, dialect)
    return _csv(spreadsheet.table_rows(result)) if format == "csv" else reply(result.to_dict())


def _join_command(result: TableResult, child: str, dialect: Dialect) -> str | None:
    """The command for the best table. An indexed one of the upload's name comes before that."""
    best = next((one for one in result.tables if one.table != child), None)
    if not best or not (words := best.join_command(child)):
        return None
    for name, value in said_of(dialect).items():
        words.append(f"--{name.replace('_', '-')}")
        if value is not True:
            words.append(str(value))
    return shlex.join([*words, "--out", "joined.csv"])


def _respell(fields: dict[str, Any]) -> list[str]:
    """Give a request's values the spelling that a reader would. Returns its doubts."""
    values = fields.get("values")
    if not isinstance(values, list) or not all(isinstance(one, str) for one in values):
        return []
    cells = set(filter(None, map(str.strip, values)))
    changes, doubts = respell([("values", cells)], Dialect()) if cells else ({}, [])
    fields["values"] = [changes.get("values", {}).get(cell, cell) for cell in cells]
    return doubts


def _csv(rows: Iterator[spreadsheet.Row]) -> Response:
    return Response("".join(spreadsheet.lines(rows)), media_type="text/csv")


@contextmanager
def _counted(index: str) -> Iterator[None]:
    started, outcome = time.monotonic(), "failed"
    try:
        yield
        outcome = "answered"
    except InvalidInput:
        outcome = "refused"
        raise
    finally:
        metrics.QUERIES.labels(index, outcome).inc()
        metrics.QUERY_DURATION.labels(index).observe(time.monotonic() - started)
