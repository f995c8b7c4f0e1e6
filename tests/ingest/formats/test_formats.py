import datetime as dt
import gzip
import io
import json
import random
import sqlite3
import zipfile
from contextlib import closing
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from joinable_index.values import normalised
from joinable_ingest.formats import archives, paths
from joinable_ingest.tables import Dialect, Unreadable, read_tables, read_upload

HEADER = ["city", "code", "count", "share", "day"]
ROWS = [
    ["Zürich", "007", 42, 0.1, dt.date(2021, 3, 24)],
    ["Łódź", "12345678901234567890", 9007199254740, 1.234, dt.date(1999, 12, 1)],
]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
CSV = "".join(",".join(map(str, row)) + "\n" for row in [HEADER, *ROWS]).encode()
JSON = json.dumps(RECORDS, default=str, ensure_ascii=False)


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def workbook(sheets, far_cell=None):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "dd.mm.yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place, 0, row)
            if far_cell:
                sheet.write(far_cell, "stray")
    return file.getvalue()


def parquet(table):
    pq.write_table(table, file := io.BytesIO(), row_group_size=1)
    return file.getvalue()


def database(script, rows=()):
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript(script)
        for row in rows:
            connection.execute("INSERT INTO t VALUES (?, ?, ?, ?, ?)", [*row[:4], str(row[4])])
        connection.commit()
        return connection.serialize()


def xml(record):
    return f"<rows>{''.join(record(fields.items()) for fields in RECORDS)}</rows>".encode()


def values(data, name, dialect=None):
    (table,) = read_upload(data, name, dialect)
    return {column.name: column.values for column in table.columns}


FORMS = {
    "t.psv": CSV.replace(b",", b"|"),
    "t.txt": CSV.replace(b",", b"\t"),
    "text.xls": CSV,
    "t.json": JSON.encode(),
    "marked.json": JSON.encode("utf-8-sig"),
    "wide.json": JSON.encode("utf-16"),
    "t.jsonl": "\r\n".join(json.dumps(record, default=str) for record in RECORDS).encode(),
    "t.xml": xml(lambda cells: f"<r>{''.join(f'<{k}>{v}</{k}>' for k, v in cells)}</r>"),
    "attributes.xml": xml(lambda cells: f"<r {' '.join(f'{k}={str(v)!r}' for k, v in cells)}/>"),
    "t.parquet": parquet(pa.Table.from_pylist(RECORDS)),
    "t.xlsx": workbook({"Cities": [HEADER, *ROWS], "Blank": []}),
    "t.db": database(f"CREATE TABLE t ({', '.join(HEADER)})", ROWS),
}
PACKINGS = {
    "plain": lambda name, data: (name, data),
    "unknown suffix": lambda name, data: ("t.export", data),
    "gzip": lambda name, data: (name + ".gz", gzip.compress(data)),
    "zip": lambda name, data: ("t.zip", zipped({name: data, "__MACOSX/t.csv": b"\0"})),
}


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_domains_of_the_csv(tmp_path, form, packing):
    name, data = PACKINGS[packing](form, FORMS[form])
    (tmp_path / name).write_bytes(data)
    (table,) = read_tables(tmp_path / name, root=tmp_path)
    assert (table.name, table.rows) == (name, 2)
    assert {column.id: (normalised(column.values), column.rows) for column in table.columns} == {
        f"{name}#{title}": (normalised([record[title] for record in RECORDS]), 2)
        for title in HEADER
    }


def test_several_tables_are_named_below_their_file():
    book = workbook({"A": [["n"], [1]], "B": [["n"], [2]]})
    store = database('CREATE TABLE "x""y" ("a b"); CREATE TABLE z (n); CREATE VIEW v AS SELECT 1')
    tables = read_upload(zipped({"d/b.xlsx": book, "c.db": store, "a.csv": CSV}), "t.zip")
    parts = ["a.csv", 'c.db/x"y', "c.db/z", "d/b.xlsx/A", "d/b.xlsx/B"]
    assert [table.name for table in tables] == [f"t.zip/{part}" for part in parts]


def test_one_bad_member_fails_its_whole_file(tmp_path):
    (tmp_path / "t.zip").write_bytes(zipped({"a.csv": CSV, "b.json": b'{"a":\n'}))
    errors = []
    assert list(read_tables(tmp_path, on_error=errors.append)) == []
    assert "'b.json': It is not valid JSON at line 2" in errors[0].reason


@pytest.mark.parametrize("missing", ["null", "NaN"])
def test_json_has_a_column_for_each_path_and_keeps_digits(missing):
    digits = "12345678901234567890123.000000000000000000001"
    text = f'{{"a": [{{"b": [1, true, {missing}]}}, {{"b": 2.0, "c": {{"d": {digits}}}}}]}}'
    assert values(text.encode(), "t.json") == {"a.b": {"1", "true", "2"}, "a.c.d": {digits}}


def test_xml_has_a_column_for_each_path_in_its_declared_encoding():
    text = """<?xml version="1.0" encoding="Shift_JIS"?><all xmlns="urn:x">
        <r id="1"><id>a</id><at zip="01"><Big_x0020_City>東京</Big_x0020_City></at></r></all>"""
    expected = {"@id": {"1"}, "id": {"a"}, "at.@zip": {"01"}, "at.Big City": {"東京"}}
    assert values(text.encode("shift_jis"), "t.xml") == expected


def test_json_in_a_code_page_asks_for_the_encoding():
    data = '["Köln"]'.encode("cp1252")
    with pytest.raises(Unreadable, match="--encoding"):
        values(data, "t.json")
    assert values(data, "t.json", Dialect("cp1252")) == {"value": {"Köln"}}


def test_parquet_types_are_spelled_as_their_text():
    columns = {
        "narrow": pa.array([0.1, float("nan")], pa.float32()),
        "coded": pa.array(["a", None]).dictionary_encode(),
        "exact": [Decimal("1.50"), None],
        "moment": pa.array([10**9 + 1, None], pa.timestamp("ns", "Europe/Oslo")),
        "nest": [{"list": [1, 2]}, None],
        "map": pa.array([[("k", 3)], None], pa.map_(pa.string(), pa.int8())),
    }
    assert values(parquet(pa.table(columns)), "t.parquet") == {
        "narrow": {"0.1"},
        "coded": {"a"},
        "exact": {"1.5"},
        "moment": {"1970-01-01T00:00:01Z"},
        "nest.list": {"1", "2"},
        "map.key": {"k"},
        "map.value": {"3"},
    }


def test_a_database_is_left_as_it_was(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "a?#%.db")) as connection:
        connection.executescript(
            "PRAGMA journal_mode = WAL; CREATE TABLE t (n); INSERT INTO t VALUES (1)"
        )
        assert next(read_tables(path)).rows == 1
    assert next(read_tables(path)).rows == 1
    assert list(tmp_path.iterdir()) == [path]


REFUSED = {
    "bomb.csv.gz": (lambda: gzip.compress(b"\n" * 2**23), "700 times"),
    "bomb.zip": (lambda: zipped({"a.csv": b"a" * 2**23}), "700 times"),
    "bomb.xlsx": (lambda: zipped({"xl/workbook.xml": b" " * 2**23}), "700 times"),
    "nested.zip": (lambda: zipped({"a.zip": zipped({"b.zip": zipped({"c.csv.gz": GZ})})}), "nest"),
    "far.xlsx": (lambda: workbook({"A": [["n"]]}, "XFD1048576"), "stray cell"),
    "deep.json": (lambda: b"[" * 10**5, "100 levels"),
    "deep.xml": (lambda: b"<a>" * 10**5, "100 levels"),
    "keys.json": (lambda: json.dumps(dict.fromkeys(range(20_001), 1)).encode(), "20,000"),
    "number.json": (lambda: b"[1e999999]", "5,000 digits"),
    "token.json": (lambda: b'["' + b"a" * 2**20, "One value"),
    "token.xml": (lambda: b'<a b="' + b"a" * 2**20, "One value"),
    "line.csv.gz": (lambda: gzip.compress(b"0123456789," * 10**5), "A line"),
    "entity.xml": (lambda: b'<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "entities"),
    "page.csv": (lambda: b"<!DOCTYPE html><p>Not found", "web page"),
    "pictures.zip": (lambda: zipped({"a.png": b""}), "no table"),
    "empty.xlsx": (lambda: b"", "empty"),
}
GZ = gzip.compress(CSV)


@pytest.mark.parametrize("name", REFUSED)
def test_a_hostile_or_foreign_file_is_refused_with_its_reason(monkeypatch, name):
    monkeypatch.setattr(archives, "FREE_BYTES", 2**19)
    monkeypatch.setattr(archives, "LINE_BYTES", 2**19)
    monkeypatch.setattr(paths, "TOKEN_BYTES", 2**19)
    make, reason = REFUSED[name]
    with pytest.raises(Unreadable, match=reason):
        read_upload(make(), name)


def test_a_repetitive_table_is_no_bomb(monkeypatch):
    monkeypatch.setattr(archives, "FREE_BYTES", 2**19)
    data = gzip.compress(b"city,code\n" + b"Oslo,NO-03\n" * 200_000)
    assert values(data, "t.csv.gz") == {"city": {"Oslo"}, "code": {"NO-03"}}


@pytest.mark.parametrize("name", ["t.json", "t.xml", "t.parquet", "t.xlsx", "t.db", "t.gz"])
def test_damage_raises_nothing_but_unreadable(name):
    whole, chance = FORMS.get(name, GZ), random.Random(1)
    with pytest.raises(Unreadable):
        read_upload(whole[: len(whole) // 2], name)
    for _ in range(15):
        data = bytearray(whole)
        data[chance.randrange(len(data))] = chance.randrange(256)
        try:
            assert read_upload(bytes(data), name)
        except Unreadable as error:
            assert error.reason.endswith(".")
