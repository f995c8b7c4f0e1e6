"""The keys of some rows, as the hashes that the index made of them."""

import datetime as dt
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable_index.arrays import Counts, Hashes
from joinable_index.errors import InvalidInput
from joinable_index.values import normalise
from joinable_index.values.cells import Hasher
from joinable_index.values.cleaning import cleaned
from joinable_index.values.forms import ARRAY_LITERAL, Steps
from joinable_index.values.loose import replacements
from joinable_index.values.xxh3 import digests
from joinable_ingest.cleaning.arrays import (
    NOTHING,
    TEXT,
    number_array,
    numbers_in,
    packed,
    text_array,
)
from joinable_ingest.cleaning.local import plain_cell
from joinable_ingest.columns.arrow_text import as_text
from joinable_ingest.columns.forms.long_numbers import damaged
from joinable_ingest.columns.row_builder import Rows
from joinable_ingest.columns.spelling import column_name, spelled
from joinable_query.sql.plan import Change, Key

NO_TIME = np.iinfo(np.int64).min

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_leading_zeros = re.compile(r"^0+(?=.)")


class Values(NamedTuple):
    """A column's keys: the distinct `texts`, and each key's place among them.

    `owners` has the row of each key, where a row may have several.
    """

    texts: Any
    codes: Counts
    owners: Counts | None

    def hashes(self, hasher: Hasher, change: Change | None) -> Hashes:
        """0 stands for no value."""
        texts = _mapped(self.texts, partial(_changed, change=change)) if change else self.texts
        return hasher.values(packed(texts))[0][self.codes]

    def written(self) -> Hashes:
        """The hashes of the keys exactly as they are spelled."""
        cells = packed(self.texts)
        found: Hashes = digests(cells.data, cells.starts, cells.stops, 0) * (cells.lengths > 0)
        return found[self.codes]

    def times(self) -> Counts:
        """The cells as microseconds. A time with no zone is taken to be in UTC."""
        found: Counts = np.array(list(map(_time_of, self.texts.to_pylist())), np.int64)[self.codes]
        return found


def values_of(rows: Rows, key: Key) -> Values:
    cells, owners, typed = _cells_of(rows, key)
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if cells.type in (pa.null(), pa.float16()) or isinstance(cells.type, pa.BaseExtensionType):
        cells = as_text(cells)
    coded = cells.dictionary_encode(null_encoding="encode")
    texts = pc.utf8_trim_whitespace(as_text(coded.dictionary).fill_null(NOTHING))
    codes = numbers_in(coded.indices, np.int32).astype(np.int64)
    if key.quirks.local or key.has("serials"):
        # A cell that was typed in its source is in no local spelling.
        plain = _mapped(texts, partial(plain_cell, quirks=key.quirks))
        if typed is not None and owners is None and not key.has("serials"):
            is_typed = pc.binary_length(as_text(typed).fill_null(NOTHING)).to_numpy() > 0
            plain, codes = pa.concat_arrays([plain, texts]), codes + len(texts) * is_typed
        texts = plain
    found = Values(texts, codes, owners)
    return (
        _unpacked(found, key, rows.size) if key.nesting and key.nesting.form != "nested" else found
    )


def combined(hashes: list[Hashes]) -> Hashes:
    """One hash for the columns of a key. It is 0 where any of them is empty."""
    whole = hashes[0]
    for own in hashes[1:]:
        whole = ((whole ^ whole >> np.uint64(29)) * _MIXER + own) * ((whole != 0) & (own != 0))
    return whole


def _cells_of(rows: Rows, key: Key) -> tuple[Any, Counts | None, Any]:
    """A key's cells, the row of each if they were in lists, and those that are typed."""
    name = key.column
    path: Steps = ()
    if name not in rows.columns and key.nesting:
        name, path = column_name(key.nesting.column), key.nesting.path
    if name not in rows.columns:
        return pa.nulls(rows.size, TEXT), None, None  # A part of a dataset may lack it.
    cells, owners, steps = rows.columns[name], None, [step for step in path if step is not None]
    while pa.types.is_nested(kind := cells.type):
        if pa.types.is_struct(kind):
            if not steps or (at := kind.get_field_index(steps.pop(0))) < 0:
                return pa.nulls(rows.size, TEXT), None, None
            cells = cells.flatten()[at]
            continue
        if pa.types.is_union(kind):
            raise InvalidInput(f"{key.column!r} is inside a union, which a join cannot follow.")
        if pa.types.is_map(kind):
            cells = cells.cast(
                pa.list_(pa.struct([("key", kind.key_type), ("value", kind.item_type)]))
            )
        own = np.repeat(np.arange(len(cells)), pc.list_value_length(cells).fill_null(0).to_numpy())
        cells, owners = cells.flatten(), own if owners is None else owners[own]
    return cells, owners, rows.typed.get(name)


def _unpacked(cells: Values, key: Key, size: int) -> Values:
    """The items of lists in text, or the values at a path of JSON text."""
    assert key.nesting
    separator, path = key.nesting.separator, key.nesting.path
    read = partial(_items, separator=separator) if separator else partial(_in_json, path=path)
    lists = pa.array([list(read(text)) for text in cells.texts.to_pylist()], pa.list_(TEXT))
    lists = lists.take(number_array(cells.codes))
    owners = np.arange(size) if cells.owners is None else cells.owners
    coded = lists.flatten().dictionary_encode()
    codes = numbers_in(coded.indices, np.int32).astype(np.int64)
    return Values(
        coded.dictionary, codes, np.repeat(owners, pc.list_value_length(lists).to_numpy())
    )


def _items(text: str, separator: str) -> Iterator[str]:
    if separator == ARRAY_LITERAL:
        return (one for item in text.split(",") if (one := item.strip('{}" ')) not in ("", "NULL"))
    return filter(None, map(str.strip, text.split(separator)))


def _in_json(text: str, path: Steps) -> Iterator[str]:
    try:
        found = [json.loads(text, parse_float=Decimal)]
    except (ValueError, RecursionError):
        found = []
    for step in path:
        if step is None:
            found = [item for one in found if isinstance(one, list) for item in one]
        else:
            found = [one.get(step) for one in found if isinstance(one, dict)]
    scalars = (one for one in found if not isinstance(one, dict | list | None))
    return (one.strip() if isinstance(one, str) else spelled(one) for one in scalars)


def _changed(text: str, change: Change) -> str:
    """What a near miss makes of a cell."""
    if change.how == "head":
        return text[: change.chars].rstrip()
    if change.how != "loose":
        return damaged(text, change.how)
    text = cleaned(text)[change.chars :]
    for mark in change.marks:
        text = text.replace(mark, replacements()[mark])
    return _leading_zeros.sub("", text) if change.zeros else text


def _mapped(texts: Any, change: Callable[[str], str]) -> Any:
    return text_array(list(map(change, texts.to_pylist())))


def _time_of(text: str) -> int:
    with suppress(ValueError, OverflowError):
        moment = dt.datetime.fromisoformat((normalise(text) or "").upper())
        return (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH) // dt.timedelta(
            microseconds=1
        )
    return int(NO_TIME)
