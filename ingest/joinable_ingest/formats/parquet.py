"""Parquet, in batches of a bounded size."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from joinable_index.errors import LimitExceeded
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.builder import BATCH_BYTES, no_rows

GROUP_BYTES = 4 * 2**30
CELLS = 10**10

_FEW_ROWS = 256
_CODE_BYTES = 8  # Pages that hold only codes take less for a row.
_SHORT_BYTES, _FEW_BYTES = 256, 2**16


def parquet_batches(file: BinaryIO, dialect: Dialect) -> Iterator[Any]:
    metadata = pq.read_metadata(file)
    _check_size(metadata)
    schema = pq.ParquetFile(file, metadata=metadata).schema_arrow
    # A name with a dot would be taken for a path into nested data.
    names = dialect.chosen(schema.names)
    is_whole = len(names) == len(schema) or any("." in name for name in schema.names)
    columns = None if is_whole else list(dict.fromkeys(names))
    yield no_rows(pa.schema([field for field in schema if is_whole or field.name in names]))
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        chunks = [group.column(at) for at in range(group.num_columns)]
        chunks = [c for c in chunks if is_whole or c.path_in_schema.partition(".")[0] in names]
        texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        # The pages' size says nothing of what a dictionary or a shared prefix unpacks to.
        has_prefixes = any("DELTA_BYTE_ARRAY" in chunk.encodings for chunk in texts)
        coded = [] if has_prefixes else _kept_coded(file, metadata, number, texts)
        size = sum(chunk.total_uncompressed_size + 8 * chunk.num_values for chunk in chunks)
        rows = _FEW_ROWS if has_prefixes else BATCH_BYTES * group.num_rows // max(size, 1)
        source = pq.ParquetFile(
            file, metadata=metadata, read_dictionary=coded, buffer_size=2**16, pre_buffer=False
        )
        yield from source.iter_batches(max(rows, 1), [number], columns, use_threads=False)


def _kept_coded(file: BinaryIO, metadata: Any, group: int, chunks: list[Any]) -> list[str]:
    """The columns to read as dictionaries: those of few different cells, or of some long ones."""
    coded = [chunk for chunk in chunks if chunk.has_dictionary_page]
    paths = [chunk.path_in_schema for chunk in coded]
    varied = [
        c.path_in_schema
        for c in coded
        if c.total_uncompressed_size > _CODE_BYTES * c.num_values > _FEW_BYTES
    ]
    source = pq.ParquetFile(
        file, metadata=metadata, read_dictionary=varied, buffer_size=2**16, pre_buffer=False
    )
    # A column's first row comes with all of its dictionary.
    for first in islice(source.iter_batches(1, [group], varied, use_threads=False), bool(varied)):
        for name, cells in zip(first.schema.names, first.columns, strict=True):
            if name in varied and pa.types.is_dictionary(cells.type) and len(cells.dictionary):
                longest = pc.max(pc.binary_length(cells.dictionary)).as_py()
                paths = [path for path in paths if path != name or longest > _SHORT_BYTES]
    return paths


def _check_size(metadata: Any) -> None:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if any(group.total_byte_size > GROUP_BYTES for group in groups):
        raise LimitExceeded(
            f"A row group unpacks to over {GROUP_BYTES >> 30} GiB, which is the limit. "
            "Save it with smaller row groups."
        )
    if metadata.num_rows * metadata.num_columns > CELLS:
        raise LimitExceeded(f"It has over {CELLS:,} cells, which is the limit. Split it.")
