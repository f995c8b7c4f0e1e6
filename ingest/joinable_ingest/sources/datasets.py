"""Which files of a folder are tables of their own, and which are together one table."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.table import Table, Unreadable
from joinable_ingest.formats.detection import is_clutter, is_table_file
from joinable_ingest.sources.delta import DeltaTable
from joinable_ingest.sources.folders import Dataset, File, Folder
from joinable_ingest.sources.iceberg import IcebergTable
from joinable_ingest.sources.partitioned import (
    PARTITION,
    PartitionedTable,
    Transactional,
    partitioned_table,
)
from joinable_ingest.sources.source import Item, sentence

_ICEBERG_METADATA = re.compile(r".*\.metadata\.json(\.gz)?", re.DOTALL)
_UUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_ICEBERG_FILE = re.compile(
    rf"\d{{5}}-\d+-{_UUID}(-\w+)*\.(parquet|orc|avro)|\d{{5}}-{_UUID}(\.gz)?\.metadata\.json"
)
_DELTA_COMMIT = re.compile(r"\d{20}\..*")


def items_in(folder: Folder) -> Iterator[Item | Unreadable]:
    """Each dataset below a folder, and each table file that belongs to none."""
    try:
        dataset = dataset_in(folder)
    except OSError as error:
        yield Unreadable(folder.label, sentence(error.strerror or error))
        return
    if dataset:
        yield dataset
    if not dataset or isinstance(dataset, PartitionedTable):
        yield from _others(folder, dataset, "")


def table_files(folder: Folder) -> Iterator[File | Unreadable]:
    """Each table file below a folder, with no regard for datasets."""
    try:
        yield from map(folder.file, filter(is_table_file, folder.file_names))
    except OSError as error:
        yield Unreadable(folder.label, sentence(error.strerror or error))
        return
    for name, inner in folder.folders.items():
        if not is_clutter(name):
            yield from table_files(inner)


def dataset_in(folder: Folder) -> Item | None:
    """A partition that cannot be listed raises `OSError`: the rest would be half a table."""
    inner = folder.folders
    if "_delta_log" in inner:
        return DeltaTable(folder)
    if "metadata" in inner and any(map(_ICEBERG_METADATA.fullmatch, inner["metadata"].file_names)):
        return IcebergTable(folder)
    if ".hoodie" in inner or ("snapshot" in inner and "manifest" in inner and "schema" in inner):
        return _Unsupported(folder, f"a {'Hudi' if '.hoodie' in inner else 'Paimon'} table")
    if _has_iceberg_files(folder):
        return _Unsupported(
            folder, "part of an Iceberg table whose metadata lies apart from its data"
        )
    try:
        return partitioned_table(folder)
    except Transactional:
        return _Unsupported(folder, "a transactional Hive table")


def _has_iceberg_files(folder: Folder) -> bool:
    """Whether a folder has Iceberg's files by their names, as `write.metadata.path` and
    `write.data.path` leave them.
    """
    partitions = (inner for name, inner in folder.folders.items() if PARTITION.fullmatch(name))
    own = any(map(_ICEBERG_FILE.fullmatch, folder.file_names))
    return own or any(map(_has_iceberg_files, islice(partitions, 1)))


def check_outside_snapshots(path: str, names_in: Callable[[str], Iterable[str]]) -> None:
    """Refuse a folder of a Delta or Iceberg table's files, some of which hold deleted rows."""
    table, _, name = path.rpartition("/")
    if not table or not (name == "data" or PARTITION.fullmatch(name)):
        return
    for folder, kind in ("_delta_log", _DELTA_COMMIT), ("metadata", _ICEBERG_METADATA):
        with suppress(OSError):
            if any(map(kind.fullmatch, names_in(f"{table}/{folder}"))):
                raise InvalidInput(
                    "It is part of a Delta or Iceberg table, and its files may hold deleted rows. "
                    f"Name the table's own folder, {table.rpartition('/')[2]!r:.200}."
                )
    check_outside_snapshots(table, names_in)


class _Unsupported(Dataset):
    def __init__(self, folder: Folder, kind: str) -> None:
        super().__init__(folder)
        self._kind = kind

    def tables(self, dialect: Dialect) -> list[Table]:
        raise InvalidInput(
            f"It is {self._kind}, and its files also hold deleted rows. Export it as Parquet."
        )


def _others(folder: Folder, dataset: Item | None, path: str) -> Iterator[Item | Unreadable]:
    """Beside a dataset's parts, a name that begins with `_` is its writer's own."""
    parts = dataset if isinstance(dataset, PartitionedTable) else None
    for name in filter(is_table_file, folder.file_names):
        if not (parts and (name.startswith("_") or parts.has(path + name))):
            yield folder.file(name)
    for name, inner in folder.folders.items():
        if is_clutter(name) or name == "_temporary":
            continue
        if parts and PARTITION.fullmatch(name):
            yield from _others(inner, parts, f"{path}{name}/")
        elif not (parts and name.startswith("_")):
            yield from items_in(inner)
