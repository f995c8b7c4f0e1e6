"""All the tables of one open file, whatever its format. Heavy readers are imported on use."""

import errno
import io
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.table import Table
from joinable_ingest.formats import archives, detection
from joinable_ingest.formats.delimited import read_delimited
from joinable_ingest.formats.detection import Format
from joinable_ingest.formats.unsupported import refuse_foreign_zip
from joinable_ingest.formats.workbooks import read_workbook

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}


@dataclass(frozen=True, slots=True)
class _Source:
    """A file, or a member of an archive. Only a file on disk has a `path`."""

    file: BinaryIO
    name: str
    path: Path | None
    dialect: Dialect
    allowance: archives.Allowance
    depth: int = 0

    def inner(self, file: BinaryIO, name: str) -> "_Source":
        if self.depth == archives.NESTING:
            raise LimitExceeded(
                f"Its archives nest over {archives.NESTING} deep, which is the limit. Unpack it."
            )
        return replace(self, file=file, name=name, path=None, depth=self.depth + 1)


def read_contents(file: BinaryIO, name: str, dialect: Dialect, path: Path | None) -> list[Table]:
    """Every table or none: a caller may take a table's absence to mean that it is gone."""
    allowance = archives.Allowance(file.seek(0, io.SEEK_END))
    file.seek(0)
    return _tables(_Source(file, name, path, dialect, allowance))


def _tables(source: _Source) -> list[Table]:
    format = detection.format_of(source.file.read(detection.START_BYTES), source.name)
    source.file.seek(0)
    try:
        tables = list(_read(format, source))
    except (InvalidInput, ImportError):
        raise
    except MemoryError:
        raise LimitExceeded("There is not enough memory to read it. Split it.") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL:
            raise
        # Parsers raise nearly anything at damaged bytes, and their words may quote the data.
        raise InvalidInput(
            f"It is damaged or cut short, and cannot be read as {format}. Fetch or save it again."
        ) from error
    if not tables:
        raise InvalidInput("It holds no table.")
    return [_renamed(tables[0], source.name)] if len(tables) == 1 else tables


def _read(format: Format, source: _Source) -> Iterator[Table]:
    file, name, dialect = source.file, source.name, source.dialect
    match format:
        case Format.TEXT:
            text = archives.short_lines(file) if source.depth else file
            yield from read_delimited(text, name, dialect, detection.usual_delimiter(name))
        case Format.JSON:
            from joinable_ingest.formats.json_paths import read_json

            yield read_json(file, name, dialect)
        case Format.XML:
            from joinable_ingest.formats.xml_paths import read_xml

            yield read_xml(file, name, dialect)
        case Format.GZIP:
            yield from _tables(source.inner(archives.gunzipped(file, source.allowance), name))
        case _:
            with _on_disk(source) as path:
                yield from _read_from_disk(format, path, source)


def _read_from_disk(format: Format, path: Path, source: _Source) -> Iterator[Table]:
    if format is Format.PARQUET:
        from joinable_ingest.formats.parquet import read_parquet

        with path.open("rb") as file:
            yield read_parquet(file, source.name, source.dialect)
    elif format is Format.SQLITE:
        from joinable_ingest.formats.sqlite import read_sqlite

        yield from read_sqlite(path, source.name, source.dialect)
    elif format is Format.WORKBOOK:
        yield from read_workbook(path, source.name, source.dialect)
    else:
        with zipfile.ZipFile(path) as archive:
            archives.check_sizes(archive)
            refuse_foreign_zip(archive)
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                source.allowance.spend(sum(part.file_size for part in archive.infolist()))
                yield from read_workbook(path, source.name, source.dialect)
            elif "[Content_Types].xml" in archive.namelist():
                raise InvalidInput("It is an Office document, but no workbook. Save it as CSV.")
            else:
                yield from _members(archive, source)


def _members(archive: zipfile.ZipFile, source: _Source) -> Iterator[Table]:
    # Where a name repeats, the last member counts, as it would after unpacking.
    members = {member.filename.replace("\\", "/"): member for member in archive.infolist()}
    for name, member in sorted(members.items()):
        parts = [part for part in name.split("/") if part not in (".", "..")] or [""]
        if any(map(detection.is_clutter, parts)) or not detection.is_table_file(parts[-1]):
            continue
        try:
            with archives.unzipped(archive, member, source.allowance) as file:
                yield from _tables(source.inner(file, "/".join([source.name, *parts])))
        except InvalidInput as error:
            raise type(error)(f"Member {name!r:.200}: {error}") from None


@contextmanager
def _on_disk(source: _Source) -> Iterator[Path]:
    """These formats are read out of order, which a stream being unpacked cannot serve."""
    if source.path is not None:
        yield source.path
        return
    with tempfile.TemporaryDirectory(prefix="joinable-") as folder:
        with (path := Path(folder, "table")).open("wb") as copy:
            shutil.copyfileobj(source.file, copy)
        yield path


def _renamed(table: Table, name: str) -> Table:
    columns = [replace(column, id=f"{name}#{column.name}") for column in table.columns]
    return replace(table, name=name, columns=columns)
