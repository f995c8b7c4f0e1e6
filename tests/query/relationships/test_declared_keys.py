"""Real databases against the keys that their authors declare. The benchmark has the figures."""

import csv
import sqlite3
from contextlib import closing

import pytest

from shop import put, spelled


@pytest.mark.parametrize("database", ["chinook", "northwind", "sakila", "adventureworks"])
def test_declared_keys_are_found_and_their_sql_runs(index, data, database):
    if not (path := data / f"schemas/{database}.sqlite").exists():
        pytest.skip("JOINABLE_TEST_DATA has no schemas/")
    with (data / "schemas/foreign_keys.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["database"] == path.name]
    holds = {
        "{child}.{child_columns} > {parent}.{parent_columns}".format(**row): row["holds"].lower()
        for row in rows
    }
    put(index, path)
    links = index.relationships()
    claimed = {key for key in spelled(links) if holds.get(key) != "false"}
    declared = {key for key, held in holds.items() if held == "true"}
    assert 2 * len(claimed & declared) / (len(claimed) + len(declared)) >= 0.85
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as opened:
        assert [x.sql for x in links if not opened.execute(f"{x.sql} LIMIT 1").fetchall()] == []
