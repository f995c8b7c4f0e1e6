"""Decoding of text files, in one pass."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

from joinable_index.errors import InvalidInput
from joinable_ingest.formats.code_pages import WESTERN, code_page, wide_encoding

_MARKS = (  # UTF-32 comes first, as its little-endian mark begins with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Maps the stand-ins that `surrogateescape` leaves for bytes that are not UTF-8.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_BLOCK_CHARS = 2**16
_START_BYTES = 1024
_has_stand_in = re.compile(r"[\udc80-\udcff]").search


class _Resumed(io.RawIOBase):
    """A stream with its first bytes put back. Closing this leaves the stream open."""

    def __init__(self, start: bytes, rest: BinaryIO) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class Lines:
    """A file's lines. Without a mark or an `encoding`, bytes that are not UTF-8 are a guess."""

    def __init__(self, file: BinaryIO, encoding: str | None) -> None:
        start = file.read(_START_BYTES)
        marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
        self._stated = marked or encoding or wide_encoding(start)
        self._guessed: str | None = None
        errors = "strict" if self._stated else "surrogateescape"
        whole = io.BufferedReader(_Resumed(start, file), _BLOCK_CHARS)
        self._text = io.TextIOWrapper(whole, self._stated or "utf-8", errors)
        self._ahead = io.StringIO()
        self.warnings: list[str] = []

    def __iter__(self) -> Iterator[str]:
        while (line := self._ahead.readline()) or self._read_ahead():
            if line:
                yield line

    def take(self, chars: int) -> str:
        """The next whole lines, of at least so many characters unless the file ends."""
        blocks = [self._ahead.read()]
        chars -= len(blocks[0])
        while chars > 0 and (block := self._next_block()):
            blocks.append(block)
            chars -= len(block)
        return "".join(blocks)

    def put_back(self, lines: str) -> None:
        self._ahead = io.StringIO(lines + self._ahead.read())

    def _read_ahead(self) -> bool:
        self.put_back(block := self._next_block())
        return bool(block)

    def _next_block(self) -> str:
        try:
            return self._checked(self._text.read(_BLOCK_CHARS) + self._text.readline())
        except UnicodeError:
            raise InvalidInput(
                f"It is not valid {self._stated}. Give the right --encoding."
            ) from None

    def _checked(self, block: str) -> str:
        if "\0" in block:
            raise InvalidInput(
                "It holds NUL bytes, so it is not plain text. Save it as CSV; or, if it is "
                "UTF-16 without a mark, give --encoding utf-16-le."
            )
        try:
            block.isascii() or block.encode()
        except UnicodeEncodeError:
            return "".join(self._in_code_page(list(io.StringIO(block))))
        return block

    def _in_code_page(self, lines: list[str]) -> list[str]:
        if self._guessed is None:
            invalid = list(filter(_has_stand_in, lines))
            mostly_utf8 = sum(not line.isascii() for line in lines) > 2 * len(invalid)
            self._guessed = WESTERN if mostly_utf8 else code_page(b"".join(map(_raw, invalid)))
            name = self._guessed.replace("cp125", "Windows-125")
            self.warnings.append(
                f"It is not UTF-8, and was read as {name}. If that is wrong, give --encoding."
            )
        return [self._decoded(line, self._guessed) for line in lines]

    @staticmethod
    def _decoded(line: str, guess: str) -> str:
        if guess != WESTERN:
            with suppress(UnicodeDecodeError):  # A guess must not cost the file.
                return _raw(line).decode(guess)
        # Byte by byte, as such files are often UTF-8 with a few rows pasted in.
        return line.translate(_WINDOWS_1252)


def _raw(line: str) -> bytes:
    return line.encode(errors="surrogateescape")
