"""From a batch of rows to one array of cells, each of which knows its row and its column."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cache
from itertools import chain, compress, count, islice, repeat
from types import NoneType
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np

from joinable_index.arrays import Counts, Mask, contained
from joinable_index.errors import LimitExceeded
from joinable_ingest.columns.spelling import column_name
from joinable_ingest.formats.records import leaves
from joinable_ingest.streams.rows.logical_types import UNAVAILABLE_TEXTS, is_unavailable

MOST_COLUMNS = 1_000


class _LongInteger:
    """Stands for the type of an integer that needs more than 64 bits."""


TYPE_NAMES: dict[type, str] = {
    _LongInteger: "integer",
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
# A cell's kind is the place of its type here, and 0 for any other type.
TYPES: list[type] = [object, NoneType, dict, list, *TYPE_NAMES]
KINDS = {kind: place for place, kind in enumerate(TYPES)}
Codes = defaultdict[str, int]  # Numbers each text as it is first looked up.


class Parsed(NamedTuple):
    """Cells before they are spelled. Each has a row, a kind, and its field's or column's number.

    Visiting Python's objects costs more than all that is done with them, so the usual ones are
    left behind at once: `numbers` has an integer's value and a text's code, and `objects` the rest.
    """

    rows: Counts
    owners: Counts
    kinds: np.ndarray
    numbers: Counts
    objects: np.ndarray

    @classmethod
    def of(cls, cells: list[Any], rows: Counts, owners: Counts, texts: Codes) -> "Parsed":
        kinds = np.frombuffer(bytearray(map(KINDS.get, map(type, cells), repeat(0))), np.uint8)
        own = cls(rows, owners, kinds, np.zeros(len(cells), np.int64), np.empty(len(cells), object))
        is_integer, is_text = own.are(int), own.are(str)
        try:
            own.numbers[is_integer] = _among(cells, is_integer, np.int64)
        except OverflowError:
            is_integer[is_integer] = [n.bit_length() < 64 for n in compress(cells, is_integer)]
            kinds[own.are(int) & ~is_integer] = KINDS[_LongInteger]
            own.numbers[is_integer] = _among(cells, is_integer, np.int64)
        own.numbers[is_text] = coded(compress(cells, is_text.tobytes()), texts)
        if (is_other := ~own.are(int, str, NoneType)).any():
            own.objects[is_other] = _among(cells, is_other, object)
        return own

    def are(self, *types: type) -> Mask:
        found: Mask = np.any([self.kinds == KINDS[one] for one in types], axis=0)
        return found

    def only(self, chosen: Mask) -> "Parsed":
        return self if chosen.all() else Parsed(*(array[chosen] for array in self))


class Flattened(NamedTuple):
    """The cells that are not null, whose `owners` are places among the wanted columns' `names`.

    In the columns `with_lists`, a row has several cells. `unchanged` is as in `Cells`.
    """

    names: list[str]
    with_lists: list[int]
    unchanged: dict[str, list[int]]
    parsed: Parsed
    texts: Codes


def flattened(rows: Sequence[dict[str, Any]], is_wanted: Callable[[str], bool]) -> Flattened:
    texts: Codes = defaultdict(count().__next__)
    fields, parsed = _by_field(rows, texts)
    nested = np.unique(parsed.owners[parsed.are(dict, list)])
    unchanged = _take_unavailable(fields, parsed, texts)
    names, with_lists, parsed = _by_column(fields, nested, parsed, texts, is_wanted)
    return Flattened(names, with_lists, unchanged, parsed, texts)


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise LimitExceeded(
            f"It would give the table over {MOST_COLUMNS:,} columns, which is the limit. If some "
            "field's keys are data, leave it out with --exclude-column."
        )


def _among(cells: list[Any], chosen: Mask, kind: type) -> np.ndarray:
    return np.fromiter(compress(cells, chosen.tobytes()), kind, np.count_nonzero(chosen))


def coded(texts: Iterable[str], codes: Codes) -> Counts:
    return np.fromiter(map(codes.__getitem__, texts), np.int64)


def _by_field(rows: Sequence[dict[str, Any]], texts: Codes) -> tuple[list[str], Parsed]:
    """The fields, and all cells row by row, which is how they lie in memory."""
    fields: Codes = defaultdict(count().__next__)

    @cache
    def numbered(own: tuple[str, ...]) -> bytes:
        return coded(own, fields).tobytes()

    owners = np.frombuffer(b"".join(map(numbered, map(tuple, rows))), np.int64)
    numbers = np.arange(len(rows)).repeat(np.fromiter(map(len, rows), np.int64, len(rows)))
    cells = list(chain.from_iterable(map(dict.values, rows)))
    return list(fields), Parsed.of(cells, numbers, owners, texts)


def _take_unavailable(fields: list[str], parsed: Parsed, texts: Codes) -> dict[str, list[int]]:
    """Make nulls of Debezium's placeholders, and give the rows that had one in each field."""
    is_one = parsed.are(bytes, list, dict)
    is_one[is_one] = list(map(is_unavailable, parsed.objects[is_one]))
    for text in texts.keys() & UNAVAILABLE_TEXTS:
        is_one |= parsed.are(str) & (parsed.numbers == texts[text])
    parsed.kinds[is_one], unchanged = KINDS[NoneType], defaultdict(list)
    for field, row in zip(
        parsed.owners[is_one].tolist(), parsed.rows[is_one].tolist(), strict=True
    ):
        unchanged[_name_of(fields[field])].append(row)
    return unchanged


def _by_column(
    fields: list[str],
    nested: Counts,
    parsed: Parsed,
    texts: Codes,
    is_wanted: Callable[[str], bool],
) -> tuple[list[str], list[int], Parsed]:
    """The wanted columns' names, those in which a list gave a row several cells, and the cells.

    Nulls are dropped, and the leaves of the `nested` fields take those fields' place.
    """
    filled = parsed.only(~parsed.are(NoneType))
    inner = _cells_in(nested, filled, texts)
    # Where keys are data, those that are only ever null must not use up the limit.
    used = range(len(fields)) if len(fields) <= MOST_COLUMNS else np.unique(filled.owners).tolist()
    names: Codes = defaultdict(count().__next__)
    owners, with_lists = np.full(len(fields), -1), []
    leaf_cells, leaf_rows, leaf_owners = list[Any](), list[int](), list[int]()
    for field in used:
        name = _name_of(fields[field])
        if field in inner:
            for path, (rows, cells) in _leaves_by_path(inner[field], name, is_wanted):
                leaf_cells += cells
                leaf_rows += rows
                leaf_owners += repeat(names[path], len(rows))
                if len(set(rows)) < len(rows):
                    with_lists.append(names[path])
        elif is_wanted(name):
            owners[field] = names[name]
        check_width(len(names))
    flat = filled._replace(owners=owners[filled.owners])
    flat = flat.only(flat.owners >= 0)
    if leaf_cells:
        deep = Parsed.of(leaf_cells, np.array(leaf_rows), np.array(leaf_owners), texts)
        flat = Parsed(*map(np.concatenate, zip(flat, deep.only(~deep.are(NoneType)), strict=True)))
    return list(names), with_lists, flat


def _cells_in(fields: Counts, parsed: Parsed, texts: Codes) -> dict[int, list[tuple[int, Any]]]:
    """Each cell of these fields as an object again, after its row."""
    found: dict[int, list[tuple[int, Any]]] = {field: [] for field in fields.tolist()}
    if found:
        some, by_code = parsed.only(contained(parsed.owners, fields)), list(texts)
        for row, field, kind, number, cell in zip(*(one.tolist() for one in some), strict=True):
            if cell is None:
                cell = number if TYPES[kind] is int else by_code[number]
            found[field].append((row, cell))
    return found


def _leaves_by_path(
    cells: list[tuple[int, Any]], name: str, is_wanted: Callable[[str], bool]
) -> Iterator[tuple[str, tuple[list[int], list[Any]]]]:
    """Each wanted column in a nested field, with its rows and cells, up to one too many."""
    paths: defaultdict[str, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
    for row, cell in cells:
        for path, leaf in leaves(cell, name):
            paths[path][0].append(row)
            paths[path][1].append(leaf)
    named = ((column_name(path), pair) for path, pair in paths.items())
    return islice((one for one in named if is_wanted(one[0])), MOST_COLUMNS + 1)


def _name_of(field: str) -> str:
    return column_name(field) or "value"
