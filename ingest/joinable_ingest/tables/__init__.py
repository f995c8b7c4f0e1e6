"""Table readers: files and folders in, columns of distinct values out."""

from joinable_ingest.tables.files import find_files, read_tables, table_name
from joinable_ingest.tables.table import Column, Dialect, Table, Unreadable

__all__ = ["Column", "Dialect", "Table", "Unreadable", "find_files", "read_tables", "table_name"]
