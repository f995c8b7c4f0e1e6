"""Rows that wait on disk until the last of them has had its say on the columns' types."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa


class Spool:
    """Takes groups of batches, and then gives each as one batch, as often as it is asked.

    Its file has no name, so nothing is left of it even if the process is killed. It lies in
    `folder`, since the system's temporary one may be held in memory.
    """

    def __init__(self, folder: Path, schema: Any) -> None:
        self.schema = schema
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        options = pa.ipc.IpcWriteOptions(compression="lz4")
        self._stream = pa.ipc.new_stream(self._file, schema, options=options)

    def add(self, batches: list[Any]) -> None:
        self._stream.write_table(pa.Table.from_batches(batches).combine_chunks())

    def __iter__(self) -> Iterator[Any]:
        if self._file.tell():  # Nothing is written before the first row.
            self._file.seek(0)
            yield from pa.ipc.open_stream(self._file)

    def close(self) -> None:
        self._file.close()
