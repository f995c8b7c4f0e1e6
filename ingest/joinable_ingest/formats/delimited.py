"""CSV and TSV, streamed. Every cell stays text, so codes keep their zeros and ids their digits."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice, tee
from typing import BinaryIO

import pyarrow as pa

from joinable_index import limits
from joinable_index.errors import InvalidInput
from joinable_index.values.packed import count_in
from joinable_ingest.cleaning.batches import Row
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.builder import TableBuilder, builder_for
from joinable_ingest.columns.spelling import column_names
from joinable_ingest.columns.table import Table
from joinable_ingest.formats import blocks
from joinable_ingest.formats.archives import short_lines
from joinable_ingest.formats.delimiters import NO_DELIMITER, delimiter_of, unsplit_warnings
from joinable_ingest.formats.grid import SAMPLE_ROWS, Grid, filled
from joinable_ingest.formats.irregularities import flags_of, quotes_are_regular
from joinable_ingest.formats.text import Lines

_SAMPLE_LINES = 50
_BATCH_LINES = 2_000
_BLOCK_CHARS = 2**22
_SHORT_FILE_CHARS = 2**14  # So few are parsed before Arrow has started.
_BLOCKS_A_RELEASE = 64  # Freed blocks leave holes between what is kept, which are handed back.
_MOST_QUOTED_LINES = 1_000
_MOST_LEFT_OUT = 200
_END = "\0"  # No file's text holds this, so it can mark the end.
_declared_delimiter = re.compile(r'"?sep=([^"])"?\n', re.IGNORECASE).fullmatch


def read_delimited(
    file: BinaryIO, name: str, dialect: Dialect, usual_delimiter: str = ","
) -> Iterator[Table]:
    """The one table in a stream of text, which need not seek."""
    builder = builder_for(name, dialect, "csv")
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
    delimiter = _delimiter(text, builder.dialect, usual_delimiter)
    rows = _Rows(text, delimiter, keeps_indents=bool(builder.dialect.receiver))
    grid = Grid(rows.sample(), rows.until(math.inf), builder)
    skip = rows.records
    rows.add_rest(grid)
    warnings = [*text.warnings, *grid.finish()]
    _note_layout(builder, text, rows, grid, skip)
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


def _note_layout(builder: TableBuilder, text: Lines, rows: "_Rows", grid: Grid, skip: int) -> None:
    """Note how the file is laid out, for SQL.

    Only an irregular file needs its columns named, and its rows counted.
    """
    names, flags = column_names([column.title for column in grid.columns]), rows.flags
    for at, column in enumerate(grid.columns):
        column.quirks.flags.update(["indented"] * (at in rows.indents or "indented" in flags))
    flags -= {"indented"}
    flags.update(["lone-returns"] * ({"\r"} < text.line_ends))
    flags.update(["many-left-out"] * (len(grid.left_out) > _MOST_LEFT_OUT))
    is_named = names == grid.header and len({*map(str.casefold, names)}) == len(names)
    is_even = len(text.line_ends) < 2 and rows.widths <= {0, len(names)}
    found = replace(
        builder.layout, format="csv", encoding=text.encoding, delimiter=rows.delimiter,
        flags=tuple(sorted(flags - {"irregular"})), skip=0, left_out=(), names=(),
    )  # fmt: skip
    if flags or grid.left_out or skip != 1 or not is_named or not is_even:
        left_out = tuple(grid.left_out[:_MOST_LEFT_OUT])
        found = replace(found, skip=skip, left_out=left_out, names=tuple(names))
    builder.layout = found


def _delimiter(text: Lines, dialect: Dialect, usual: str) -> str:
    """Leaves the text at its start, with a `sep=` line blanked."""
    sample, delimiter = list(islice(text, _SAMPLE_LINES)), dialect.delimiter
    if sample and (declared := _declared_delimiter(sample[0])):
        sample[0], delimiter = "\n", delimiter or declared[1]
    text.put_back("".join(sample))
    used = [line for line in sample if line.strip(" \n,;|\t")]
    from_header = used[max((dialect.header or 0) - 1, 0) :] or used
    return delimiter or delimiter_of(from_header, usual)


def _indent_pattern(delimiter: str) -> re.Pattern[str]:
    """The first space of a cell with no quotes. A mark before it keeps the `csv` module from
    skipping it, while a quote after spaces still opens a cell.
    """
    return re.compile(f'(?<![^{re.escape(delimiter)}]) (?! *")')


class _Rows:
    """The `csv` module says what the rows are. Arrow takes the blocks that it reads alike."""

    def __init__(self, text: Lines, delimiter: str, *, keeps_indents: bool = False) -> None:
        self.delimiter = delimiter
        self._keeps_indents = keeps_indents and delimiter != " "
        self._text = text
        self._line = 0
        self._width = 1
        self.records = 0  # Those that the `csv` module has read, blank ones too.
        self.widths, self.indents, self.flags = set[int](), set[int](), set[str]()

    def sample(self) -> list[Row]:
        """The first filled rows, which are left to be read again."""
        lines, seen = tee(self._text)
        rows = list(islice(filled(self._parsed(lines, math.inf)), SAMPLE_ROWS))
        self._text.put_back("".join(islice(seen, self._line)))
        self._line = self.records = 0
        return rows

    def until(self, last_line: float) -> Iterator[Row]:
        """The filled rows that start up to this line."""
        return filled(self._parsed(self._text, last_line))

    def _parsed(self, text: Iterable[str], last_line: float) -> Iterator[list[str]]:
        """A quote that never closes would swallow the rest, so it is refused."""
        if self._keeps_indents:
            text = map(partial(_indent_pattern(self.delimiter).sub, f"{_END} "), text)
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
                self.records += 1
                self.widths.add(len(row))
                yield [cell.replace(_END, "") for cell in row] if self._keeps_indents else row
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
            last_line = self._line + count_in(data := block.encode(), "\n")
            is_long = number > 1 or len(block) >= _SHORT_FILE_CHARS
            delimiter, width = self.delimiter, self._width
            parse = partial(blocks.parse_block, keeps_indents=self._keeps_indents)
            columns = parse(data, delimiter, width, self.indents) if is_long else None
            if not columns or not quotes_are_regular(data, delimiter):
                self.flags |= flags_of(block, delimiter)
            if columns:
                self.widths.add(width)
                grid.add_columns(columns)
                self._line = last_line
                continue
            self._text.put_back(block)
            grid.add_rows(self.until(last_line + (block[-1] != "\n")))

    def _next_block(self) -> str:
        """The next block of whole lines.

        Where the quotes are odd in number, the last cell probably goes on.
        """
        parts = [self._text.take(_BLOCK_CHARS)]
        if len(parts[0]) >= _BLOCK_CHARS and count_in(parts[0].encode(), '"') % 2:
            for line in islice(self._text, _MOST_QUOTED_LINES):
                parts.append(line)
                if line.count('"') % 2:
                    break
        return "".join(parts)
