"""What a table's id says of where it lives, for tables whose reader has not said so."""

import re
from functools import lru_cache
from typing import NamedTuple

_FILE_ENDING = re.compile(
    r"(\.(csv|tsv|tab|psv|txt|jsonl?|ndjson|xml|parquet|pq|xls[xmb]?|ods|orc|arrows?|feather|ipc"
    r"|avro|gz|zstd?|bz2|xz|zip))+$",
    re.IGNORECASE,
)
_IN_DATABASE = re.compile(r"(.*?\.(?:sqlite3?|duckdb|d?db))/(.+)", re.I | re.S).fullmatch
_ON_SERVER = re.compile(r"((?:postgresql|mysql)://[^/]*/[^/]*)/(.+)", re.DOTALL).fullmatch
# A warehouse's table is its URL and then its name. These schemes lead to files.
_IN_WAREHOUSE = re.compile(
    r"((?!(?:s3|gc?s|abfss?|wasbs?|az|hdfs|file|https?|s?ftp):)[a-z][a-z0-9]+://.+)/([^/]+)", re.S
).fullmatch
_DEBEZIUM_TOPIC = re.compile(r"([\w.-]+)\.([a-z_][\w-]*)\.([a-z_][\w-]*)", re.I | re.A).fullmatch


class TableId(NamedTuple):
    """`source` is the folder, database or workbook that holds the table."""

    source: str
    name: str
    in_database: bool
    schema: str = ""


@lru_cache(65_536)
def parts_of(table: str) -> TableId:
    found = _ON_SERVER(table) or (None if _FILE_ENDING.search(table) else _IN_DATABASE(table))
    if found:
        source, name = found.groups()
        has_schemas = source.startswith("postgresql:") or source.lower().endswith(
            ("duckdb", ".ddb")
        )
        schema, _, rest = name.partition(".")
        return (
            TableId(source, rest, True, schema)
            if has_schemas and rest
            else TableId(source, name, True)
        )
    if (found := _IN_WAREHOUSE(table)) and not _FILE_ENDING.search(table):
        return TableId(found[1], found[2].replace("%2F", "/"), True)
    if (found := _DEBEZIUM_TOPIC(table)) and not _FILE_ENDING.search(table):
        return TableId(found[1], found[3], True, found[2])
    source, _, name = table.rpartition("/")
    return TableId(source, name, False)


def is_on_server(table: str) -> bool:
    return "://" in table and parts_of(table).in_database and not _IN_DATABASE(table)


def short_name(table: str) -> str:
    """What people call a table: `orders` for `shop/orders.csv` and `shop.sqlite/orders`."""
    _, last, in_database, _ = parts_of(table)
    return last if in_database else without_ending(last) or table


def without_ending(file: str) -> str:
    return _FILE_ENDING.sub("", file) or file
