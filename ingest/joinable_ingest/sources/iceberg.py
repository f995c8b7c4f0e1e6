"""An Iceberg table at its current snapshot, through pyiceberg and with no catalog."""

import gzip
import re
import zlib
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any

from joinable_index.errors import InvalidInput
from joinable_ingest.extras import required
from joinable_ingest.sources.folders import Dataset, File, Folder
from joinable_ingest.sources.source import sentence

_METADATA = re.compile(r"v?(\d+).*\.metadata\.json(?:\.gz)?", re.DOTALL)
_UUID = re.compile(rb'"table-uuid"\s*:\s*"([^"]*)"')
_UPDATED = re.compile(rb'"last-updated-ms"\s*:\s*(\d+)')
_EARLIER = re.compile(rb'"metadata-file"\s*:\s*"([^"]*)"')
_MOST_RIVALS = 20
_AMBIGUOUS = (
    "Only its catalog knows which metadata file is current. Name that file, as in "
    "TABLE/metadata/00007-….metadata.json."
)


class IcebergTable(Dataset):
    """The current metadata file is the one named, or else the one with the highest number."""

    format = "iceberg"

    def __init__(self, folder: Folder, metadata_name: str | None = None) -> None:
        super().__init__(folder)
        self._named = metadata_name

    def digest(self) -> str | None:
        with suppress(InvalidInput, OSError):
            oldest, current = self._oldest_and_current()
            # A further file of a lower number may begin a history that replaces the current one.
            count = 0 if self._named else len(self._numbered())
            return (
                digest := current.digest()
            ) and f"{oldest.name.rpartition('/')[2]} {count} {digest}"
        return None

    def mark(self) -> Hashable:
        with suppress(OSError):
            return hash(tuple(self.folder.folders["metadata"].file_names))
        return None

    def batches(self) -> Iterator[Any]:
        required("pyiceberg", "iceberg")
        oldest, current = map(_contents, self._oldest_and_current())
        # Where old metadata is deleted, a dropped table's numbers may lie above a new one's.
        if _UUID.findall(oldest) != _UUID.findall(current) or self._is_superseded(current):
            raise InvalidInput(_AMBIGUOUS)
        try:
            yield from self._scan(current)
        except InvalidInput:
            raise
        except Exception as error:  # Its errors have no common base.
            raise InvalidInput(
                f"pyiceberg cannot read this Iceberg table: {sentence(error)} Compact the table, "
                "or export it as Parquet."
            ) from None

    def _oldest_and_current(self) -> tuple[File, File]:
        folder = self.folder.folders["metadata"]
        if self._named:
            return folder.file(self._named), folder.file(self._named)
        numbered = self._numbered()
        numbers = [number for number, _ in numbered]
        # A commit that lost a race repeats a number, and a table made anew repeats the first.
        if not numbers or numbers.count(max(numbers)) > 1 or numbers.count(0) > 1:
            raise InvalidInput(_AMBIGUOUS)
        return folder.file(min(numbered)[1]), folder.file(max(numbered)[1])

    def _numbered(self) -> list[tuple[int, str]]:
        names = self.folder.folders["metadata"].file_names
        return sorted((int(n[1]), n[0]) for n in map(_METADATA.fullmatch, names) if n)

    def _is_superseded(self, current: bytes) -> bool:
        """Whether a file outside its history is newer, as after an older one was registered."""
        if self._named:
            return False
        history = {path.rpartition(b"/")[2].decode() for path in _EARLIER.findall(current)}
        numbered, folder = self._numbered()[:-1], self.folder.folders["metadata"]
        uses = Counter(number for number, _ in numbered)
        others = sorted(
            (uses[number] > 1, number, name) for number, name in numbered if name not in history
        )
        rivals = (_contents(folder.file(name)) for *_, name in others[-_MOST_RIVALS:])
        return any(_updated_ms(rival) > _updated_ms(current) for rival in rivals)

    def _scan(self, stored: bytes) -> Iterator[Any]:
        from pyiceberg.expressions import AlwaysTrue
        from pyiceberg.io.pyarrow import ArrowScan, schema_to_pyarrow
        from pyiceberg.table import DataScan
        from pyiceberg.table.metadata import TableMetadataUtil

        from joinable_ingest.columns.builder import no_rows

        metadata = TableMetadataUtil.parse_raw(stored.decode())
        files = _files_below(self.folder, metadata.location)
        scan = DataScan(metadata, files)
        rows = ArrowScan(metadata, files, scan.projection(), AlwaysTrue())
        comment = metadata.properties.get("comment", "")
        yield no_rows(schema_to_pyarrow(scan.projection()).with_metadata({"comment": comment}))
        for task in scan.plan_files():  # Given all at once, it would hold many files in memory.
            yield from rows.to_record_batches([task])


def _updated_ms(metadata: bytes) -> int:
    return int(found[1]) if (found := _UPDATED.search(metadata)) else 0


def _contents(metadata: File) -> bytes:
    with metadata.opened() as (file, _):
        data = file.read()
    try:
        return gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
    except (OSError, EOFError, zlib.error):
        raise InvalidInput(f"Its metadata file {metadata.name!r:.200} is damaged.") from None


def _files_below(folder: Folder, written_at: str) -> Any:
    """Metadata names files by where they were written. They are read from where the table is now.

    So a copied table is read from the copy, and its metadata cannot send us to another host.
    """
    from pyiceberg.io.pyarrow import PyArrowFile, PyArrowFileIO

    filesystem, top = folder.filesystem()

    def path_of(location: str) -> str:
        return re.sub(r"^\w+:/*|^/+", "", location).rstrip("/")

    class Files(PyArrowFileIO):  # type: ignore[misc]
        def new_input(self, location: str) -> PyArrowFile:
            before, found, path = path_of(location).partition(f"{path_of(written_at)}/")
            if before or not found or ".." in path.split("/"):
                raise InvalidInput(
                    "Some of its files lie outside its folder. Export the table as Parquet."
                )
            return PyArrowFile(location, top + path, filesystem)

    return Files()
