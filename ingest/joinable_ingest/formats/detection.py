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
    ORC = "ORC"
    ARROW = "Arrow"
    AVRO = "Avro"
    SQLITE = "SQLite"
    DUCKDB = "DuckDB"
    WORKBOOK = "a workbook"
    GZIP = "gzip"
    ZSTD = "zstd"
    BZIP2 = "bzip2"
    XZ = "xz"
    ZIP = "zip"


_SUFFIXES = {
    f".{suffix}": format
    for format, suffixes in {
        Format.TEXT: "csv tsv tab psv txt",
        Format.JSON: "json jsonl ndjson",
        Format.XML: "xml",
        Format.PARQUET: "parquet pq",
        Format.ORC: "orc",
        Format.ARROW: "arrow arrows feather ipc",
        Format.AVRO: "avro",
        Format.SQLITE: "sqlite sqlite3 db",
        Format.DUCKDB: "duckdb ddb",
        Format.WORKBOOK: "xlsx xlsm xlsb xls ods",
        Format.ZIP: "zip",
    }.items()
    for suffix in suffixes.split()
}
_MAGIC = {
    Format.GZIP: rb"\x1f\x8b",
    Format.ZSTD: rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    Format.BZIP2: rb"BZh\d(1AY|\x17rE)",
    Format.XZ: rb"\xfd7zXZ",
    Format.ZIP: rb"PK\x03\x04|PK\x05\x06",
    Format.PARQUET: rb"PAR1\x15",
    Format.ORC: rb"ORC[^\n]{0,40}[\0-\x08]|ORC\n.{0,8}[\0-\x08]",
    Format.ARROW: rb"ARROW1\0|FEA1\0|\xff{4}.{3}\0",
    Format.AVRO: rb"Obj\x01",
    Format.SQLITE: rb"SQLite format 3\0",
    Format.DUCKDB: rb".{8}DUCK.{4}\0\0\0\0",
    Format.WORKBOOK: rb"\xd0\xcf\x11\xe0",
}
_COMPRESSED = re.compile(r"\.(gz|zstd?|bz2|xz)$")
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


def named_format(name: str) -> Format | None:
    return _SUFFIXES.get(_suffix(name))


def usual_delimiter(name: str) -> str:
    return {".csv": ",", ".psv": "|"}.get(_suffix(name), "\t")


def format_of(start: bytes, name: str) -> Format:
    """The bytes come first, as exports are often misnamed: many an `.xls` is text."""
    for format, magic in _MAGIC.items():
        if re.match(magic, start, re.DOTALL):
            return format
    refuse_foreign(start)
    if not start:
        raise InvalidInput("It is empty.")
    suffix = _suffix(name)
    named = _SUFFIXES.get(suffix)
    if named is not None and suffix not in (".txt", ".xls"):
        if named in (Format.TEXT, Format.JSON, Format.XML, Format.PARQUET, Format.ORC):
            return named
        raise InvalidInput(f"It is not {named}, as its name says. Fetch or rename it.")
    text = codecs.decode(start, json.detect_encoding(start), "ignore").lstrip()
    if "urn:schemas-microsoft-com:office" in text:
        raise InvalidInput("It is in the XML format of Office 2003. Save it as .xlsx or CSV.")
    if re.match(r'\{\s*"|\[\s*[\[{"]', text):
        return Format.JSON
    return Format.XML if re.match(r"<\?xml|<[\w:]+[^<>]*>\s*<", text) else Format.TEXT


def _suffix(name: str) -> str:
    return PurePosixPath(_COMPRESSED.sub("", name.lower())).suffix
