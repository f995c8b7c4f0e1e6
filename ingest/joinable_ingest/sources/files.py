"""Finding table files, naming their tables, and reading each whole or not at all."""

import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.table import Table, Unreadable
from joinable_ingest.formats.contents import read_contents
from joinable_ingest.formats.delimited import read_value_list
from joinable_ingest.formats.detection import is_clutter, is_table_file

Location = str | os.PathLike[str]
OnError = Callable[[Unreadable], object]

STDIN = Path("-")


def _raise(error: Unreadable) -> None:
    raise error


def read_tables(
    path: Location,
    *,
    root: Location | None = None,
    dialect: Dialect | None = None,
    on_error: OnError = _raise,
) -> Iterator[Table]:
    """The tables of a file, or of every table file below a folder, one at a time.

    An unreadable file raises `Unreadable`; with `on_error`, it goes there and the rest is read.
    A file gives all of its tables or none. The path `-` is a list of values on standard input.
    """
    for file in find_files([path], on_error=on_error):
        try:
            tables = read_packed(file, root, dialect or Dialect())
        except Unreadable as error:
            on_error(error)
        else:
            while tables:
                yield tables.pop(0).with_sets()


def read_packed(file: Path, root: Location | None, dialect: Dialect) -> list[Table]:
    """The tables of one file, for hashing. Their values may be in a set that is slow to search."""
    try:
        return _read_file(file, table_name(file, root), dialect)
    except OSError as error:
        raise _unreadable(file, error) from None
    except InvalidInput as error:
        raise Unreadable(file, str(error)) from None


def read_upload(data: bytes, filename: str, dialect: Dialect | None = None) -> list[Table]:
    """The tables of a file held in memory. `filename` only names them and hints a format."""
    name = filename or "upload"
    try:
        tables = read_contents(io.BytesIO(data), name, dialect or Dialect(), None)
    except InvalidInput as error:
        raise Unreadable(Path(name), str(error)) from error
    return [table.with_sets() for table in tables]


def find_files(paths: Iterable[Location], *, on_error: OnError = _raise) -> list[Path]:
    """Each named file, and the table files below each named folder: once each, in name order."""
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        for file in _walk(path, on_error) if os.path.isdir(path) else [path]:  # noqa: PTH112
            found.setdefault(_absolute(file), file)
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


def _walk(top: Path, on_error: OnError) -> Iterator[Path]:
    def report(error: OSError) -> None:
        on_error(_unreadable(Path(error.filename), error))

    for folder, folders, names in os.walk(top, onerror=report):
        folders[:] = sorted(name for name in folders if not is_clutter(name))
        for name in sorted(names):
            if is_table_file(name):
                yield Path(folder, name)


def _read_file(file: Path, name: str, dialect: Dialect) -> list[Table]:
    if file == STDIN:
        return list(read_value_list(sys.stdin.buffer, name, dialect))
    file.stat()
    if not file.is_file():
        raise InvalidInput("It is not a regular file. Save the table to one.")
    with file.open("rb") as opened:
        return read_contents(opened, name, dialect, file)


def _unreadable(path: Path, error: OSError) -> Unreadable:
    return Unreadable(path, f"{error.strerror or error}.")
