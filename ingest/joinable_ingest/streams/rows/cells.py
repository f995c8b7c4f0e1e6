"""A batch of rows as a matrix of hashed cells, made a column at a time."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain, compress
from operator import itemgetter, ne
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np

from joinable_index import limits
from joinable_index.arrays import Rows
from joinable_index.definition import Definition
from joinable_index.errors import LimitExceeded
from joinable_index.values.cells import HashedCells, Hasher
from joinable_index.values.packed import Packed
from joinable_index.values.spellings import irregular_codes
from joinable_index.values.traits import PADDED
from joinable_ingest.cleaning.arrays import text_array
from joinable_ingest.columns.cells import SAVED_TRAITS
from joinable_ingest.columns.spelling import column_name, spelled
from joinable_ingest.formats.records import leaves
from joinable_ingest.keys.hashing import text_digests
from joinable_ingest.streams.rows.logical_types import UNAVAILABLE, is_unavailable

MOST_COLUMNS = 1_000
NULL, UNCHANGED = np.uint64(0), np.uint64(1)
# A cell's padding is a word: its spelling's code in the low half, more of its text's hash above
# that, and this bit if it is padded with other characters than spaces.
NOT_ONLY_SPACES = np.uint32(1 << 31)

_NONE = type(None)
_TYPE_NAMES = {
    str: "string",
    int: "integer",
    Decimal: "number",
    float: "number",
    bool: "boolean",
    bytes: "bytes",
    dt.date: "date",
    dt.datetime: "timestamp",
    UUID: "uuid",
}
_NESTED = frozenset({dict, list})
_UNAVAILABLE_BASE64 = "X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ=="


class ColumnCells(NamedTuple):
    """The values of one column: `rows[n]` has `texts[n]`. A list gives a row several.

    `written` has the texts with their padding. `paddings` are mixed into the tags, so that a
    padded cell has an id of its own. `type` is that of the last cell. `quirks` are as in `Column`.
    """

    rows: np.ndarray
    texts: list[str]
    written: list[str]
    hashed: HashedCells
    paddings: Rows
    type: str
    quirks: set[str]


class _Texts(NamedTuple):
    """`traits` are those that the text does not show."""

    rows: np.ndarray
    texts: list[str]
    written: list[str]
    traits: Rows
    paddings: Rows
    type: str
    quirks: set[str]


class Cells(NamedTuple):
    """`unchanged` has, for a field, the rows in which Debezium left its value out."""

    columns: dict[str, ColumnCells]
    unchanged: dict[str, list[int]]


def cells_of(
    rows: Sequence[dict[str, Any]], definition: Definition, is_wanted: Callable[[str], bool]
) -> Cells:
    """Raises `InvalidInput` if any row is bad."""
    found, every = Cells({}, {}), np.arange(len(rows))
    fields = dict.fromkeys(chain.from_iterable(rows))
    if len(fields) > MOST_COLUMNS:
        fields = _wanted_fields(rows, is_wanted)
    paths: defaultdict[str, list[tuple[Any, list[Any]]]] = defaultdict(list)
    for field, cells in zip(fields, _transposed(rows, list(fields)), strict=True):
        name, kinds = column_name(field) or "value", set(map(type, cells))
        if _may_be_unavailable(cells, kinds):
            found.unchanged[name] = [at for at, cell in enumerate(cells) if is_unavailable(cell)]
            for at in found.unchanged[name]:
                cells[at] = None
        if _NESTED.isdisjoint(kinds):
            paths[name].append((every, cells))
            continue
        inner: defaultdict[str, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
        for at, cell in enumerate(cells):
            for path, leaf in leaves(cell, name) if cell is not None else ():
                inner[path][0].append(at)
                inner[path][1].append(leaf)
        for path, pair in inner.items():
            paths[column_name(path)].append(pair)
    check_width(len(wanted := list(filter(is_wanted, paths))))
    columns = {}
    for path in wanted:
        numbers = np.concatenate([numbers for numbers, _ in paths[path]])
        cells = [cell for _, cells in paths[path] for cell in cells]
        columns[path] = _texts(numbers, cells)
        if paths[path][0][0] is not every and (np.diff(numbers) == 0).any():
            columns[path].quirks.add("lists")
    found.columns.update(_hashed(columns, definition.hasher()))
    return found


def _transposed(rows: Sequence[dict[str, Any]], fields: list[str]) -> Iterator[list[Any]]:
    """Each field's cells. Where every row has every field, a row is visited only once."""
    if len(fields) > 1 and min(map(len, rows)) >= len(fields):
        with suppress(KeyError):
            return map(list, zip(*map(itemgetter(*fields), rows), strict=True))
    return ([row.get(field) for row in rows] for field in fields)


def _wanted_fields(
    rows: Sequence[dict[str, Any]], is_wanted: Callable[[str], bool]
) -> dict[str, None]:
    """The fields that have a wanted column, found in one pass.

    Where keys are data, a pass over the rows for each of them would take too long.
    """
    fields, paths = dict[str, None](), set[str]()
    for field, cell in chain.from_iterable(map(dict.items, rows)):
        found = leaves(cell, column_name(field) or "value") if cell is not None else ()
        wanted = set(filter(is_wanted, (column_name(path) for path, _ in found)))
        if wanted or is_unavailable(cell):
            fields[field] = None
            paths |= wanted
            check_width(len(paths))
    return fields


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise LimitExceeded(
            f"It would give the table over {MOST_COLUMNS:,} columns, which is the limit. If some "
            "field's keys are data, leave it out with --exclude-column."
        )


def _may_be_unavailable(cells: list[Any], kinds: set[type]) -> bool:
    if str in kinds and (UNAVAILABLE in cells or _UNAVAILABLE_BASE64 in cells):
        return True
    return not kinds.isdisjoint((bytes, list, dict))


def _texts(rows: np.ndarray, cells: list[Any]) -> _Texts:
    kinds = set(map(type, cells))
    if _NONE in kinds:
        rows, cells = _only(rows, cells, [cell is not None for cell in cells])
        kinds.remove(_NONE)
    if kinds <= {str, int}:
        written = list(map(str, cells)) if int in kinds else cells
    else:
        written = [_text(cell) for cell in cells]
    traits = np.full(len(cells), sum({SAVED_TRAITS.get(kind, 0) for kind in kinds}), np.uint32)
    paddings, quirks = np.zeros(len(cells), np.uint32), set()
    if (texts := list(map(str.strip, written))) != written:
        is_padded = np.fromiter(map(ne, texts, written), bool)
        traits |= is_padded * np.uint32(PADDED)
        paddings[is_padded] = _paddings(list(compress(written, is_padded.tolist())))
        if "" in compress(texts, is_padded.tolist()):
            quirks.add("blanks")
    # An overlong cell is no key, and should not cost the rest of its row.
    if max(map(len, texts), default=0) > limits.VALUE_CHARS:
        texts = [text if len(text) <= limits.VALUE_CHARS else "" for text in texts]
        quirks.add("overlong")
    last = _TYPE_NAMES.get(type(cells[-1]), "") if cells else ""
    name = later_type("number" if kinds & {Decimal, float} else "", last)
    return _Texts(rows, texts, written, traits, paddings, name, quirks)


def later_type(earlier: str, later: str) -> str:
    """A column with no schema has its newest cell's type, but an integer is a number too."""
    return earlier if not later or (earlier, later) == ("number", "integer") else later


def _paddings(written: list[str]) -> Rows:
    digests = text_digests(text_array(written))
    is_odd = np.array([text.strip(" ") != text.strip() for text in written], bool)
    more = (digests >> np.uint64(49)).astype(np.uint32) << np.uint32(16)
    words: Rows = irregular_codes(digests) | more | is_odd * NOT_ONLY_SPACES
    return words


def _hashed(columns: dict[str, _Texts], hasher: Hasher) -> Iterator[tuple[str, ColumnCells]]:
    """All columns are hashed in one go, since most are too short to be worth a go of their own."""
    every = list(chain.from_iterable(column.texts for column in columns.values()))
    hashed, start = hasher.cells(Packed.of(every)), 0
    for name, (rows, texts, written, traits, paddings, kind, quirks) in columns.items():
        own = hashed.at(slice(start, start := start + len(texts)))
        own.traits[:] |= traits
        if own.tags.any():
            quirks.add("tags")
        own.tags[:] ^= paddings
        if not own.values.all():
            chosen = (is_value := own.values != NULL).tolist()
            (rows, texts), written = _only(rows, texts, chosen), list(compress(written, chosen))
            own, paddings = own.at(is_value), paddings[is_value]
        yield name, ColumnCells(rows, texts, written, own, paddings, kind, quirks)


def _only(rows: np.ndarray, cells: list[Any], chosen: list[bool]) -> tuple[np.ndarray, list[Any]]:
    return rows[np.array(chosen, bool)], list(compress(cells, chosen))


def _text(cell: object) -> str:
    """The common types are spelled here, at a tenth of the cost of the general way."""
    if type(cell) is str:
        return cell
    if type(cell) is bool:
        return "true" if cell else "false"
    if type(cell) is Decimal and "E" not in (text := str(cell)) and cell:
        return text.rstrip("0").rstrip(".") if "." in text else text
    return "" if isinstance(cell, bytes) and 2 * len(cell) > limits.VALUE_CHARS else spelled(cell)
