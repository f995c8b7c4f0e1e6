"""Text for the cells whose type a format lacks."""

import json
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from joinable_ingest.cleaning.arrays import TEXT, text_scalar
from joinable_ingest.columns.arrow_text import as_text, each_distinct, is_binary, is_text
from joinable_ingest.columns.spelling import spelled


def flat(cells: Any) -> Any:
    """A column of numbers, dates, times or truth values as it is, and any other as text."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return flat(cells.dictionary_decode())
    if pa.types.is_nested(kind):
        texts = (
            one if one is None else json.dumps(one, default=_spelled, ensure_ascii=False)
            for one in cells.to_pylist()
        )
        return pa.array(texts, TEXT)
    if isinstance(kind, pa.BaseExtensionType) and kind != pa.uuid():
        return flat(cells.storage)
    if is_binary(kind) or pa.types.is_interval(kind):
        return each_distinct(cells, _spelled)
    is_odd = kind == pa.uuid() or pa.types.is_duration(kind)
    return as_text(cells) if is_odd or is_text(kind) else cells


def has_infinity(cells: Any) -> bool:
    """DuckDB gives an endless date or moment as the greatest number of its type."""
    if not pa.types.is_date32(cells.type) and not pa.types.is_timestamp(cells.type):
        return False
    numbers, greatest = _counts(cells)
    return bool({greatest, -greatest} & {*pc.min_max(numbers).as_py().values()})


def texts_of(cells: Any) -> Any:
    """A flat column as CSV would have it."""
    if not has_infinity(cells):
        return cells.cast(TEXT)
    numbers, greatest = _counts(cells)
    is_endless = pc.equal(pc.abs(numbers), greatest)
    ends = pc.if_else(pc.less(numbers, 0), text_scalar("-infinity"), text_scalar("infinity"))
    return pc.coalesce(pc.if_else(is_endless, None, cells).cast(TEXT), ends)


def _counts(cells: Any) -> tuple[Any, int]:
    bits = cells.type.bit_width
    return cells.view(pa.int32() if bits == 32 else pa.int64()), 2 ** (bits - 1) - 1


def _spelled(cell: object) -> str:
    """Unlike a key, a cell keeps its months apart from its days, and has no greatest length."""
    if isinstance(cell, pa.MonthDayNano):
        seconds = Decimal(cell.days * 86_400 * 10**9 + cell.nanoseconds).scaleb(-9)
        return f"P{f'{cell.months}M' if cell.months else ''}T{spelled(seconds)}S"
    if isinstance(cell, bytes):
        try:
            return cell.decode()
        except UnicodeDecodeError:
            return cell.hex()
    return spelled(cell)
