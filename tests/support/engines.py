"""A place for tables in each database, or in CSV files, with a way to run SQL there."""

import csv
import sqlite3
from contextlib import chdir, closing, contextmanager

import pytest

DIALECTS = {"postgresql": "postgres", "mariadb": "mysql", "mysql": "mysql"}
SERVERS = [pytest.param(name, marks=pytest.mark.heavy) for name in DIALECTS]


class Engine:
    """`location` is what to index. A file is open only while it is used, so that it can be read."""

    def __init__(self, name, location, connection=None):
        self.name, self.location, self._connection = name, location, connection

    @contextmanager
    def connected(self):
        import duckdb

        if self._connection:
            yield self._connection
            return
        connect = (sqlite3 if self.name == "sqlite" else duckdb).connect
        with closing(
            connect(":memory:" if self.name == "csv" else self.location)
        ) as self._connection:
            try:
                yield self._connection
                self._connection.commit()
            finally:
                self._connection = None

    def run(self, sql, *cells):
        with self.connected() as connection:
            cursor = connection.cursor()
            cursor.execute(sql, *cells)
            return list(cursor.fetchall()) if cursor.description else None

    def create(self, table, types, rows):
        if self.name == "csv":
            with (self.location / f"{table}.csv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([types, *rows])
            return
        marks = ", ".join(["%s" if self.name in ("postgres", "mysql") else "?"] * len(types))
        with self.connected():
            self.run(f"CREATE TABLE {table} ({', '.join(map(' '.join, types.items()))})")
            values = ", ".join([f"({marks})"] * len(rows))
            self.run(f"INSERT INTO {table} VALUES {values}", [cell for row in rows for cell in row])

    def index_into(self, index):
        assert not index.index(self.location, jobs=1).skipped


@pytest.fixture(params=["sqlite", "duckdb", "csv", *SERVERS])
def engine(request, tmp_path):
    name = request.param
    with chdir(tmp_path):
        if name in DIALECTS:
            database = request.getfixturevalue(name)
            yield Engine(DIALECTS[name], database.url, database.connection)
        else:
            yield Engine(name, tmp_path if name == "csv" else tmp_path / f"data.{name}")
