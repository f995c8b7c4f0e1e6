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
from typing import TYPE_CHECKING, Any, BinaryIO

from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.builder import arrow_table
from joinable_ingest.columns.table import Table, Unreadable
from joinable_ingest.formats import archives, detection
from joinable_ingest.formats.delimited import read_delimited
from joinable_ingest.formats.detection import Format
from joinable_ingest.formats.unsupported import refuse_foreign_zip
from joinable_ingest.formats.workbooks import read_workbook

if TYPE_CHECKING:
    from joinable_ingest.formats.parts import Part

_IN_BATCHES = (Format.PARQUET, Format.ORC, Format.ARROW, Format.AVRO)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}


@dataclass(frozen=True, slots=True)
class _Input:
    """A file, or a member of an archive. Only a file on disk has a `path`."""

    file: BinaryIO
    name: str
    path: Path | None
    dialect: Dialect
    allowance: archives.Allowance
    depth: int = 0

    def inner(self, file: BinaryIO, name: str) -> "_Input":
        if self.depth == archives.NESTING:
            raise LimitExceeded(
                f"Its archives nest over {archives.NESTING} deep, which is the limit. Unpack it."
            )
        return replace(self, file=file, name=name, path=None, depth=self.depth + 1)

    def decompressed(self, format: Format) -> "_Input":
        return self.inner(archives.decompressed(format, self.file, self.allowance), self.name)

    def text(self) -> BinaryIO:
        return archives.short_lines(self.file)


def read_contents(file: BinaryIO, name: str, dialect: Dialect, path: Path | None) -> list[Table]:
    """Every table or none: a caller may take a table's absence to mean that it is gone."""
    return _tables(_whole(file, name, dialect, path))


def read_upload(data: bytes, filename: str, dialect: Dialect | None = None) -> list[Table]:
    """The tables of a file held in memory. `filename` only names them and hints a format."""
    name = filename or "upload"
    try:
        tables = read_contents(io.BytesIO(data), name, dialect or Dialect(), None)
    except InvalidInput as error:
        raise Unreadable(Path(name), str(error)) from error
    if reason := next(filter(None, (table.unread for table in tables)), None):
        raise Unreadable(Path(name), reason)
    return [table.with_sets() for table in tables if table.unread is None]


def read_part(file: BinaryIO, name: str, dialect: Dialect, path: Path | None, part: "Part") -> None:
    """Add one file's rows to its dataset. Writers leave empty files for empty partitions."""
    _add_part(_whole(file, name, dialect, path), part)
    part.finish()


def _whole(file: BinaryIO, name: str, dialect: Dialect, path: Path | None) -> _Input:
    allowance = archives.Allowance(file.seek(0, io.SEEK_END))
    file.seek(0)
    return _Input(file, name, path, dialect, allowance)


def _tables(given: _Input) -> list[Table]:
    format = detection.format_of(_start_of(given), given.name)
    with _explaining(format):
        tables = list(_read(format, given))
    if not tables:
        raise InvalidInput("It holds no table.")
    # A DuckDB table keeps its name whatever else the file comes to hold.
    keeps_name = (
        len(tables) > 1
        or tables[0].name == given.name
        or format is Format.DUCKDB
        or format in archives.DECODERS
    )
    return tables if keeps_name else [tables[0].renamed(given.name)]


def _add_part(given: _Input, part: "Part") -> None:
    if not (start := _start_of(given)):
        return
    with _explaining(format := detection.format_of(start, given.name)):
        if format in archives.DECODERS:
            _add_part(given.decompressed(format), part)
            part.note(packing=format.name.lower())
        elif format in _IN_BATCHES:
            part.note(format=format.name.lower())
            part.add(_batches(format, given))
        elif format is Format.JSON:
            part.note(format="json")
            part.add_json(given.file)
        elif format is Format.TEXT:
            part.add_delimited(given.text(), detection.usual_delimiter(given.name))
        else:
            raise InvalidInput(f"It is {format}, which cannot be a part. Move it elsewhere.")


def _start_of(given: _Input) -> bytes:
    start = given.file.read(detection.START_BYTES)
    given.file.seek(0)
    return start


@contextmanager
def _explaining(format: Format) -> Iterator[None]:
    try:
        yield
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


def _read(format: Format, given: _Input) -> Iterator[Table]:
    file, name, dialect = given.file, given.name, given.dialect
    match format:
        case Format.TEXT:
            yield from read_delimited(given.text(), name, dialect, detection.usual_delimiter(name))
        case Format.JSON:
            from joinable_ingest.formats.json_paths import read_json

            yield read_json(file, name, dialect)
        case Format.XML:
            from joinable_ingest.formats.xml_paths import read_xml

            yield read_xml(file, name, dialect)
        case _ if format in archives.DECODERS:
            tables = _tables(given.decompressed(format))
            yield from (table.laid_out(packing=format.name.lower()) for table in tables)
        case _ if format in _IN_BATCHES:
            yield arrow_table(name, _batches(format, given), dialect, format=format.name.lower())
        case _:
            with _on_disk(given) as path:
                yield from _read_from_disk(format, path, given)


def _batches(format: Format, given: _Input) -> Iterator[Any]:
    from joinable_ingest.formats import avro, columnar, parquet

    if format is Format.AVRO:
        yield from avro.avro_batches(given.file)
        return
    with _on_disk(given) as path, path.open("rb") as file:
        if format is Format.PARQUET:
            yield from parquet.parquet_batches(file, given.dialect)
        else:
            yield from (columnar.orc_batches if format is Format.ORC else columnar.ipc_batches)(
                file
            )


def _read_from_disk(format: Format, path: Path, given: _Input) -> Iterator[Table]:
    if format is Format.DUCKDB:
        from joinable_ingest.formats.duckdb import read_duckdb

        yield from read_duckdb(path, given.name, given.dialect)
    elif format is Format.SQLITE:
        from joinable_ingest.formats.sqlite import read_sqlite

        yield from read_sqlite(path, given.name, given.dialect)
    elif format is Format.WORKBOOK:
        yield from read_workbook(path, given.name, given.dialect)
    else:
        with zipfile.ZipFile(path) as archive:
            archives.check_sizes(archive)
            refuse_foreign_zip(archive)
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                given.allowance.spend(sum(part.file_size for part in archive.infolist()))
                yield from read_workbook(path, given.name, given.dialect)
            elif "[Content_Types].xml" in archive.namelist():
                raise InvalidInput("It is an Office document, but no workbook. Save it as CSV.")
            else:
                yield from _members(archive, given)


def _members(archive: zipfile.ZipFile, given: _Input) -> Iterator[Table]:
    # Where a name repeats, the last member counts, as it would after unpacking.
    members = {member.filename.replace("\\", "/"): member for member in archive.infolist()}
    for name, member in sorted(members.items()):
        parts = [part for part in name.split("/") if part not in (".", "..")] or [""]
        if any(map(detection.is_clutter, parts)) or not detection.is_table_file(parts[-1]):
            continue
        try:
            with archives.unzipped(archive, member, given.allowance) as file:
                tables = _tables(given.inner(file, "/".join([given.name, *parts])))
                yield from (table.laid_out(packing="zip") for table in tables)
        except InvalidInput as error:
            raise type(error)(f"Member {name!r:.200}: {error}") from None


@contextmanager
def _on_disk(given: _Input) -> Iterator[Path]:
    """These formats are read out of order, which a stream being unpacked cannot serve."""
    if given.path is not None:
        yield given.path
        return
    with tempfile.TemporaryDirectory(prefix="joinable-") as folder:
        with (path := Path(folder, "table")).open("wb") as copy:
            shutil.copyfileobj(given.file, copy)
        yield path
