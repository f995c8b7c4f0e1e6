"""Regular delimited text, parsed by Arrow a block of lines at a time.

Arrow gives each column's distinct cells, so a repeated cell never becomes a Python object. It takes
only the blocks that it is sure to read as the `csv` module does.
"""

from collections import defaultdict
from itertools import count
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from joinable_index.arrays import Counts, Mask
from joinable_index.values.packed import END, Packed
from joinable_ingest.cleaning.batches import Coded

_CODED = pa.dictionary(pa.int32(), pa.large_string())
_LARGEST_BYTES = 2**30
_MOST_SOUGHT = 8
_FEWEST_PACKED = 400  # Fewer cells are handled faster one by one.


def parse_block(block: str, delimiter: str, width: int) -> list[Coded] | None:
    """The columns of these whole lines, without blank rows. None unless each row is that wide."""
    # No file's text holds `END`, so a last row of it shows that every quote has closed.
    # Arrow would drop a byte-order mark from the first cell, were it not for the empty line.
    data = f"\n{block}\n{delimiter.join([END] * width)}\n".encode()
    if len(data) > _LARGEST_BYTES or not delimiter.isascii() or delimiter == " ":
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, _CODED)),
        )
    except pa.ArrowInvalid:
        return None
    columns = []
    for column in table.columns:
        if column.num_chunks != 1 or not (coded := _packed(column.chunk(0))):
            return None
        packed, picks = coded
        if (cells := _unindented(packed, data, delimiter)) is None:
            return None
        if isinstance(cells, list):
            columns.append(_recoded(cells, picks))
        else:
            columns.append(Coded(cells if len(cells) >= _FEWEST_PACKED else cells.to_list(), picks))
    return _without_blank_rows(columns)


def _packed(column: Any) -> tuple[Packed, Counts] | None:
    """Leaves out the last row, and is None unless that marks the end."""
    _, offsets, buffer = (dictionary := column.dictionary).buffers()
    ends = np.frombuffer(offsets, np.int64, len(dictionary) + 1)
    data = np.frombuffer(buffer, np.uint8)
    if len(dictionary) < 2 or data[ends[-2] : ends[-1]].tobytes() != END.encode():
        return None
    stops = ends[1:-1] + np.arange(len(dictionary) - 1)
    is_cell, spaced = np.ones(stops[-1] + 1, bool), np.zeros(stops[-1] + 1, np.uint8)
    is_cell[stops] = False
    spaced[is_cell] = data[: ends[-2]]
    picks = np.frombuffer(column.indices.buffers()[1], np.int32, len(column) - 1)
    return Packed(spaced.tobytes(), stops), picks.astype(np.int64)


def _unindented(cells: Packed, data: bytes, delimiter: str) -> Packed | list[str] | None:
    """The `csv` module skips spaces that begin a cell, unless they are inside its quotes.

    It also honours a quote after those spaces, which Arrow does not. None where that is in doubt.
    """
    if not len(places := cells.starting_with(" ")) or _indents_only_in_quotes(data, delimiter):
        return cells
    marks, indented = (delimiter, "\n"), cells.take(places)
    if any(cell.lstrip(" ").startswith('"') for cell in indented):
        return None
    starts = [" "] if len(indented) > _MOST_SOUGHT else [c.partition('"')[0] for c in indented]

    def is_seen(quote: str) -> bool:
        return any(f"{mark}{quote}{start}".encode() in data for start in starts for mark in marks)

    if not is_seen('"'):
        return [cell.lstrip(" ") for cell in cells.to_list()]
    return None if is_seen("") else cells


def _indents_only_in_quotes(data: bytes, delimiter: str) -> bool:
    """Quotes can be counted if each that opens begins a cell, or doubles the one before it."""
    if b'"' not in data:
        return False
    codes = np.frombuffer(data, np.uint8)
    is_quote, is_mark = codes == ord('"'), (codes == ord(delimiter)) | (codes == ord("\n"))
    quotes = is_quote.nonzero()[0]
    before = quotes[::2] - 1
    indents = (is_mark[:-1] & (codes[1:] == ord(" "))).nonzero()[0]
    return bool(
        (is_mark[before] | is_quote[before]).all() and (quotes.searchsorted(indents) % 2).all()
    )


def _recoded(cells: list[str], picks: Counts) -> Coded:
    numbers: defaultdict[str, int] = defaultdict(count().__next__)
    renumbered = np.fromiter(map(numbers.__getitem__, cells), np.int64, len(cells))
    return Coded(list(numbers), renumbered[picks])


def _without_blank_rows(columns: list[Coded]) -> list[Coded]:
    filled = np.zeros(len(columns[0].picks), bool)
    for cells, picks in columns:
        filled |= _are_filled(cells)[picks]
        if filled.all():
            return columns
    return [column.only(filled) for column in columns]


def _are_filled(cells: list[str] | Packed) -> Mask:
    if isinstance(cells, Packed) and not cells.may_be_padded():
        return cells.stops > cells.starts
    return np.fromiter(map(bool, map(str.strip, cells)), bool, len(cells))
