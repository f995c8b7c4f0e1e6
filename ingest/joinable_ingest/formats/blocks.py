"""Regular delimited text, parsed by Arrow a block of lines at a time.

No cell becomes a Python object. Arrow takes only the blocks that it is sure to read as the `csv`
module does.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from joinable_index.arrays import Counts
from joinable_index.values.buffers import places_of
from joinable_index.values.packed import END
from joinable_ingest.cleaning.arrays import TEXT, lengths_of, number_array, offsets_of

_LARGEST_BYTES = 2**30
_MOST_SOUGHT = 8


def parse_block(
    block: bytes,
    delimiter: str,
    width: int,
    indents: set[int] | None = None,
    *,
    keeps_indents: bool = False,
) -> list[Any] | None:
    """The columns of these whole lines, without blank rows. None unless each row is that wide.

    `indents` is given the places of the columns in which some cell begins with a space.
    """
    # No file's text holds `END`, so a last row of it shows that every quote has closed.
    # Arrow would drop a byte-order mark from the first cell, were it not for the empty line.
    data = b"".join((b"\n", block, f"\n{delimiter.join([END] * width)}\n".encode()))
    if len(data) > _LARGEST_BYTES or not delimiter.isascii() or delimiter == " ":
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, TEXT)),
        )
    except pa.ArrowInvalid:
        return None
    batches = table.to_batches()
    if len(batches) != 1 or len(table) < 2 or batches[0].column(0)[-1].as_py() != END:
        return None
    columns = batches[0].slice(0, len(table) - 1).columns
    indented = list(map(_indented, columns))
    if indents is not None:
        indents.update(at for at, places in enumerate(indented) if len(places))
    if (count := sum(map(len, indented))) and count != _quoted_indents(data, delimiter):
        tidied = [_unindented(*own, data, delimiter) for own in zip(columns, indented, strict=True)]
        if any(cells is None for cells in tidied):
            return None
        columns = columns if keeps_indents else tidied
    return _without_blank_rows(columns)


def _indented(cells: Any) -> Counts:
    """The places of the cells that begin with a space."""
    offsets = offsets_of(cells)
    at = (np.frombuffer(cells.buffers()[2], np.uint8).take(offsets[:-1]) == ord(" ")).nonzero()[0]
    places: Counts = at[offsets[at + 1] > offsets[at]] if len(at) else at
    return places


def _quoted_indents(data: bytes, delimiter: str) -> int:
    """How many cells begin with a quote and a space."""
    before = np.frombuffer(data, np.uint8)[places_of(b'" ', data) - 1]
    return int(np.count_nonzero((before == ord(delimiter)) | (before == ord("\n"))))


def _unindented(cells: Any, places: Counts, data: bytes, delimiter: str) -> Any:
    """The `csv` module skips spaces that begin a cell, unless they are inside its quotes.

    It also honours a quote after those spaces, which Arrow does not. None where that is in doubt.
    """
    if not len(places):
        return cells
    marks, indented = (delimiter, "\n"), cells.take(number_array(places)).unique().to_pylist()
    if any(cell.lstrip(" ").startswith('"') for cell in indented):
        return None
    starts = [" "] if len(indented) > _MOST_SOUGHT else [c.partition('"')[0] for c in indented]

    def is_seen(quote: str) -> bool:
        return any(f"{mark}{quote}{start}".encode() in data for start in starts for mark in marks)

    if not is_seen('"'):
        return pc.ascii_ltrim(cells, " ")
    return None if is_seen("") else cells


def _without_blank_rows(columns: list[Any]) -> list[Any]:
    filled = np.zeros(len(columns[0]), bool)
    for cells in columns:
        filled |= lengths_of(pc.utf8_trim_whitespace(cells)) > 0
        if filled.all():
            return columns
    return [cells.take(number_array(filled.nonzero()[0])) for cells in columns]
