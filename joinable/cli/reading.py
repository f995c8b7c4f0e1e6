"""The options of every command that reads table files."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from joinable.cli.options import Delimiter, Encoding, Root, option
from joinable_index.errors import InvalidInput

if TYPE_CHECKING:
    from joinable_ingest.tables import Dialect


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

    def dialect(self) -> "Dialect":
        from joinable_ingest.tables import Dialect

        delimiter = "\t" if self.delimiter in {"tab", r"\t"} else self.delimiter
        return Dialect(self.encoding, delimiter, self.dates, self.decimal, self._header_row())

    def _header_row(self) -> int | None:
        if self.header is None:
            return None
        if self.header.lower() == "none":
            return 0
        if self.header.isdecimal() and len(self.header) < 10:
            return int(self.header)
        raise InvalidInput(f"--header takes a row's number or 'none'; got {self.header!r:.60}.")
