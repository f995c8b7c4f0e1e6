"""Choosing the one table of a file that a search means."""

from collections.abc import Iterable

from joinable_index.errors import InvalidInput
from joinable_ingest.columns.table import Table


class SeveralTables(InvalidInput):
    """A file has several tables, of which one must be named."""

    def __init__(self, choices: list[str]) -> None:
        names = ", ".join(map(repr, choices))
        super().__init__(f"The file has several tables. Give --sheet with one of: {names}.")
        self.choices = choices


def one_table(tables: Iterable[Table], sheet: str | None, column: str | None) -> Table:
    """The table of that name, or the only one with that column."""
    if not (filled := [table for table in tables if table.columns]):
        raise InvalidInput("The file has no values below its header.")
    fitting = filled
    if sheet is not None and len(filled) > 1:
        fitting = [t for t in filled if t.name.casefold().endswith("/" + sheet.strip().casefold())]
    elif column is not None and len(filled) > 1:
        fitting = [table for table in filled if _has(table, column)]
    if len(fitting) != 1:
        raise SeveralTables([table.name.rpartition("/")[2] for table in fitting or filled])
    return fitting[0]


def _has(table: Table, column: str) -> bool:
    try:
        return bool(table.column(column))
    except InvalidInput:
        return False
