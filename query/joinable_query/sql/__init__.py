"""Joins as SQL. Only the modules that make trees import sqlglot, which is slow to load."""
