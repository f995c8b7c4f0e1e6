"""Decoding of text files, in one pass."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from joinable_index.errors import InvalidInput
from joinable_index.values.packed import count_in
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
_LEAD_BYTE = 0xC0  # In UTF-8, each character beyond ASCII has one byte from here up.
_NAMED_LINES = 3
_FEW_STRAYS = 8  # Too few to tell one code page from another.
_stand_ins = re.compile(r"[\udc80-\udcff]").findall
_has_windows_byte = re.compile(r"[\udc80-\udc9f]").search  # Latin-1 has no letter there.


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
        self._is_big_endian, self._has_windows_bytes = start.startswith(codecs.BOM_UTF16_BE), False
        errors = "strict" if self._stated else "surrogateescape"
        whole = io.BufferedReader(_Resumed(start, file), _BLOCK_CHARS)
        self._text = io.TextIOWrapper(whole, self._stated or "utf-8", errors)
        self._ahead = io.StringIO()
        self._lines_read = self._wide_chars = self._stray_lines = 0
        self._first_stray_lines: list[int] = []

    @property
    def warnings(self) -> list[str]:
        """About the lines that have been read."""
        if not self._guessed:
            return []
        name, more = self._guessed.replace("cp125", "Windows-125"), self._stray_lines - _NAMED_LINES
        lines = (
            f"line{'s' * (self._stray_lines > 1)} {', '.join(map(str, self._first_stray_lines))}"
        )
        lines += f" and {more:,} more" * (more > 0)
        if self._guessed == WESTERN and self._wide_chars:
            said = f"It is UTF-8 but for some bytes in {lines}, which were read as {name}."
        else:
            said = f"It is not UTF-8, and was read as {name} (see {lines})."
        return [f"{said} If that is wrong, give --encoding."]

    @property
    def encoding(self) -> str:
        """The encoding of the lines that have been read. Empty text stands for UTF-8."""
        if self._guessed == WESTERN and not self._wide_chars and not self._has_windows_bytes:
            return "iso8859-1"
        name = codecs.lookup(self._stated or self._guessed or "utf-8").name
        return "" if name in ("utf-8", "utf-8-sig", "ascii") else name + "-be" * self._is_big_endian

    @property
    def line_ends(self) -> set[str]:
        seen = self._text.newlines or ()
        return {seen} if isinstance(seen, str) else set(seen)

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
            data = block.encode()
        except UnicodeEncodeError:
            lines = self._in_code_page(list(io.StringIO(block)))
            self._lines_read += len(lines)
            return "".join(lines)
        self._lines_read += count_in(data, "\n")
        if len(data) > len(block):
            self._wide_chars += int(np.count_nonzero(np.frombuffer(data, np.uint8) >= _LEAD_BYTE))
        return block

    def _in_code_page(self, lines: list[str]) -> list[str]:
        """Text in an old code page is hardly ever valid UTF-8, so what is valid is meant so."""
        strays = {at: len(found) for at, found in enumerate(map(_stand_ins, lines)) if found}
        self._wide_chars += sum(map(_wide_chars, lines)) - sum(strays.values())
        self._stray_lines += len(strays)
        self._has_windows_bytes |= any(_has_windows_byte(lines[at]) for at in strays)
        self._first_stray_lines += [
            self._lines_read + at + 1 for at in islice(strays, _NAMED_LINES)
        ]
        del self._first_stray_lines[_NAMED_LINES:]
        if self._guessed is None:
            valid_lines = sum(not line.isascii() for line in lines) - len(strays)
            stray_bytes = sum(strays.values())
            is_utf8 = valid_lines > len(strays) or self._wide_chars > 2 * stray_bytes
            is_utf8 |= bool(self._wide_chars) and stray_bytes <= _FEW_STRAYS
            invalid = b"".join(_raw(lines[at]) for at in strays)
            self._guessed = WESTERN if is_utf8 else code_page(invalid)
        return [self._decoded(line, self._guessed) for line in lines]

    @staticmethod
    def _decoded(line: str, guess: str) -> str:
        if guess != WESTERN:
            with suppress(UnicodeDecodeError):  # A guess must not cost the file.
                return _raw(line).decode(guess)
        # Byte by byte, as such files are often UTF-8 with a few rows pasted in.
        return line.translate(_WINDOWS_1252)


def _wide_chars(text: str) -> int:
    return len(text) - len(text.encode("ascii", "ignore"))


def _raw(line: str) -> bytes:
    return line.encode(errors="surrogateescape")
