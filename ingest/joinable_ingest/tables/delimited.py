"""CSV and TSV, streamed. Every cell stays text, so codes keep their zeros and ids their digits."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import BinaryIO

from joinable_index import limits
from joinable_index.errors import InvalidInput
from joinable_ingest.tables.delimiters import delimiter_of
from joinable_ingest.tables.grid import grid_table
from joinable_ingest.tables.table import Dialect, Table
from joinable_ingest.tables.tally import Tally
from joinable_ingest.tables.text import Lines

_SAMPLE_LINES = 50
_BATCH_LINES = 2_000
_END = "\0"  # No file's text holds this, so it can mark the end.
_declared_delimiter = re.compile(r'"?sep=([^"])"?\n', re.IGNORECASE).fullmatch


def read_delimited(
    file: BinaryIO, name: str, dialect: Dialect, usual_delimiter: str = ","
) -> Iterator[Table]:
    """The one table in a stream of text, which need not seek."""
    # The limit is the process's, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.VALUE_CHARS))
    text = Lines(file, dialect.encoding)
    lines, delimiter = _delimited(iter(text), dialect, usual_delimiter)
    rows = _parsed(lines, delimiter)
    table = grid_table(rows, name, dialect, typed=False, semicolons=delimiter == ";")
    table.warnings[:0] = text.warnings
    yield table


def read_value_list(file: BinaryIO, name: str, dialect: Dialect) -> Iterator[Table]:
    """A table of the one column `value`, from text with a value on each line."""
    text = Lines(file, dialect.encoding)
    tally, lines = Tally(["value"], dialect), filter(str.strip, text)
    while batch := list(islice(lines, _BATCH_LINES)):
        tally.add_column(0, batch)
        tally.rows += len(batch)
    if not tally.rows:
        raise InvalidInput("It is empty.")
    yield tally.table(name, text.warnings)


def _delimited(lines: Iterator[str], dialect: Dialect, usual: str) -> tuple[Iterator[str], str]:
    """The lines, with a `sep=` line blanked, and their delimiter."""
    sample, delimiter = list(islice(lines, _SAMPLE_LINES)), dialect.delimiter
    if sample and (declared := _declared_delimiter(sample[0])):
        sample[0], delimiter = "\n", delimiter or declared[1]
    filled = [line for line in sample if line.strip(" \n,;|\t")]
    from_header = filled[max((dialect.header or 0) - 1, 0) :] or filled
    return chain(sample, lines), delimiter or delimiter_of(from_header, usual)


def _parsed(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The rows. A quote that never closes would swallow the rest, so it is refused."""
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                raise InvalidInput(f"A quote in the row at line {line + 1} never closes. Close it.")
            line = reader.line_num
            yield row
    except csv.Error:
        raise InvalidInput(
            f"A cell in the row at line {line + 1} is over the limit of {limits.VALUE_CHARS:,} "
            "characters. Look for a quote that never closes."
        ) from None
