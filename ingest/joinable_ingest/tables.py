"""Table readers: files and folders in, columns of distinct values out."""

from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.choice import one_table
from joinable_ingest.columns.table import Column, Table, Unreadable
from joinable_ingest.sources.files import STDIN, find_files, read_tables, read_upload, table_name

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
