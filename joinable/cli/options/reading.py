"""The options of every command that reads table files."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from joinable.cli.options.declaration import Delimiter, Encoding, Root, option
from joinable.cli.output import terminal
from joinable_index.errors import InvalidInput

if TYPE_CHECKING:
    from joinable_ingest.tables import Dialect, Table


@dataclass(frozen=True)
class Reading:
    root: Root = None
    encoding: Encoding = None
    delimiter: Delimiter = None
    header: Annotated[
        str | None, option("--header", "Which filled row names the columns, or 'none'.", "N")
    ] = None
    dates: Annotated[
        str | None, option("--dates", "dmy or mdy, for dates such as 03/04/2021.", "ORDER")
    ] = None
    decimal: Annotated[
        str | None, option("--decimal", "comma or point, for numbers such as 1,234.", "MARK")
    ] = None
    subheader: Annotated[
        int | None, option("--subheader", "How many rows under the header are no data.", "N")
    ] = None
    footer: Annotated[
        int | None, option("--footer", "How many rows at the end are no data.", "N")
    ] = None
    all_rows: Annotated[
        bool, option("--all-rows", "Read units, totals, notes and repeated headers as data.")
    ] = False
    units: Annotated[
        str | None, option("--units", "drop or keep, for numbers such as $5 and 5%.", "WAY")
    ] = None
    serials: Annotated[
        str | None, option("--serials", "dates or numbers, for dates such as 44279.", "WAY")
    ] = None

    def dialect(self) -> "Dialect":
        from joinable_ingest.tables import Dialect

        delimiter = "\t" if self.delimiter in {"tab", r"\t"} else self.delimiter
        rows = self._header_row(), self.subheader, self.footer, self.all_rows
        return Dialect(
            self.encoding, delimiter, self.dates, self.decimal, *rows, self.units, self.serials
        )

    def _header_row(self) -> int | None:
        if self.header is None:
            return None
        if self.header.lower() == "none":
            return 0
        if self.header.isdecimal() and len(self.header) < 10:
            return int(self.header)
        raise InvalidInput(f"--header takes a row's number or 'none'; got {self.header!r:.60}.")


Part = Annotated[
    str | None, option("--sheet", "Which of a file's sheets, members or tables.", "NAME")
]


def chosen_table(source: str, sheet: str | None, column: str | None, reading: Reading) -> "Table":
    from joinable_ingest.sources.locations import read_table

    table = read_table(source, reading.root, reading.dialect(), sheet, column)
    for warning in table.warnings:
        terminal.note("Warning", f"{table.name}: {warning}")
    return table
