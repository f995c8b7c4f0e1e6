"""Columns of formats whose cells have types. Each typed value gets its one spelling."""

from collections.abc import Iterable
from decimal import Decimal

from joinable_index.errors import LimitExceeded
from joinable_index.values import normalise
from joinable_ingest.tables.row_log import RowLog
from joinable_ingest.tables.table import Dialect, Table
from joinable_ingest.tables.tally import Tally

EXPONENT = 5_000


class Field:
    """The distinct cells of one column. Text is kept apart, to be read as a CSV's would be."""

    def __init__(self) -> None:
        self.texts: set[str] = set()
        self.typed: set[object] = set()
        self.filled = 0

    def add_text(self, text: str, count: int = 1) -> None:
        if text := text.strip():
            self.texts.add(text)
            self.filled += count

    def add(self, cell: object, count: int = 1) -> None:
        if isinstance(cell, str):
            self.add_text(cell, count)
        elif cell is not None and cell == cell and cell != b"":  # NaN differs from itself.
            # A set would take True for 1.
            self.typed.add(spelled(cell) if isinstance(cell, bool) else cell)
            self.filled += count


def spelled(cell: object) -> str:
    """A typed cell as text."""
    if type(cell) is int:
        return str(cell)
    if isinstance(cell, Decimal) and abs(cell.adjusted()) > EXPONENT:
        raise LimitExceeded(f"A number has over {EXPONENT:,} digits, which is the limit.")
    return normalise(cell, keep_case=True) or ""


def fields_table(
    name: str,
    fields: Iterable[tuple[str, Field]],
    dialect: Dialect,
    log: RowLog,
    rows: int | None = None,
) -> Table:
    """Nested data has no `rows` of its own, so its fullest column stands for them."""
    named = list(fields)
    tally = Tally([title for title, _ in named], dialect, log)
    tally.rows = max((field.filled for _, field in named), default=0) if rows is None else rows
    for place, (_, field) in enumerate(named):
        tally.add_column(place, field.texts, field.filled)
        tally.add_column(place, map(spelled, field.typed), 0, canonical=True)
        field.texts.clear()
        field.typed.clear()
    return tally.table(name)
