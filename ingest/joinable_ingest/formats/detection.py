"""Telling a file's format, by its first bytes and by its name."""

import codecs
import json
import re
from enum import StrEnum
from pathlib import PurePosixPath

from joinable_index.errors import InvalidInput
from joinable_ingest.formats.unsupported import refuse_foreign

START_BYTES = 512


class Format(StrEnum):
    TEXT = "text"
    JSON = "JSON"
    XML = "XML"
    PARQUET = "Parquet"
    SQLITE = "SQLite"
    WORKBOOK = "a workbook"
    GZIP = "gzip"
    ZIP = "zip"


_SUFFIXES = {
    f".{suffix}": format
    for format, suffixes in {
        Format.TEXT: "csv tsv tab psv txt",
        Format.JSON: "json jsonl ndjson",
        Format.XML: "xml",
        Format.PARQUET: "parquet pq",
        Format.SQLITE: "sqlite sqlite3 db",
        Format.WORKBOOK: "xlsx xlsm xlsb xls ods",
        Format.ZIP: "zip",
    }.items()
    for suffix in suffixes.split()
}
_MAGIC = {
    b"\x1f\x8b": Format.GZIP,
    b"PK\3\4": Format.ZIP,
    b"PK\5\6": Format.ZIP,
    b"PAR1\x15": Format.PARQUET,
    b"SQLite format 3\0": Format.SQLITE,
    b"\xd0\xcf\x11\xe0": Format.WORKBOOK,
}
_CLUTTER = re.compile(
    r"\..*|~\$.*|__MACOSX|Thumbs\.db"
    r"|(read_?me|licen[cs]e|copying|notice|notes|changelog|requirements|robots)\.txt",
    re.IGNORECASE | re.DOTALL,
)


def is_clutter(name: str) -> bool:
    """Whether a file or folder is hidden, a program's leftover, or known to be prose."""
    return bool(_CLUTTER.fullmatch(name))


def is_table_file(name: str) -> bool:
    """Whether a file met in a folder or a zip is worth opening."""
    return not is_clutter(name) and _suffix(name) in _SUFFIXES


def usual_delimiter(name: str) -> str:
    return {".csv": ",", ".psv": "|"}.get(_suffix(name), "\t")


def format_of(start: bytes, name: str) -> Format:
    """The bytes come first, as exports are often misnamed: many an `.xls` is text."""
    for magic, format in _MAGIC.items():
        if start.startswith(magic):
            return format
    refuse_foreign(start)
    if not start:
        raise InvalidInput("It is empty.")
    suffix = _suffix(name)
    named = _SUFFIXES.get(suffix)
    if named is not None and suffix not in (".txt", ".xls"):
        if named in (Format.TEXT, Format.JSON, Format.XML, Format.PARQUET):
            return named
        raise InvalidInput(f"It is not {named}, as its name says. Fetch or rename it.")
    text = codecs.decode(start, json.detect_encoding(start), "ignore").lstrip()
    if "urn:schemas-microsoft-com:office" in text:
        raise InvalidInput("It is in the XML format of Office 2003. Save it as .xlsx or CSV.")
    if re.match(r'\{\s*"|\[\s*[\[{"]', text):
        return Format.JSON
    return Format.XML if re.match(r"<\?xml|<[\w:]+[^<>]*>\s*<", text) else Format.TEXT


def _suffix(name: str) -> str:
    return PurePosixPath(name.lower().removesuffix(".gz")).suffix
