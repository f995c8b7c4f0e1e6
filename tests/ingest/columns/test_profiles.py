"""The profile that each reader gives a column."""

import json
import uuid
from dataclasses import replace

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import joinable
from joinable_ingest.tables import read_tables
from shop import draws, rows_of, save_csv, save_sqlite, words

ROWS = 500
TABLE = {
    "order": [1 + n // 2 for n in range(ROWS)],
    "line": [1 + n % 2 for n in range(ROWS)],
    "even": [2 * n for n in range(ROWS)],
    "note": [None if n % 5 == 4 else word for n, word in enumerate(words(ROWS))],
    "price": [n + 0.25 for n in draws(range(50), ROWS)],
    "day": [f"2024-01-{n:02}" for n in draws(range(1, 29), ROWS)],
    "token": [str(uuid.UUID(int=n**12)) for n in range(ROWS)],
    "paid": draws(["yes", "no"], ROWS),
}
KINDS = ["integer", "integer", "integer", "text", "decimal", "date", "uuid", "boolean"]
RECORDS = [dict(zip(TABLE, row, strict=True)) for row in rows_of(TABLE)]


def save_excel(path):
    book = openpyxl.Workbook()
    for row in [list(TABLE), *rows_of(TABLE)]:
        book.active.append(row)
    book.save(path)


def save_xml(path):
    rows = ("".join(f"<{k}>{v}</{k}>" for k, v in r.items() if v is not None) for r in RECORDS)
    path.write_text(f"<rows><row>{'</row><row>'.join(rows)}</row></rows>")


SAVERS = {
    "t.csv": lambda path: save_csv(path.parent, {"t": TABLE}),
    "t.parquet": lambda path: pq.write_table(pa.table(TABLE), path, row_group_size=70),
    "t.xlsx": save_excel,
    "t.sqlite": lambda path: save_sqlite(path, {"t": TABLE}),
    "t.json": lambda path: path.write_text(json.dumps(RECORDS)),
    "t.jsonl": lambda path: path.write_text("\n".join(map(json.dumps, RECORDS))),
    "t.xml": save_xml,
}


def profiles_in(folder, name):
    SAVERS[name](folder / name)
    [table] = read_tables(folder / name)
    return [column.profile for column in table.columns]


@pytest.mark.parametrize("name", SAVERS)
def test_every_reader_counts_rows_nulls_and_values_and_tells_the_kind(tmp_path, name):
    profiles = profiles_in(tmp_path, name)
    assert [(p.position, p.rows, p.nulls, p.distinct, p.kind) for p in profiles] == [
        (position, ROWS, cells.count(None), len(set(cells) - {None}), KINDS[position])
        for position, cells in enumerate(TABLE.values())
    ]
    assert [profile.density for profile in profiles[:3]] == [1, 1, 0.5]


@pytest.mark.parametrize("name", ["t.parquet", "t.xlsx", "t.sqlite"])
def test_rows_hash_alike_in_every_format_that_has_rows(tmp_path, name):
    assert profiles_in(tmp_path, name) == profiles_in(tmp_path, "t.csv")


def test_a_profile_holds_no_cell(tmp_path):
    held = repr([(p, p.row_hashes) for p in profiles_in(tmp_path, "t.csv")])
    assert [cell for cell in TABLE["note"] + TABLE["day"] if cell and cell in held] == []


def test_a_few_placeholders_and_strays_do_not_change_the_kind():
    assert joinable.Profile.of({*map(str, range(50)), "N/A", "null", "12a"}).kind == "integer"
    assert joinable.Profile.of({"1", "2", "three"}).kind == "text"


@pytest.mark.parametrize(
    "wrong",
    [
        {"kind": "money"},
        {"nulls": 4},
        {"density": float("nan")},
        {"distinct": -1},
        {"codes": (1,)},
        {"low": 5},
        {"spelling": ["italic"]},
        {"row_hashes": b"\x01short"},
    ],
    ids=lambda wrong: next(iter(wrong)),
)
def test_a_wrong_profile_is_refused_by_its_field(index, wrong):
    profile = replace(joinable.Profile("text", distinct=2, rows=3), **wrong)
    with pytest.raises(joinable.InvalidInput, match=next(iter(wrong))):
        index.write([joinable.Write("t#c", ["a", "b"], profile=profile)])
