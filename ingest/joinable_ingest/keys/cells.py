"""One key column of some rows: its cells found, spelled as text and taken through their steps."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable_index.arrays import NO_COUNTS, Counts, ranges
from joinable_index.errors import InvalidInput
from joinable_index.keys.steps import KeyStep, stepped
from joinable_index.keys.tally import NO_TIME, UNREADABLE_TIME
from joinable_index.values import normalise
from joinable_index.values.traits import PLACEHOLDERS
from joinable_ingest.cleaning.arrays import NOTHING, numbers_in, packed, text_array
from joinable_ingest.columns.arrow_text import as_text
from joinable_ingest.columns.row_builder import Rows

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class Found(NamedTuple):
    """A column's cells. `owners` has the row of each, where they were in lists."""

    cells: Any
    owners: Counts | None = None


class KeyCells(NamedTuple):
    """The distinct `texts` of some keys, and each key's place among them.

    `written` has them before their steps, trimmed. `refused` has the places of those that a cast
    fails on. `owners` has the row of each key, where a row may have several or none.
    """

    texts: Any
    written: Any
    codes: Counts
    owners: Counts | None = None
    refused: Counts = NO_COUNTS

    @property
    def trimmed(self) -> Any:
        return pc.utf8_trim_whitespace(self.texts)

    def times(self) -> Counts:
        """The keys as microseconds. A time with no zone is taken to be in UTC."""
        found: Counts = np.array(list(map(time_of, self.texts.to_pylist())), np.int64)[self.codes]
        return found


def leaf_names(rows: Rows) -> list[str]:
    """The names that the index gives to the columns of these rows, nested ones included."""

    def names(name: str, kind: Any) -> list[str]:
        if pa.types.is_map(kind):
            return names(f"{name}.key", kind.key_type) + names(f"{name}.value", kind.item_type)
        if pa.types.is_struct(kind) or pa.types.is_union(kind):
            return [one for field in kind for one in names(f"{name}.{field.name}", field.type)]
        return names(name, kind.value_type) if pa.types.is_nested(kind) else [name]

    return [one for name, cells in rows.columns.items() for one in names(name, cells.type)]


def cells_named(rows: Rows, name: str) -> Found:
    """A column by one of `leaf_names`. It is all null if the rows lack it, as a part's may."""
    for top in sorted(rows.columns, key=len, reverse=True):
        if f"{name}.".startswith(f"{top}.") and (
            found := _leaf(Found(rows.columns[top]), name[len(top) :])
        ):
            return found
    return Found(pa.nulls(rows.size))


def key_cells(found: Found, steps: Sequence[KeyStep]) -> KeyCells:
    """Each different cell takes the steps once."""
    cells, owners = found
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if cells.type in (pa.null(), pa.float16()) or isinstance(cells.type, pa.BaseExtensionType):
        cells = as_text(cells)
    coded = cells.dictionary_encode(null_encoding="encode")
    written = as_text(coded.dictionary).fill_null(NOTHING)
    codes = numbers_in(coded.indices, np.int32).astype(np.int64)
    if not steps:
        return KeyCells(written, pc.utf8_trim_whitespace(written), codes, owners)
    texts = packed(written).to_list()
    if steps[0].unpacks:
        texts, sizes, _ = stepped(texts, steps[:1])
        stops = np.cumsum(sizes or [], dtype=np.int64)[codes]
        counts = np.array(sizes, np.int64)[codes]
        owners = np.repeat(np.arange(len(codes)) if owners is None else owners, counts)
        written, codes, steps = text_array(texts), ranges(stops - counts, stops), steps[1:]
    texts, _, refused = stepped(texts, steps)
    written = pc.utf8_trim_whitespace(written)
    return KeyCells(text_array(texts), written, codes, owners, np.array(refused, np.int64))


def time_of(text: str) -> int:
    if not (plain := normalise(text)) or plain in PLACEHOLDERS:
        return NO_TIME
    with suppress(ValueError, OverflowError):
        moment = dt.datetime.fromisoformat(plain.upper())
        since = moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH
        return since // dt.timedelta(microseconds=1)
    return UNREADABLE_TIME


def _leaf(found: Found, path: str) -> Found | None:
    """Follow the rest of a column's name, which is empty or begins with a dot."""
    cells, owners = found
    if pa.types.is_union(kind := cells.type):
        raise InvalidInput("A key is inside a union, which a join cannot follow.")
    if pa.types.is_struct(kind):
        members = zip((f".{field.name}" for field in kind), cells.flatten(), strict=True)
        fitting = ((name, own) for name, own in members if f"{path}.".startswith(f"{name}."))
        leaves = (_leaf(Found(own, owners), path[len(name) :]) for name, own in fitting)
        return next(filter(None, leaves), None)
    if not pa.types.is_nested(kind):
        is_wrapped = isinstance(kind, pa.BaseExtensionType) and kind != pa.uuid()
        if is_wrapped:
            return _leaf(Found(cells.storage, owners), path)
        return None if path else found
    if pa.types.is_map(kind):
        entry = pa.struct([("key", kind.key_type), ("value", kind.item_type)])
        cells = cells.cast(pa.list_(entry))
    own = np.repeat(np.arange(len(cells)), pc.list_value_length(cells).fill_null(0).to_numpy())
    return _leaf(Found(cells.flatten(), own if owners is None else owners[own]), path)
