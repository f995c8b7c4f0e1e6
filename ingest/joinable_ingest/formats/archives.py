"""Compressed files and zips, unpacked as they are read and within limits."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, BinaryIO, cast

from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_ingest.formats.detection import Format

FREE_BYTES = 64 * 2**20
RATIO = 700  # Deflate reaches 1,030 on one repeated byte, but about 500 on one repeated row.
MEMBERS = 10_000
NESTING = 3
LINE_BYTES = 64 * 2**20


class Allowance:
    """What one file may unpack to in all, however its archives nest or overlap."""

    def __init__(self, packed_bytes: int) -> None:
        self._left = _most_bytes(packed_bytes)

    def spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise _bomb()


class _Metered(io.RawIOBase):
    """Unpacked bytes, reported as they first appear. Reading them again is free."""

    def __init__(self, source: Any, report: Callable[[int, int], None]) -> None:
        self._source, self._report = source, report
        self._furthest = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._source.seek(offset, whence))

    def tell(self) -> int:
        return int(self._source.tell())

    def readinto(self, buffer: Any) -> int:
        size: int = self._source.readinto(buffer)
        if (fresh := self.tell() - self._furthest) > 0:
            self._furthest += fresh
            self._report(fresh, self._furthest)
        return size


class _ShortLines(io.RawIOBase):
    """A file's text. A line is held whole, so one with no end could fill memory."""

    def __init__(self, source: BinaryIO) -> None:
        self._source = source
        self._unbroken = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._source.read(len(buffer))
        self._unbroken = 0 if b"\n" in data or b"\r" in data else self._unbroken + len(data)
        if self._unbroken > LINE_BYTES:
            raise LimitExceeded(
                f"A line is over {LINE_BYTES >> 20} MiB, which is the limit. Check its line ends."
            )
        buffer[: len(data)] = data
        return len(data)


class _Zstd(io.RawIOBase):
    """Arrow's decoder, which notices a missing end. Like gzip's, it seeks by starting again."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._rewind()

    def _rewind(self) -> None:
        import pyarrow as pa

        self._file.seek(0)
        lent = SimpleNamespace(read=self._file.read, closed=False, close=lambda: None)
        self._stream, self._at = pa.CompressedInputStream(pa.PythonFile(lent, "r"), "zstd"), 0

    def seek(self, offset: int, whence: int = 0) -> int:
        offset += self._at if whence == io.SEEK_CUR else 0
        if offset < self._at:
            self._rewind()
        while self._at < offset and self.readinto(bytearray(min(offset - self._at, 2**20))):
            pass
        return self._at

    def readinto(self, buffer: Any) -> int:
        self._at += (size := int(self._stream.readinto(buffer)))
        return size


DECODERS: dict[Format, Callable[[BinaryIO], Any]] = {
    Format.GZIP: lambda file: gzip.GzipFile(fileobj=file, mode="rb"),
    Format.BZIP2: bz2.BZ2File,
    Format.XZ: lzma.LZMAFile,
    Format.ZSTD: _Zstd,
}


def short_lines(file: BinaryIO) -> BinaryIO:
    return _buffered(_ShortLines(file))


def decompressed(format: Format, file: BinaryIO, allowance: Allowance) -> BinaryIO:
    """These state no size that can be trusted, so the ratio is watched along the way."""

    def report(fresh: int, total: int) -> None:
        allowance.spend(fresh)
        if total > _most_bytes(file.tell()):
            raise _bomb()

    unpacked = _Metered(DECODERS[format](file), report)
    # Unpacking is far quicker than parsing, so a look ahead refuses most bombs at once.
    while unpacked.tell() < 4 * FREE_BYTES and unpacked.read(2**20):
        pass
    unpacked.seek(0)
    return _buffered(unpacked)


def check_sizes(archive: zipfile.ZipFile) -> None:
    """Refuse a bomb by its stated sizes, before anything is unpacked."""
    members = archive.infolist()
    if len(members) > MEMBERS:
        raise LimitExceeded(f"It has over {MEMBERS:,} members, which is the limit. Unpack it.")
    packed = sum(member.compress_size for member in members)
    if sum(member.file_size for member in members) > _most_bytes(packed):
        raise _bomb()


def unzipped(archive: zipfile.ZipFile, member: zipfile.ZipInfo, allowance: Allowance) -> BinaryIO:
    if member.flag_bits & 1:
        raise InvalidInput("It is protected by a password. Unpack it first.")
    # Python unpacks the other methods without a bound on memory, or not at all.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InvalidInput("It is packed by a method other than deflate. Unpack it first.")
    return _buffered(_Metered(archive.open(member), lambda fresh, _: allowance.spend(fresh)))


def _buffered(raw: io.RawIOBase) -> BinaryIO:
    return cast(BinaryIO, io.BufferedReader(raw, 2**18))


def _most_bytes(packed_bytes: int) -> int:
    return max(FREE_BYTES, RATIO * packed_bytes)


def _bomb() -> LimitExceeded:
    return LimitExceeded(
        f"It unpacks to over {FREE_BYTES >> 20} MiB and over {RATIO} times its size, which is the "
        "limit. If you trust it, unpack it first."
    )
