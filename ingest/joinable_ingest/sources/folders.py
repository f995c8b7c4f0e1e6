"""Files and folders, as a disk and an object store both have them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, BinaryIO

from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.table import Table
from joinable_ingest.formats.contents import read_contents
from joinable_ingest.sources.source import Item


class File(Item, ABC):
    @abstractmethod
    def opened(self) -> AbstractContextManager[tuple[BinaryIO, Path | None]]:
        """Open the file's bytes, with their path if they are on a disk."""

    def tables(self, dialect: Dialect) -> list[Table]:
        with self.opened() as (file, path):
            return read_contents(file, self.name, dialect, path)


class Folder(ABC):
    """`file_names` and `folders` raise `OSError` where it cannot be listed."""

    name: str
    address: str
    label: Path | str

    @property
    @abstractmethod
    def file_names(self) -> list[str]: ...

    @property
    @abstractmethod
    def folders(self) -> Mapping[str, "Folder"]: ...

    @abstractmethod
    def file(self, name: str) -> File: ...

    @abstractmethod
    def filesystem(self) -> tuple[Any, str]:
        """A pyarrow filesystem, and this folder's path in it."""

    def storage_options(self) -> dict[str, str]:
        """How deltalake reaches it."""
        return {}


class Dataset(Item):
    """A folder that is one table."""

    def __init__(self, folder: Folder) -> None:
        super().__init__(folder.name, folder.address)
        self.folder, self.label = folder, folder.label

    def replaces(self, path: str) -> bool:
        return True
