"""The routes that browse, add and remove whole tables."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from joinable.counting.keeping import keep_keys
from joinable.web.backend import Using
from joinable.web.domains import WRITE_ROUTE, Written, written
from joinable.web.guard import READING, Body
from joinable.web.replies import FILE_BODY, reply
from joinable.web.uploads import Reading, ReadTable, Upload
from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import TableId
from joinable_index.limits import checked_name
from joinable_index.store import Store
from joinable_index.store.catalogue import StoredTable, columns_in, stored_table, table_names
from joinable_index.store.table_names import known_table
from joinable_ingest.formats.detection import Format, is_table_file, named_format
from joinable_ingest.writes import Write

router = APIRouter(prefix="/v1/tables", tags=["tables"])

_MOST_PARTS = 100_000
_MOST_FILTERED = 1_000_000


class TablePage(BaseModel):
    """Give `next` as `after` for the following page; it is null on the last."""

    tables: list[StoredTable]
    next: str | None


class TablesWritten(Written):
    tables: list[ReadTable]


_UPLOAD_ROUTE: dict[str, Any] = {**WRITE_ROUTE, "response_model": TablesWritten}


@router.get("", dependencies=READING, response_model=TablePage)
def list_tables(
    backend: Using,
    prefix: str = "",
    after: str = "",
    contains: Annotated[str, Query(description="Any part of the name, in any case.")] = "",
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
) -> Response:
    """The indexed tables, in the order of their names."""
    store = backend.index.store
    names = table_names(store, prefix, after, _MOST_FILTERED if contains else limit + 1)
    names = [name for name in names if contains.casefold() in name.casefold()]
    tables = [asdict(stored_table(store, name)) for name in names[:limit]]
    return reply({"tables": tables, "next": names[limit - 1] if len(names) > limit else None})


@router.get("/{table:path}", dependencies=READING, response_model=StoredTable)
def get_table(backend: Using, table: str) -> Response:
    """A table's columns."""
    return reply(asdict(known_table(backend.index.store, table)))


@router.put("/{table:path}", openapi_extra=FILE_BODY, **_UPLOAD_ROUTE)
def put_table(
    backend: Using, table: str, body: Body, dialect: Reading, ttl: float | None = None
) -> Response:
    """Index a file under this name, and remove the columns that it no longer has."""
    store = backend.index.store
    upload = Upload(checked_name(table, "table name"), body)
    tables = upload.read(dialect)
    writes = [write for one in tables for write in one.writes(ttl)]
    if not writes:
        raise InvalidInput("The file has no values below its header. To remove a table, delete it.")
    kept = {write.id for write in writes}
    writes += [Write(id, None, "delete") for id in _ids_of(store, table) if id not in kept]
    read = [
        {"table": one.name, "columns": [c.name for c in one.columns], "warnings": one.warnings}
        for one in tables
    ]
    response = written(backend, writes, tables=read)
    if not backend.log:
        keep_keys(store, [upload])
    return response


@router.delete("/{table:path}", **WRITE_ROUTE)
def delete_table(backend: Using, table: str) -> Response:
    """Remove a table's columns. An unknown name is no error."""
    ids = _ids_of(backend.index.store, checked_name(table, "table name"))
    return written(backend, [Write(id, None, "delete") for id in ids])


def _ids_of(store: Store, table: str) -> list[str]:
    """A file's name covers its sheets and members too. A folder's covers nothing below it."""
    below = table_names(store, f"{table}/", limit=_MOST_PARTS)
    direct = [name for name in below if TableId.of_path(name).source == table]
    is_file = is_table_file(table) or (direct and all(_is_part(store, name) for name in direct))
    names = [table, *below] if is_file else [table]
    return [column.id for name in names for column in stored_table(store, name).columns]


def _is_part(store: Store, table: str) -> bool:
    """Whether it was read as one of a file's several tables. Such a file may have any name."""
    found = store.each(lambda shard: shard.profiles(columns_in(shard, [table])))
    for profile in (one for profiles in found for one in profiles):
        if profile and (layout := profile.layout) and (place := profile.place):
            # The only table of a file has that file's name, and lies in a folder.
            if layout.packing == "zip":
                return named_format(place.name) is not Format.ZIP
            if layout.format == "workbook":
                return not is_table_file(place.name)
            return layout.format in ("sqlite", "duckdb") and bool(place.schema)
    return False
