"""One table, saved in many forms, gives the domains of the values that it was made from."""

import csv
import datetime as dt
import gzip
import io
import json
import random
import sqlite3
import zipfile
from contextlib import closing

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from joinable_index.values import normalised
from joinable_ingest.tables import read_tables

HEADER = ["town", "code", "id", "count", "price", "day"]
TOWNS = ["Tromsø", "Zürich", "Bern, BE", 'The "Hague"', "Two\nlines", "a;b|c", "NA"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%Y/%m/%d", "%d-%b-%Y"]
MARKS = [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\u00a0", ",")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]


def some_rows(rng):
    def row():
        cells = [
            rng.choice(TOWNS),
            f"{rng.randrange(1000):05}",
            str(rng.randrange(10**19, 10**20)),
            rng.randrange(10 ** rng.randint(1, 8)),
            rng.randrange(-(10**6), 10**6) / 100,
            dt.date(1990, 1, 1) + dt.timedelta(rng.randrange(15_000)),
        ]
        return [None if rng.random() < 0.1 else cell for cell in cells]

    # The last row leaves no doubt about the decimal mark or the order of dates.
    last = ["Oslo", "00007", "1" * 20, 42, 1234.5, dt.date(2021, 3, 24)]
    return [*(row() for _ in range(rng.randint(1, 80))), last]


def as_text(rows, rng):
    dates, (thousands, decimal) = rng.choice(DATES), rng.choice(MARKS)
    marks = str.maketrans({",": thousands, ".": decimal})

    def spell(cell):
        if isinstance(cell, dt.date):
            return cell.strftime(dates)
        if isinstance(cell, int | float):
            return format(cell, "," if isinstance(cell, int) else ",.2f").translate(marks)
        return cell

    saved = io.StringIO()
    writer = csv.writer(
        saved,
        delimiter=rng.choice(",;\t|"),
        lineterminator="\r\n",
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    writer.writerows(rng.choice([[], [["Yearly report"], []], [["Report", *[""] * 5]]]))
    writer.writerows([HEADER, *([spell(cell) for cell in row] for row in rows), [""] * 6])
    text = saved.getvalue().replace("\r\n", rng.choice(["\n", "\r\n", "\r"]))
    return text.encode(rng.choice(ENCODINGS))


def with_iso_days(rows):
    return [[*row[:-1], row[-1] and row[-1].isoformat()] for row in rows]


def save_csv(path, rows, rng):
    path.write_bytes(as_text(rows, rng))


def save_gzip(path, rows, rng):
    path.write_bytes(gzip.compress(as_text(rows, rng)))


def save_zip(path, rows, rng):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("t.csv", as_text(rows, rng))


def save_parquet(path, rows, _):
    pq.write_table(pa.Table.from_pylist([dict(zip(HEADER, r, strict=True)) for r in rows]), path)


def save_excel(path, rows, rng):
    book = openpyxl.Workbook()
    for row in [*rng.choice([[], [["Yearly report"], []]]), HEADER, *rows]:
        book.active.append(row)
    book.save(path)


def save_json_lines(path, rows, _):
    records = (dict(zip(HEADER, row, strict=True)) for row in with_iso_days(rows))
    path.write_text("\n".join(map(json.dumps, records)))


def save_sqlite(path, rows, _):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"CREATE TABLE t ({', '.join(HEADER)})")
        database.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?)", with_iso_days(rows))


@pytest.mark.parametrize(
    ("suffix", "save", "tables"),
    [
        ("csv", save_csv, 200),
        ("csv.gz", save_gzip, 10),
        ("zip", save_zip, 10),
        ("parquet", save_parquet, 10),
        ("xlsx", save_excel, 10),
        ("jsonl", save_json_lines, 10),
        ("sqlite", save_sqlite, 10),
    ],
)
def test_a_table_gives_the_same_domains_however_it_is_saved(tmp_path, suffix, save, tables):
    for seed in range(tables):
        rng, path = random.Random(seed), tmp_path / f"{seed}.{suffix}"
        rows = some_rows(rng)
        save(path, rows, rng)
        (table,) = read_tables(path)
        expected = dict(zip(HEADER, map(normalised, zip(*rows, strict=True)), strict=True))
        assert {c.name: normalised(c.values) for c in table.columns} == expected, seed
