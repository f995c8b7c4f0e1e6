"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from joinable_index.errors import LimitExceeded
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.fields import Field, fields_table
from joinable_ingest.columns.row_log import RowLog
from joinable_ingest.columns.table import Table
from joinable_ingest.formats.paths import check_depth

GROUP_BYTES = 4 * 2**30
CELLS = 10**10
_BATCH_ROWS = 16_384
_ROW_LABELS = "__index_level_0__"  # What pandas calls an index that has no name.


def read_parquet(file: BinaryIO, name: str, dialect: Dialect) -> Table:
    """A column for each leaf, named by its path as in JSON."""
    source = pq.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
    _check_size(source.metadata)
    fields: dict[tuple[int, str], Field] = {}
    log = RowLog()
    for batch in _batches(source):
        log.begin_batch(len(batch))
        leaves = (
            (place, *leaf)
            for place, title in enumerate(batch.schema.names)
            for leaf in _leaves(batch.column(place), "" if title == _ROW_LABELS else title)
        )
        for position, (place, path, cells) in enumerate(leaves):
            values, picks = _dictionary(cells)
            field = fields.setdefault((place, path), Field())
            for value, count in zip(values, np.bincount(picks).tolist(), strict=True):
                field.add(value, count)
            if not pa.types.is_nested(batch.column(place).type):
                log.add(position, values, picks)
    named = ((path, field) for (_, path), field in fields.items())
    return fields_table(name, named, dialect, log, source.metadata.num_rows)


def _check_size(metadata: Any) -> None:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if any(group.total_byte_size > GROUP_BYTES for group in groups):
        raise LimitExceeded(
            f"A row group unpacks to over {GROUP_BYTES >> 30} GiB, which is the limit. "
            "Save it with smaller row groups."
        )
    if metadata.num_rows * metadata.num_columns > CELLS:
        raise LimitExceeded(f"It has over {CELLS:,} cells, which is the limit. Split it.")


def _batches(source: Any) -> Iterator[Any]:
    """An empty batch comes first, so that a file of no rows still names its columns."""
    schema = source.schema_arrow
    yield pa.record_batch([pa.nulls(0, kind) for kind in schema.types], schema=schema)
    for group in range(source.num_row_groups):
        yield from source.iter_batches(_BATCH_ROWS, row_groups=[group], use_threads=False)


def _leaves(cells: Any, path: str, depth: int = 1) -> Iterator[tuple[str, Any]]:
    check_depth(depth)
    kind = cells.type
    if pa.types.is_dictionary(kind):
        yield from _leaves(cells.dictionary_decode(), path, depth)
    elif pa.types.is_map(kind):
        entry = pa.struct([("key", kind.key_type), ("value", kind.item_type)])
        yield from _leaves(cells.cast(pa.list_(entry)), path, depth)
    elif pa.types.is_struct(kind):
        for member, inner in zip(kind, cells.flatten(), strict=True):
            yield from _leaves(inner, f"{path}.{member.name}", depth + 1)
    elif pa.types.is_nested(kind):
        yield from _leaves(cells.flatten(), path, depth + 1)
    elif isinstance(kind, pa.BaseExtensionType) and kind.extension_name != "arrow.uuid":
        yield from _leaves(cells.storage, path, depth)
    else:
        yield path, cells


def _dictionary(cells: Any) -> tuple[Any, Any]:
    """The distinct cells, and for each row which of them it has."""
    cells = _within_python(cells)
    try:
        encoded = cells.dictionary_encode(null_encoding="encode")
        cells, picks = encoded.dictionary, encoded.indices.to_numpy()
    except pa.ArrowNotImplementedError:
        picks = np.arange(len(cells))
    # A narrow float stays narrow, or 0.1 would become 0.10000000149.
    floats = pa.types.is_floating(cells.type)
    return cells.to_numpy(zero_copy_only=False) if floats else cells.to_pylist(), picks


def _within_python(cells: Any) -> Any:
    """Python's moments end at microseconds, and UTC needs no table of zones."""
    kind = cells.type
    if pa.types.is_timestamp(kind):
        return cells.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
    if pa.types.is_time64(kind):
        return cells.cast(pa.time64("us"), safe=False)
    if pa.types.is_duration(kind):
        return cells.cast(pa.duration("us"), safe=False)
    return cells
