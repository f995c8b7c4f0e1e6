"""Rows of cells, as in a sheet or a CSV file: where the header is, and what lies below it."""

from collections.abc import Iterable, Sequence
from itertools import islice

from joinable_index.errors import InvalidInput
from joinable_ingest.tables.table import Dialect, Table
from joinable_ingest.tables.tally import Tally

_BATCH_CELLS = 2_000  # Larger batches measured slower.


def grid_table(
    rows: Iterable[Sequence[str]], name: str, dialect: Dialect, *, typed: bool = True
) -> Table:
    """The table in these rows. Wrap typed numbers and dates in `Canonical`.

    A grid with no filled cell raises `InvalidInput`. `typed=False` only saves looking for them.
    """
    filled = (row for row in rows if any(row) and (row[0].strip() or "".join(row).strip()))
    header = next(filled, None)
    if header is None:
        raise InvalidInput("It is empty.")
    tally = Tally(header, dialect)
    while batch := list(islice(filled, max(32, _BATCH_CELLS // len(header)))):
        tally.add(batch, typed=typed)
    return tally.table(name)
