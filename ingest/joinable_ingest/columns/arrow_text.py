"""Arrow cells as text, a column at a time, spelled as normalisation spells their Python twins."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable_index import limits
from joinable_index.values.profiles import TYPE_CHARS
from joinable_index.values.storage import Quirks
from joinable_ingest.cleaning.arrays import NOTHING, TEXT, text_array, text_scalar
from joinable_ingest.columns.spelling import spelled

# Marks a field of text that was typed in its source, and so is never read as a local spelling.
TYPED = {b"joinable": b"typed"}
# Marks a field that has the cells of its namesake as their source writes them.
WRITTEN = {b"joinable": b"written"}

_OWN_TYPE = b"joinable.type"
_KNOWN = {"base_type": b"joinable.base_type", "collation": b"joinable.collation"}
_DAYS_A_MONTH = 30
_UUID_DASHES = [8, 12, 16, 20]
_NO_TEXT, _MINUS_ZERO, _UTC = pa.nulls(1, TEXT)[0], text_scalar("-0"), text_scalar("Z")


def is_text(kind: Any) -> bool:
    return kind in (pa.string(), TEXT, pa.string_view())


def is_binary(kind: Any) -> bool:
    variable = kind in (pa.binary(), pa.large_binary(), pa.binary_view())
    return bool(variable or pa.types.is_fixed_size_binary(kind))


def is_fraction(kind: Any) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def as_text(cells: Any) -> Any:
    """A null, or empty text, stands for no value."""
    kind = cells.type
    if is_text(kind) or pa.types.is_integer(kind) or kind in (pa.bool_(), pa.null()):
        return cells.cast(TEXT)
    if kind == pa.float16():  # It stays narrow, or 0.1 would become 0.0999755859375.
        return pa.array(map(spelled, cells.to_numpy(zero_copy_only=False)), TEXT)
    if is_fraction(kind):
        return plain_numbers(cells.cast(TEXT))
    if pa.types.is_date(kind):
        return _in_range(cells.cast(TEXT))
    if pa.types.is_timestamp(kind):
        return _moments(cells)
    if kind == pa.uuid():
        return _uuids(cells.storage)
    if pa.types.is_time64(kind) or pa.types.is_duration(kind):  # Python's end at microseconds.
        cells = cells.cast((pa.time64 if pa.types.is_time(kind) else pa.duration)("us"), safe=False)
    return each_distinct(cells, _spelled)


def plain_numbers(texts: Any) -> Any:
    """Numbers' text without exponents and needless zeros."""
    odd = pc.invert(pc.ascii_is_decimal(pc.replace_substring(pc.ascii_ltrim(texts, "-"), ".", "")))
    short = pc.ascii_rtrim(pc.ascii_rtrim(texts, "0"), ".")
    plain = pc.if_else(pc.match_substring(texts, "."), short, texts)
    if pc.any(odd := pc.or_(odd, pc.equal(plain, _MINUS_ZERO))).as_py():
        odd = pc.and_kleene(odd, texts.is_valid())
        respelled = each_distinct(texts.filter(odd), lambda text: spelled(Decimal(text)))
        return pc.replace_with_mask(plain, odd, respelled)
    return plain


def each_distinct(cells: Any, change: Callable[[Any], Any], kind: Any = TEXT) -> Any:
    """The cells after a change that needs Python, which sees each of them once and no null."""
    coded = cells.dictionary_encode()
    changed = list(map(change, coded.dictionary.to_pylist()))
    return (text_array(changed) if kind == TEXT else pa.array(changed, kind)).take(coded.indices)


def typed_field(
    name: str, kind: Any, own_type: str, *, is_spelled: bool = False, **known: str
) -> Any:
    """A field that says what its source calls its type, and any `base_type` and `collation`."""
    said = {_OWN_TYPE: own_type} | {_KNOWN[fact]: text for fact, text in known.items()}
    return pa.field(name, kind, metadata=said | (TYPED if is_spelled else {}))


def with_written(batch: Any, first: int) -> Any:
    """A batch whose columns from this place on are marked as `WRITTEN`."""
    for at in range(first, batch.num_columns):
        batch = batch.set_column(at, batch.field(at).with_metadata(WRITTEN), batch.column(at))
    return batch


def source_quirks(field: Any) -> Quirks:
    said = field.metadata or {}
    base_type, collation = (said.get(key, b"").decode(errors="replace") for key in _KNOWN.values())
    flags = ("maps",) * (pa.types.is_nested(field.type) and "map<" in str(field.type))
    return Quirks(flags, base_type=base_type[:TYPE_CHARS], collation=collation[:TYPE_CHARS])


def source_type(field: Any, leaf: Any) -> str:
    """What the source calls a column's type, or else Arrow's name for it in any layout."""
    own = (field.metadata or {}).get(_OWN_TYPE)
    name = arrow_name(leaf) if own is None else own.decode(errors="replace").replace("\0", "")
    return name[:TYPE_CHARS]


def arrow_name(leaf: Any) -> str:
    leaf = getattr(leaf, "value_type", leaf)
    return "string" if is_text(leaf) else str(leaf).removeprefix("large_").removesuffix("_view")


def _moments(cells: Any) -> Any:
    """Cut to microseconds. One with a zone is stored in UTC, so no table of zones is needed."""
    naive = cells.view(pa.timestamp(cells.type.unit)).cast(pa.timestamp("us"), safe=False)
    texts = pc.replace_substring(_in_range(naive.cast(TEXT)), " ", "T")
    texts = pc.replace_substring(texts, ".000000", "")
    if cells.type.tz:
        return pc.binary_join_element_wise(texts, NOTHING, _UTC)
    return pc.replace_substring(texts, "T00:00:00", "")


def _in_range(texts: Any) -> Any:
    """Arrow writes a complaint in angle brackets for a date such as infinity."""
    return pc.if_else(pc.starts_with(texts, "<"), _NO_TEXT, texts)


def _uuids(cells: Any) -> Any:
    data = cells.buffers()[1].slice(16 * cells.offset, 16 * len(cells)) if len(cells) else b""
    digits = np.frombuffer(bytes(data).hex().encode(), np.uint8).reshape(-1, 32)
    dashed = np.insert(digits, _UUID_DASHES, ord("-"), axis=1).view("S36").ravel()
    return pc.if_else(cells.is_valid(), pa.array(dashed, pa.binary()).cast(TEXT), _NO_TEXT)


def _spelled(cell: object) -> str:
    if isinstance(cell, pa.MonthDayNano):
        days = _DAYS_A_MONTH * cell.months + cell.days
        cell = dt.timedelta(days, microseconds=cell.nanoseconds // 1_000)
    # A stored picture is no key, and should not cost the rest of its table.
    return "" if isinstance(cell, bytes) and 2 * len(cell) > limits.VALUE_CHARS else spelled(cell)
