"""The route that adds the columns of indexed tables to an uploaded one."""

import asyncio
import json
import re
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Annotated, Any, BinaryIO, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from joinable.joining.report import Crossed, Unmatched
from joinable.web.backend import Using
from joinable.web.guard import SEEING_ROWS, Body, unless_hung_up, wait_aside
from joinable.web.join_process import run_join
from joinable.web.parents import WantedParent, join_options
from joinable.web.replies import FILE_BODY, Refusal, reply
from joinable.web.uploads import FileName, Reading, said_of
from joinable_index.errors import JoinableError, LimitExceeded, error_for
from joinable_ingest.tables import one_table, read_upload

router = APIRouter(prefix="/v1", tags=["search"], dependencies=SEEING_ROWS)

_MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
}
_MOST_RUNNING, _MOST_ADMITTED = 2, 8
_JOIN_SECONDS = 600
_NAME_BYTES = 200
_CHUNK_BYTES = 2**20
_HEADER_WARNINGS, _WARNING_CHARS = 3, 200


class ParentFigures(BaseModel):
    """As in a join's report. `example` is a value that the column `told_apart_by` has."""

    table: str
    matched: int
    ambiguous: int
    orphans: int
    empty: int
    similar: int
    unmatched: list[Unmatched]
    route: list[str]
    bridges: list[Crossed]
    told_apart_by: str | None
    example: str | None


class JoinFigures(BaseModel):
    rows: int
    parents: list[ParentFigures]
    warnings: list[str]


class JoinQueue:
    """Lets a few joins run, and a few more wait. Each holds its upload in memory."""

    def __init__(self) -> None:
        self._running, self._admitted = asyncio.Semaphore(_MOST_RUNNING), 0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._admitted >= _MOST_ADMITTED:
            advice = f"{self._admitted} joins are under way, which is the limit. Try again."
            raise Refusal(429, "busy", advice)
        self._admitted += 1
        try:
            async with self._running, asyncio.timeout(_JOIN_SECONDS):
                yield
        except TimeoutError:
            raise LimitExceeded(
                f"The join took over {_JOIN_SECONDS} s, which is the limit. Run `joinable join`."
            ) from None
        finally:
            self._admitted -= 1


@router.post(
    "/join",
    response_model=JoinFigures,
    responses={200: {"content": {kind: {} for kind in _MEDIA_TYPES.values()}}},
    openapi_extra=FILE_BODY,
)
async def join(
    connection: Request,
    backend: Using,
    body: Body,
    dialect: Reading,
    parent: Annotated[
        list[str], Query(description="A JSON object of `table`, `route`, `columns` and `only`.")
    ],
    filename: FileName = "upload",
    sheet: str | None = None,
    fuzzy: bool = False,
    match_column: bool = False,
    format: Literal["json", "csv", "xlsx", "parquet"] = "json",
) -> Response:
    """Join an uploaded table to indexed ones, for its figures or its rows. Needs --allow-rows."""
    store, name = backend.index.store, _plain_name(filename)
    parents = [WantedParent.from_json(text.encode()) for text in parent]
    options = await run_in_threadpool(join_options, store, parents)
    options |= said_of(dialect) | {"fuzzy": fuzzy, "match_column": match_column}

    def table_name() -> str:
        return one_table(read_upload(body, name, dialect), sheet, None).name

    async def joined() -> Response:
        async with connection.app.state.joins.turn():
            table = await run_in_threadpool(table_name)
            with _private_folder() as folder:
                # A thread would outlive a hang-up, and write while the folder is removed.
                (folder / name).write_bytes(body)
                out = None if format == "json" else folder / f"{Path(name).stem}-joined.{format}"
                files = {"child": f"{folder}/{table}", "out": out and str(out)}
                figures = await run_join(store, folder, options | files)
                figures["warnings"] = [_without(folder, one) for one in figures["warnings"]]
                guarded = figures.pop("guarded")
                return _download(out, guarded, figures) if out else reply(figures)

    wait_aside(connection)
    return await unless_hung_up(connection, joined())


def _plain_name(filename: str) -> str:
    """A name for a file in our own folder. Its end is kept, which hints at its format."""
    last = re.split(r"[/\\]", filename)[-1]
    printable = "".join(filter(str.isprintable, last))
    return printable.encode()[-_NAME_BYTES:].decode(errors="ignore").lstrip(". ") or "upload"


@contextmanager
def _private_folder() -> Iterator[Path]:
    """Only our user can read it, and no error names it."""
    with tempfile.TemporaryDirectory(prefix="joinable-") as made:
        folder = Path(made).resolve()
        try:
            yield folder
        except JoinableError as error:
            if folder.name not in str(error):
                raise
            raise error_for(error.code, _without(folder, str(error))) from None


def _without(folder: Path, text: str) -> str:
    """Below the current folder, a table's id is a relative path."""
    above = "".join(f"(?:{re.escape(part)}/)?" for part in folder.parts[1:-1])
    return re.sub(f"/?{above}{re.escape(folder.name)}/?", "", text)


def _download(out: Path, guarded: int, figures: dict[str, Any]) -> Response:
    """The file is opened at once, so that it is sent even though its folder is removed."""
    warnings = [one[:_WARNING_CHARS] for one in figures["warnings"][-_HEADER_WARNINGS:]]
    name = re.sub(r"[^A-Za-z0-9._-]+", "_", out.name)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "Content-Length": str(out.stat().st_size),
        "Joinable-Guarded": str(guarded),
        "Joinable-Warnings": json.dumps(warnings),
    }
    return StreamingResponse(_chunks(out.open("rb")), 200, headers, _MEDIA_TYPES[out.suffix[1:]])


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(_CHUNK_BYTES), b"")
