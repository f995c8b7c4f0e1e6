"""Finding table files, naming their tables, and choosing a reader for each."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from joinable_index.errors import InvalidInput
from joinable_ingest.tables.delimited import read_delimited
from joinable_ingest.tables.table import Dialect, Table, Unreadable

Location = str | os.PathLike[str]
Reader = Callable[[Path, str, Dialect], Iterator[Table]]
OnError = Callable[[Unreadable], object]

READERS: dict[str, Reader] = {".csv": read_delimited, ".tsv": read_delimited}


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
    """
    for file in find_files([path], on_error=on_error):
        try:
            yield from _read_file(file, table_name(file, root), dialect or Dialect())
        except OSError as error:
            on_error(_unreadable(file, error))
        except InvalidInput as error:
            on_error(Unreadable(file, str(error)))


def find_files(paths: Iterable[Location], *, on_error: OnError = _raise) -> list[Path]:
    """Each named file, and the table files below each named folder: once each, in name order."""
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        for file in _walk(path, on_error) if os.path.isdir(path) else [path]:  # noqa: PTH112
            found.setdefault(_absolute(file), file)
    return list(found.values())


def table_name(file: Location, root: Location | None = None) -> str:
    """A file's path below `root` (the current folder by default), or absolute if outside it."""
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
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(names):
            if not name.startswith(".") and Path(name).suffix.lower() in READERS:
                yield Path(folder, name)


def _read_file(file: Path, name: str, dialect: Dialect) -> Iterator[Table]:
    file.stat()
    if not file.is_file():
        raise InvalidInput("It is not a regular file. Save the table to one.")
    if (reader := READERS.get(file.suffix.lower())) is None:
        raise InvalidInput(f"Only {' and '.join(READERS)} files are read. Save it as one.")
    return reader(file, name, dialect)


def _unreadable(path: Path, error: OSError) -> Unreadable:
    return Unreadable(path, f"{error.strerror or error}.")
