"""Rows of cells, as in a sheet or a CSV file: where the header is, and what lies below it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Protocol

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.batches import Batch, ByColumn, ByRow, Coded, Row
from joinable_ingest.cleaning.body import Body
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.cleaning.headers import top_of
from joinable_ingest.columns.builder import TableBuilder
from joinable_ingest.columns.table import Table

SAMPLE_ROWS = 50
_BATCH_CELLS = 2_000  # Larger batches measured slower.


def grid_table(
    rows: Iterable[Row],
    name: str,
    dialect: Dialect,
    *,
    typed: bool = True,
    semicolons: bool = False,
) -> Table:
    """The table in these rows. Wrap typed numbers and dates in `Canonical`.

    A grid with no filled cell raises `InvalidInput`. `typed=False` only saves looking for them.
    """
    rest = filled(rows)
    sample = list(islice(rest, SAMPLE_ROWS))
    grid = Grid(sample, rest := chain(sample, rest), dialect, typed=typed)
    grid.add_rows(rest)
    return grid.table(name, semicolons=semicolons)


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(row) and (row[0].strip() or "".join(row).strip()))


class RowSink(Protocol):
    """What a grid does with its rows of data; see `TableBuilder`."""

    rows: int

    def add(self, rows: Sequence[Sequence[str]], *, typed: bool) -> None: ...

    def add_coded(self, columns: Sequence[Coded]) -> None: ...

    def table(self, name: str, warnings: Iterable[str], *, semicolons: bool) -> Table: ...


SinkMaker = Callable[[Sequence[str], Dialect], RowSink]


class Grid:
    """Making one takes from the filled `rows`, which begin with `sample`, those above the data."""

    def __init__(
        self,
        sample: list[Row],
        rows: Iterator[Row],
        dialect: Dialect,
        *,
        typed: bool,
        sink: SinkMaker = TableBuilder,
    ) -> None:
        place, below, self._warnings = top_of(sample, dialect)
        numbered = deque(enumerate(islice(rows, place), 1), SAMPLE_ROWS)
        if place and numbered[-1][0] < place:
            raise InvalidInput(f"It has fewer than {place} filled rows. Give a smaller --header.")
        header = list(map(str, numbered[-1][1])) if place else []
        top = [*(row for _, row in numbered), *islice(rows, below)]
        self._builder, self._typed = sink(header, dialect), typed
        self._is_cut = bool(dialect.subheader or dialect.footer)
        self._body = Body(top, header, place + below + 1, dialect, self._count)

    def add_rows(self, rows: Iterator[Row]) -> None:
        for first in rows:
            self._body.add(ByRow([first, *islice(rows, max(64, _BATCH_CELLS // len(first)))]))

    def add_coded(self, columns: Sequence[Coded]) -> None:
        self._body.add(ByColumn(columns))

    def table(self, name: str, *, semicolons: bool) -> Table:
        notes = self._body.finish()
        if self._is_cut and not self._builder.rows:
            raise InvalidInput("No row of data is left. Give a smaller --subheader or --footer.")
        return self._builder.table(name, self._warnings + notes, semicolons=semicolons)

    def _count(self, batch: Batch) -> None:
        if isinstance(batch, ByRow):
            self._builder.add(batch.rows, typed=self._typed)
        else:
            self._builder.add_coded(batch.columns)
