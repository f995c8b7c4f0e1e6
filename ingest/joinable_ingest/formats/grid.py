"""Rows of cells, as in a sheet or a CSV file: where the header is, and what lies below it."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, zip_longest
from typing import Any

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.batches import Batch, ByColumn, ByRow, Row
from joinable_ingest.cleaning.body import Body
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.cleaning.headers import top_of
from joinable_ingest.columns.builder import TableBuilder, builder_for
from joinable_ingest.columns.cells import Cells
from joinable_ingest.columns.table import Table

SAMPLE_ROWS = 50
_BATCH_CELLS = 20_000


def grid_table(rows: Iterable[Row], name: str, dialect: Dialect) -> Table:
    """The table in these rows. Wrap typed numbers and dates in `Canonical`.

    A grid with no filled cell raises `InvalidInput`.
    """
    rest, builder = filled(rows), builder_for(name, dialect, "workbook")
    sample = list(islice(rest, SAMPLE_ROWS))
    grid = Grid(sample, rest := chain(sample, rest), builder)
    grid.add_rows(rest)
    builder.warnings += grid.finish()
    return builder.table(name)


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(row) and (row[0].strip() or "".join(row).strip()))


class Grid:
    """Gives a builder the rows of data.

    Making one takes from the filled `rows`, which begin with `sample`, those above the data.
    """

    def __init__(self, sample: list[Row], rows: Iterator[Row], builder: TableBuilder) -> None:
        dialect = builder.dialect
        place, below, self._warnings = top_of(sample, dialect)
        numbered = deque(enumerate(islice(rows, place), 1), SAMPLE_ROWS)
        if place and numbered[-1][0] < place:
            raise InvalidInput(f"It has fewer than {place} filled rows. Give a smaller --header.")
        header = list(map(str, numbered[-1][1])) if place else []
        top = [*(row for _, row in numbered), *islice(rows, below)]
        self.header, self.titles = header, [title.strip() for title in header]
        self._builder, self.columns = builder, builder.named(self.titles)
        self._first_row, self._has_extra_cells = builder.rows, False
        self._is_cut = bool(dialect.subheader or dialect.footer)
        self._body = Body(top, header, place + below + 1, dialect, self._count)

    @property
    def left_out(self) -> list[int]:
        return self._body.left_out

    def add_rows(self, rows: Iterator[Row]) -> None:
        for first in rows:
            self._body.add(ByRow([first, *islice(rows, max(64, _BATCH_CELLS // len(first)))]))

    def add_columns(self, columns: Sequence[Any]) -> None:
        self._body.add(ByColumn(columns))

    def finish(self) -> list[str]:
        """Pass on the last rows, and give the warnings."""
        warnings = self._warnings + self._body.finish()
        if self._is_cut and self._builder.rows == self._first_row:
            raise InvalidInput("No row of data is left. Give a smaller --subheader or --footer.")
        if self._has_extra_cells:
            warnings.append(
                f"Some rows have more cells than the header's {len(self.titles)}. The extra "
                "columns are named by position; check the quoting, or give --delimiter."
            )
        return warnings

    def _count(self, batch: Batch) -> None:
        builder, named = self._builder, len(self.titles)
        is_arrow = isinstance(batch, ByColumn)
        cells = (
            batch.columns
            if isinstance(batch, ByColumn)
            else list(zip_longest(*batch.rows, fillvalue=""))
        )
        if len(cells) > len(self.columns):
            self.columns = builder.named(self.titles + [""] * (len(cells) - named))
        if named and not self._has_extra_cells:
            extra = (batch.column(place) for place in range(named, len(cells)))
            self._has_extra_cells = any("".join(own).strip() for own in extra)
        if not is_arrow:
            builder.add_rows(self.columns, cells, has_types=False)
            return
        for column, array in zip(self.columns, cells, strict=False):
            builder.put(column, Cells(array, builder.rows))
        builder.advance(len(batch))
