"""Columns of formats whose cells have types. Each typed value gets its one spelling."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import islice

from joinable_index.errors import LimitExceeded
from joinable_index.values import portable_text
from joinable_index.values.profiles import Spelling
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.builder import TableBuilder
from joinable_ingest.columns.row_log import RowLog
from joinable_ingest.columns.table import Table

EXPONENT = 5_000


class Field:
    """The distinct cells of one column. Text is kept apart, to be read as a CSV's would be."""

    def __init__(self) -> None:
        self.texts: set[str] = set()
        self.typed: set[object] = set()
        self.filled = 0
        self._padded = False

    def add_text(self, text: str, count: int = 1) -> None:
        if trimmed := text.strip():
            self.texts.add(trimmed)
            self.filled += count
            self._padded |= trimmed != text

    def add(self, cell: object, count: int = 1) -> None:
        if isinstance(cell, str):
            self.add_text(cell, count)
        elif cell is not None and cell == cell and cell != b"":  # NaN differs from itself.
            # A set would take True for 1.
            self.typed.add(spelled(cell) if isinstance(cell, bool) else cell)
            self.filled += count

    def saved(self) -> Iterator[Spelling]:
        if self._padded:
            yield "padded"
        if self.texts:
            yield "quoted"
        if any(isinstance(cell, float | Decimal) for cell in islice(self.typed, 1)):
            yield "float"
        if any(isinstance(cell, bytes) for cell in islice(self.typed, 1)):
            yield "binary"


def spelled(cell: object) -> str:
    """A typed cell as text."""
    if type(cell) is int:
        return str(cell)
    if isinstance(cell, Decimal) and abs(cell.adjusted()) > EXPONENT:
        raise LimitExceeded(f"A number has over {EXPONENT:,} digits, which is the limit.")
    return portable_text(cell)


def fields_table(
    name: str,
    fields: Iterable[tuple[str, Field]],
    dialect: Dialect,
    log: RowLog,
    rows: int | None = None,
) -> Table:
    """Nested data has no `rows` of its own, so its fullest column stands for them."""
    named = list(fields)
    builder = TableBuilder([title for title, _ in named], dialect, log)
    builder.rows = max((field.filled for _, field in named), default=0) if rows is None else rows
    for place, (_, field) in enumerate(named):
        builder.add_column(place, field.texts, field.filled, saved=field.saved())
        builder.add_column(place, map(spelled, field.typed), 0, canonical=True)
        field.texts.clear()
        field.typed.clear()
    return builder.table(name)
