"""CSV and TSV, streamed. Every cell stays text, so codes keep their zeros and ids their digits."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, tee
from typing import BinaryIO

import pyarrow as pa

from joinable_index import limits
from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.batches import Row
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.builder import TableBuilder
from joinable_ingest.columns.table import Table
from joinable_ingest.formats import blocks
from joinable_ingest.formats.archives import short_lines
from joinable_ingest.formats.delimiters import NO_DELIMITER, delimiter_of, unsplit_warnings
from joinable_ingest.formats.grid import SAMPLE_ROWS, Grid, filled
from joinable_ingest.formats.text import Lines

_SAMPLE_LINES = 50
_BATCH_LINES = 2_000
_BLOCK_CHARS = 2**22
_SHORT_FILE_CHARS = 2**14  # So few are parsed before Arrow has started.
_BLOCKS_A_RELEASE = 64  # Freed blocks leave holes between what is kept, which are handed back.
_MOST_QUOTED_LINES = 1_000
_END = "\0"  # No file's text holds this, so it can mark the end.
_declared_delimiter = re.compile(r'"?sep=([^"])"?\n', re.IGNORECASE).fullmatch


def read_delimited(
    file: BinaryIO, name: str, dialect: Dialect, usual_delimiter: str = ","
) -> Iterator[Table]:
    """The one table in a stream of text, which need not seek."""
    builder = TableBuilder(dialect)
    _, delimiter = add_delimited(file, builder, usual_delimiter)
    table = builder.table(name)
    if delimiter == NO_DELIMITER and dialect.header is None and table.columns:
        table.warnings.extend(unsplit_warnings(table.columns[0].values))
    yield table


def add_delimited(
    file: BinaryIO, builder: TableBuilder, usual_delimiter: str
) -> tuple[list[str], str]:
    """Give a builder the rows and warnings of one file. Returns its titles and its delimiter."""
    # The limit is the process's, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.VALUE_CHARS))
    text = Lines(file, builder.dialect.encoding)
    rows = _Rows(text, _delimiter(text, builder.dialect, usual_delimiter))
    grid = Grid(rows.sample(), rows.until(math.inf), builder)
    rows.add_rest(grid)
    warnings = [*text.warnings, *grid.finish()]
    builder.warnings += [one for one in warnings if one not in builder.warnings]
    builder.semicolons |= rows.delimiter == ";"
    return grid.titles, rows.delimiter


def read_value_list(file: BinaryIO, name: str, dialect: Dialect) -> Iterator[Table]:
    """A table of the one column `value`, from text with a value on each line."""
    text, builder = Lines(short_lines(file), dialect.encoding), TableBuilder(dialect)
    columns, lines = builder.named(["value"]), filter(None, map(str.strip, text))
    while batch := list(islice(lines, _BATCH_LINES)):
        builder.add_rows(columns, [batch], has_types=False)
    if not builder.rows:
        raise InvalidInput("It is empty.")
    builder.warnings += text.warnings
    yield builder.table(name)


def _delimiter(text: Lines, dialect: Dialect, usual: str) -> str:
    """Leaves the text at its start, with a `sep=` line blanked."""
    sample, delimiter = list(islice(text, _SAMPLE_LINES)), dialect.delimiter
    if sample and (declared := _declared_delimiter(sample[0])):
        sample[0], delimiter = "\n", delimiter or declared[1]
    text.put_back("".join(sample))
    used = [line for line in sample if line.strip(" \n,;|\t")]
    from_header = used[max((dialect.header or 0) - 1, 0) :] or used
    return delimiter or delimiter_of(from_header, usual)


class _Rows:
    """The `csv` module says what the rows are. Arrow takes the blocks that it reads alike."""

    def __init__(self, text: Lines, delimiter: str) -> None:
        self.delimiter = delimiter
        self._text = text
        self._line = 0
        self._width = 1

    def sample(self) -> list[Row]:
        """The first filled rows, which are left to be read again."""
        lines, seen = tee(self._text)
        rows = list(islice(filled(self._parsed(lines, math.inf)), SAMPLE_ROWS))
        self._text.put_back("".join(islice(seen, self._line)))
        self._line = 0
        return rows

    def until(self, last_line: float) -> Iterator[Row]:
        """The filled rows that start up to this line."""
        return filled(self._parsed(self._text, last_line))

    def _parsed(self, text: Iterable[str], last_line: float) -> Iterator[list[str]]:
        """A quote that never closes would swallow the rest, so it is refused."""
        lines, first = chain(text, [_END]), self._line
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                if row == [_END]:
                    return
                if row and row[-1].endswith(_END):
                    raise InvalidInput(
                        f"A quote in the row at line {self._line + 1} never closes. Close it."
                    )
                self._line, self._width = first + reader.line_num, len(row) or self._width
                yield row
                if self._line >= last_line:
                    return
        except csv.Error:
            raise InvalidInput(
                f"A cell in the row at line {self._line + 1} is over the limit of "
                f"{limits.VALUE_CHARS:,} characters. Look for a quote that never closes."
            ) from None

    def add_rest(self, grid: Grid) -> None:
        for number, block in enumerate(iter(self._next_block, ""), 1):
            if not number % _BLOCKS_A_RELEASE:
                pa.default_memory_pool().release_unused()
            last_line = self._line + block.count("\n")
            is_long = number > 1 or len(block) >= _SHORT_FILE_CHARS
            if is_long and (columns := blocks.parse_block(block, self.delimiter, self._width)):
                grid.add_columns(columns)
                self._line = last_line
                continue
            self._text.put_back(block)
            grid.add_rows(self.until(last_line + (block[-1] != "\n")))

    def _next_block(self) -> str:
        """Where the quotes are odd in number, the last cell probably goes on."""
        parts = [self._text.take(_BLOCK_CHARS)]
        if len(parts[0]) >= _BLOCK_CHARS and parts[0].count('"') % 2:
            for line in islice(self._text, _MOST_QUOTED_LINES):
                parts.append(line)
                if line.count('"') % 2:
                    break
        return "".join(parts)
