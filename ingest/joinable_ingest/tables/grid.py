"""Rows of cells, as in a sheet or a CSV file: where the header is, and what lies below it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from joinable_index.errors import InvalidInput
from joinable_ingest.tables import headers
from joinable_ingest.tables.table import Dialect, Table
from joinable_ingest.tables.tally import Tally

Row = Sequence[str]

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
    place, warnings = header_place(sample, dialect)
    tally = below_header(body := chain(sample, rest), place, dialect)
    add_rows(tally, body, typed=typed)
    return tally.table(name, warnings, semicolons=semicolons)


def header_place(sample: list[Row], dialect: Dialect) -> tuple[int, list[str]]:
    """Which of the first filled rows is the header, or 0 for none, and the warnings."""
    if not sample:
        raise InvalidInput("It is empty.")
    return _guess(sample) if dialect.header is None else (dialect.header, [])


def below_header(rows: Iterator[Row], place: int, dialect: Dialect) -> Tally:
    """Take the filled rows up to the header, and begin a tally under it."""
    header = next(islice(rows, place - 1, None), None) if place else ()
    if header is None:
        raise InvalidInput(f"It has fewer than {place} filled rows. Give a smaller --header.")
    return Tally([str(cell) for cell in header], dialect)


def add_rows(tally: Tally, rows: Iterator[Row], *, typed: bool) -> None:
    for first in rows:
        tally.add([first, *islice(rows, max(64, _BATCH_CELLS // len(first)))], typed=typed)


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(row) and (row[0].strip() or "".join(row).strip()))


def _guess(sample: list[Row]) -> tuple[int, list[str]]:
    """The header's number, or 0 for none, and a warning unless it is the first row."""
    titles = headers.title_rows(sample)
    if titles and not headers.starts_with_data(sample[titles:]):
        return titles + 1, [
            f"Filled row {titles + 1} was read as the header, and the text above it as a title. "
            "If that is wrong, give --header."
        ]
    if headers.starts_with_data(sample):
        return 0, [
            "The first row looks like data, so the columns are named by position. "
            "If it is the header, give --header 1."
        ]
    named = [bool(cell.strip()) for cell in sample[0][1:]]
    used = [any(row[place:] and row[place] for row in sample) for place in range(1, len(named) + 1)]
    if 2 * sum(named) < sum(used):
        return 1, [
            "Most columns have no name in the first row, which was read as the header. "
            "If that row is a title, give --header."
        ]
    return 1, []
