"""What a user can settle about the reading of tables."""

import codecs
import json
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_integer
from joinable_ingest.cleaning.scan import Scan

if TYPE_CHECKING:
    from joinable_index.definition import Definition

MOST_SKIPPED_ROWS = 10_000

Patterns = Iterable[str] | None


class Selection(NamedTuple):
    """Which tables of a database to read, and how. A pattern is a glob, and ignores case."""

    schemas: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()
    exclude_tables: tuple[str, ...] = ()
    views: bool = False
    scan: Scan = Scan()

    @classmethod
    def of(cls, schemas: Patterns, tables: Patterns, excluded: Patterns, views: bool) -> Self:
        def listed(patterns: Patterns) -> tuple[str, ...]:
            return (patterns,) if isinstance(patterns, str) else tuple(patterns or ())

        return cls(listed(schemas), listed(tables), listed(excluded), views)

    def has(self, schema: str, table: str, is_view: bool) -> bool:
        names = table, f"{schema}.{table}"
        return (
            (self.views or not is_view)
            and matches([schema], self.schemas or ["*"])
            and matches(names, self.tables or ["*"])
            and not matches(names, self.exclude_tables)
        )


def matches(names: Iterable[str], patterns: Collection[str]) -> bool:
    return any(
        name == pattern or fnmatchcase(name.casefold(), pattern.casefold())
        for name in names
        for pattern in patterns
    )


class Signing(NamedTuple):
    """Given an index's `definition`, a reader makes signatures, and need not keep any text."""

    definition: "Definition | None" = None
    threads: int | None = None


@dataclass(frozen=True, slots=True)
class Dialect:
    """What a user says about how tables are written. None leaves it to the reader.

    `header` counts filled rows from 1, and 0 says that there is no header. `subheader` and
    `footer` count the filled rows under the header and at the end that are no data.

    With a `receiver`, readers hand over rows and count nothing. It is given each table's name, and
    returns what takes that table's batches, or None if they are not wanted. A reader that can
    skip a column does so unless it `is_wanted`, by its title. Rows that are handed over keep
    the spaces that begin a cell of delimited text, as they would in a database.
    """

    encoding: str | None = None
    delimiter: str | None = None
    dates: str | None = None
    decimal: str | None = None
    header: int | None = None
    subheader: int | None = None
    footer: int | None = None
    all_rows: bool = False
    units: str | None = None
    serials: str | None = None
    selection: Selection = Selection()  # noqa: RUF009 (It is immutable.)
    signing: Signing = field(default=Signing(), repr=False, compare=False)
    receiver: Callable[[str], Any] | None = field(default=None, repr=False, compare=False)
    is_wanted: Callable[[str], bool] | None = field(default=None, repr=False, compare=False)

    @property
    def options(self) -> str:
        """What the user has said of the cells and rows, as JSON, or else nothing."""
        own = (one for one in fields(self) if one.compare and one.name != "selection")
        said = {one.name: v for one in own if (v := getattr(self, one.name)) != one.default}
        return json.dumps(said) if said else ""

    def chosen(self, titles: Collection[str]) -> list[str]:
        """The columns to read. One is read in any case, so that the rows are counted."""
        return [*filter(self.is_wanted or (lambda _: True), titles)] or [*titles][:1]

    def __post_init__(self) -> None:
        if self.dates not in {None, "dmy", "mdy"}:
            raise InvalidInput(f"The order of dates must be dmy or mdy; got {self.dates!r:.60}.")
        if self.decimal not in {None, "comma", "point"}:
            raise InvalidInput(f"The decimal must be comma or point; got {self.decimal!r:.60}.")
        if self.header is not None and (not isinstance(self.header, int) or self.header < 0):
            raise InvalidInput(f"The header must be a row's number; got {self.header!r:.60}.")
        for name in ("subheader", "footer"):
            checked_integer(getattr(self, name) or 0, name, 0, MOST_SKIPPED_ROWS)
        if self.units not in {None, "drop", "keep"}:
            raise InvalidInput(f"units must be drop or keep; got {self.units!r:.60}.")
        if self.serials not in {None, "dates", "numbers"}:
            raise InvalidInput(f"serials must be dates or numbers; got {self.serials!r:.60}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InvalidInput(
                f"A delimiter must be one character, and no quote or line end; "
                f"got {self.delimiter!r:.60}."
            )
        try:
            "a".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError):
            raise InvalidInput(
                f"Unknown encoding {self.encoding!r:.60}. Give a name such as utf-8 or cp1251."
            ) from None
