"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import pyarrow.parquet as pq

from joinable_index.errors import LimitExceeded
from joinable_ingest.columns.arrow_builder import BATCH_ROWS, no_rows

GROUP_BYTES = 4 * 2**30
CELLS = 10**10


def parquet_batches(file: BinaryIO) -> Iterator[Any]:
    source = pq.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
    _check_size(source.metadata)
    yield no_rows(source.schema_arrow)
    for group in range(source.num_row_groups):
        yield from source.iter_batches(BATCH_ROWS, row_groups=[group], use_threads=False)


def _check_size(metadata: Any) -> None:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if any(group.total_byte_size > GROUP_BYTES for group in groups):
        raise LimitExceeded(
            f"A row group unpacks to over {GROUP_BYTES >> 30} GiB, which is the limit. "
            "Save it with smaller row groups."
        )
    if metadata.num_rows * metadata.num_columns > CELLS:
        raise LimitExceeded(f"It has over {CELLS:,} cells, which is the limit. Split it.")
