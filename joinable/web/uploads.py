"""A table file that comes as a request's body."""

import json
from typing import Annotated, Any, Literal

from fastapi import Depends, Query
from pydantic import BaseModel

from joinable_ingest.columns.table import Table
from joinable_ingest.sources.source import Item
from joinable_ingest.tables import Dialect, read_upload


class Upload(Item):
    def __init__(self, name: str, data: bytes) -> None:
        super().__init__(name)
        self._data = data

    def read(self, dialect: Dialect) -> list[Table]:
        return read_upload(self._data, self.name, dialect)


async def _dialect(
    encoding: str | None = None,
    delimiter: str | None = None,
    header: Annotated[int | None, Query(ge=0, description="The header's row; 0 for none.")] = None,
    dates: Literal["dmy", "mdy"] | None = None,
    decimal: Literal["comma", "point"] | None = None,
    subheader: Annotated[int | None, Query(description="Rows to leave out under it.")] = None,
    footer: Annotated[int | None, Query(description="Rows to leave out at the end.")] = None,
    all_rows: bool = False,
    units: Literal["drop", "keep"] | None = None,
    serials: Literal["dates", "numbers"] | None = None,
) -> Dialect:
    rows = header, subheader, footer, all_rows
    return Dialect(encoding, delimiter, dates, decimal, *rows, units, serials)


def said_of(dialect: Dialect) -> dict[str, Any]:
    """The options for reading that a request has given, by their names."""
    return dict(json.loads(dialect.options or "{}"))


Reading = Annotated[Dialect, Depends(_dialect)]
FileName = Annotated[str, Query(description="The file's name, whose ending hints at its format.")]


class ReadTable(BaseModel):
    """How an uploaded table was read."""

    table: str
    columns: list[str]
    warnings: list[str]
