"""A Delta table at its newest version, through deltalake."""

import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from joinable_index.errors import InvalidInput
from joinable_ingest.extras import required
from joinable_ingest.sources.folders import Dataset, File
from joinable_ingest.sources.source import sentence

_COMMIT = re.compile(r"\d{20}\.json")


class DeltaTable(Dataset):
    format = "delta"

    def digest(self) -> str | None:
        """A table that is made anew counts from 0 again, so the commit's own digest is in it."""
        if (commit := self._newest_commit()) and (digest := commit.digest()):
            return f"{commit.name.rpartition('/')[2]} {digest}"
        return None

    def mark(self) -> Hashable:
        commit = self._newest_commit()
        return commit and (commit.name, commit.mark())

    def batches(self) -> Iterator[Any]:
        import pyarrow as pa

        from joinable_ingest.columns.builder import no_rows

        deltalake, address = required("deltalake", "delta"), self.address
        uri = Path(address).as_uri() if address.startswith("/") else quote(address, ":/=")
        if unquote(address) != address:
            raise InvalidInput("deltalake misreads the % in its path. Rename the folder.")
        try:
            table = deltalake.DeltaTable(uri, storage_options=self.folder.storage_options())
            reader = pa.RecordBatchReader.from_stream(table.scan())
            comment = table.metadata().description or ""
            yield no_rows(reader.schema.with_metadata({"comment": comment}))
            yield from reader
        except Exception as error:  # Its errors have no common base.
            raise InvalidInput(
                f"deltalake cannot read this Delta table: {sentence(error)} Upgrade deltalake, "
                "or export the table as Parquet."
            ) from None

    def _newest_commit(self) -> File | None:
        try:
            log = self.folder.folders["_delta_log"]
            newest = max(filter(_COMMIT.fullmatch, log.file_names), default=None)
        except OSError:
            return None
        return log.file(newest) if newest else None
