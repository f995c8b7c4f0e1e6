"""Writing links in a format, and a database to run their SQL in."""

import duckdb

from joinable_query.output.formats import FORMATS
from joinable_query.sql.conditions import quoted


def written(format, links):
    return "".join(FORMATS[format](links))


def in_duckdb(tables):
    database = duckdb.connect()
    for name, table in tables.items():
        listed = ", ".join(f"UNNEST(?) AS {quoted(column)}" for column in table)
        cells = list(map(list, table.values()))
        database.execute(f"CREATE TABLE {quoted(name)} AS SELECT {listed}", cells)
    return database
