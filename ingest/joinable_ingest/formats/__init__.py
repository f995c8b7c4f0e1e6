"""Bytes into tables: CSV, Parquet, workbooks, JSON, XML, embedded databases and archives."""
