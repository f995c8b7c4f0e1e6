"""Table readers: files, databases and buckets in, columns of distinct values out."""

from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.choice import one_table
from joinable_ingest.columns.table import Column, Table, Unreadable
from joinable_ingest.formats.contents import read_upload
from joinable_ingest.sources.files import STDIN, find_files, table_name
from joinable_ingest.sources.locations import read_tables

__all__ = [
    "STDIN",
    "Column",
    "Dialect",
    "Table",
    "Unreadable",
    "find_files",
    "one_table",
    "read_tables",
    "read_upload",
    "table_name",
]
