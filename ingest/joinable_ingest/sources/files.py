"""Files and folders on this machine, and the names of their tables."""

import os
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from joinable_index.errors import InvalidInput
from joinable_index.redaction import redacted
from joinable_index.store.absences import Absence
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.table import Table, Unreadable
from joinable_ingest.formats.delimited import read_value_list
from joinable_ingest.sources.datasets import (
    check_outside_snapshots,
    dataset_in,
    items_in,
    table_files,
)
from joinable_ingest.sources.disk import Stamp, digest_of, is_deleted
from joinable_ingest.sources.folders import File, Folder
from joinable_ingest.sources.iceberg import IcebergTable
from joinable_ingest.sources.source import Item, Source

Location = str | os.PathLike[str]
OnError = Callable[[Unreadable], object]

STDIN = Path("-")


def raise_error(error: Unreadable) -> None:
    raise error


class LocalSource(Source):
    def __init__(self, path: Path, root: Location | None) -> None:
        self.path, self._root = path, root
        self.label = path if os.path.lexists(path) else Path(redacted(str(path)))

    def items(self) -> Iterator[Item | Unreadable]:
        if self.path == STDIN:
            yield _ValueList("stdin")
        elif os.path.isdir(self.path):  # noqa: PTH112 (`Path.is_dir` raises where it is denied.)
            check_outside_snapshots(os.path.realpath(self.path), os.listdir)
            yield from items_in(LocalFolder(self.path, self._root))
        elif self.path.name.endswith(".metadata.json") and self.path.parent.name == "metadata":
            yield IcebergTable(LocalFolder(self.path.parent.parent, self._root), self.path.name)
        else:
            (file := LocalFile(self.path, self._root)).label = self.label
            yield file

    def is_gone(self, address: str) -> bool:
        """Whether a file is gone, which is known only below a folder that can be listed.

        A dataset is gone once it has no parts.
        """
        if not Path(address).is_relative_to(os.path.realpath(self.path)):
            return False
        try:
            os.scandir(self.path).close()
            if address.endswith("/") and Path(address).is_dir():
                return dataset_in(LocalFolder(Path(address), self._root)) is None
        except OSError:
            return False
        return is_deleted(Path(address))

    def absence_of(self, address: str) -> Absence | None:
        path = Path(address)
        if path == _absolute(self.path):
            return Absence("gone") if not os.path.lexists(path) and is_deleted(path) else None
        is_below = path.is_relative_to(os.path.realpath(self.path)) and not _is_closed(self.path)
        if is_below and _is_closed(path if address.endswith("/") else path.parent):
            return Absence("unreadable", "Its folder is closed to this user.")
        return None


class LocalFile(File):
    is_atomic = False

    def __init__(self, path: Path, root: Location | None) -> None:
        super().__init__(table_name(path, root), str(_absolute(path)))
        self.label = self.path = path
        self._stamp = Stamp.of(path)
        self.size_bytes = self._stamp.size_bytes if self._stamp else 0

    def stamp(self) -> Stamp | None:
        return self._stamp if self._stamp and self._stamp.is_old() else None

    def mark(self) -> Hashable:
        return self._stamp

    def digest(self) -> str | None:
        return self._stamp and digest_of(self.path, self._stamp)

    def has_changed(self) -> bool:
        return Stamp.of(self.path) != self._stamp

    @contextmanager
    def opened(self) -> Iterator[tuple[BinaryIO, Path]]:
        self.path.stat()
        if not self.path.is_file():
            raise InvalidInput("It is not a regular file. Save the table to one.")
        with self.path.open("rb") as file:
            yield file, self.path


class LocalFolder(Folder):
    def __init__(self, path: Path, root: Location | None) -> None:
        self.label = self._path = path
        self._root, real = root, Path(os.path.realpath(path))
        self.address = str(real).rstrip("/") + "/"
        name = table_name(real if path.name in ("", "..") else path, root)
        self.name = real.name if name == "." else name

    @property
    def file_names(self) -> list[str]:
        return [entry.name for entry in self._entries if not _is_folder(entry)]

    @cached_property
    def folders(self) -> Mapping[str, Folder]:
        """A link to a folder is not followed, as it may lead in a circle."""
        own = (one.name for one in self._entries if _is_folder(one) and not one.is_symlink())
        return {name: LocalFolder(self._path / name, self._root) for name in own}

    def file(self, name: str) -> File:
        return LocalFile(self._path / name, self._root)

    def filesystem(self) -> tuple[Any, str]:
        from pyarrow.fs import LocalFileSystem

        return LocalFileSystem(), self.address

    @cached_property
    def _entries(self) -> list[os.DirEntry[str]]:
        with os.scandir(self._path) as entries:
            return sorted(entries, key=lambda entry: entry.name)


class _ValueList(Item):
    def tables(self, dialect: Dialect) -> list[Table]:
        return list(read_value_list(sys.stdin.buffer, self.name, dialect))


def find_files(paths: Iterable[Location], *, on_error: OnError = raise_error) -> list[Path]:
    """Each named file, and the table files below each named folder: once each, in name order."""
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        is_folder = os.path.isdir(path)  # noqa: PTH112
        for file in table_files(LocalFolder(path, None)) if is_folder else [LocalFile(path, None)]:
            if isinstance(file, Unreadable):
                on_error(file)
            else:
                found.setdefault(Path(file.address), Path(file.label))
    return list(found.values())


def table_name(file: Location, root: Location | None = None) -> str:
    """A file's path below `root` (the current folder by default), or absolute if outside it."""
    if Path(file) == STDIN:
        return "stdin"
    path, top = _absolute(Path(file)), Path(root or ".").resolve()
    if path.is_relative_to(top):
        return path.relative_to(top).as_posix()
    # A link inside the root may lead to a folder outside it; the name that the user sees stays.
    seen = Path(os.path.normpath(top.cwd() / file))
    return (seen.relative_to(top) if seen.is_relative_to(top) else path).as_posix()


def _absolute(file: Path) -> Path:
    """One spelling for a file however its folder is reached. A linked file keeps its own name."""
    return Path(os.path.realpath(file.parent), file.name)


def _is_closed(folder: Path) -> bool:
    try:
        os.scandir(folder).close()
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False
