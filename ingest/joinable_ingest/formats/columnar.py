"""ORC, Arrow IPC and Feather, a stripe or batch at a time."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import pyarrow as pa

from joinable_ingest.columns.builder import no_rows


def orc_batches(file: BinaryIO) -> Iterator[Any]:
    from pyarrow import orc

    source = orc.ORCFile(file)
    yield no_rows(source.schema)
    yield from map(_checked, map(source.read_stripe, range(source.nstripes)))


def ipc_batches(file: BinaryIO) -> Iterator[Any]:
    """Arrow's file format, which Feather is too, its stream format, or the first Feather."""
    start = file.read(4)
    file.seek(0)
    if start == b"FEA1":
        from pyarrow import feather

        source = feather.read_table(file)
        batches = source.to_batches()
    elif start == b"ARRO":
        source = pa.ipc.open_file(file)
        batches = map(source.get_batch, range(source.num_record_batches))
    else:
        source = batches = pa.ipc.open_stream(file)
    yield no_rows(source.schema)
    yield from map(_checked, batches)


def _checked(batch: Any) -> Any:
    """These buffers are used as stored, so a damaged offset could point anywhere."""
    batch.validate(full=True)
    return batch
