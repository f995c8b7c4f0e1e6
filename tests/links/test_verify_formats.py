"""Keys are read again from every kind of file, with no index."""

import gzip
import json
import shutil
import zipfile
from xml.sax.saxutils import escape

import duckdb
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import joinable
from shop import draws, rows_of, save_csv, save_sqlite, words

CODES = [word.title() for word in words(40)]


def tables(codes):
    return {
        "depots": {"depot_id": codes, "town": words(len(codes), 1)},
        "parcels": {"id": list(range(120)), "depot_id": CODES * 3, "kg": draws(range(9), 120)},
    }


def records(table):
    return [dict(zip(table, row, strict=True)) for row in rows_of(table)]


def each(suffix, save):
    def run(folder, own):
        for name, table in own.items():
            save(folder / f"{name}{suffix}", table)

    return run


def save_xml(path, table):
    fields = ("".join(f"<{k}>{escape(str(v))}</{k}>" for k, v in r.items()) for r in records(table))
    path.write_text(f"<rows>{''.join(f'<row>{one}</row>' for one in fields)}</rows>")


def save_nested(path, table):
    own = {"id": table.get("id", table["depot_id"])}
    stops = [[{"depot_id": code}] for code in table["depot_id"]]
    pq.write_table(pa.table(own | {"stops": stops} if "kg" in table else table), path)


def save_parts(path, table):
    rows = pa.table(table | {"batch": [at % 2 for at in range(len(table["depot_id"]))]})
    pq.write_to_dataset(rows, path, ["batch"])


def save_workbook(folder, own):
    with xlsxwriter.Workbook(folder / "book.xlsx") as book:
        for name, table in own.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate([list(table), *rows_of(table)]):
                sheet.write_row(at, 0, row)


def save_duckdb(folder, own):
    with duckdb.connect(folder / "data.duckdb") as database:
        database.execute("CREATE SCHEMA post")
        for name, table in own.items():
            database.from_arrow(pa.table(table)).create(f"post.{name}")


def save_zip(folder, own):
    with zipfile.ZipFile(folder / "data.zip", "w") as archive:
        for name, table in own.items():
            archive.writestr(f"{name}.jsonl", "\n".join(map(json.dumps, records(table))))


def save_gzip(folder, own):
    for file in list(save_csv(folder, own).iterdir()):
        file.with_suffix(".csv.gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()


SAVERS = {
    "json": each(".json", lambda path, own: path.write_text(json.dumps(records(own)))),
    "inside json": each(
        ".json", lambda path, own: path.write_text(json.dumps({"rows": records(own)}))
    ),
    "xml": each(".xml", save_xml),
    "arrow": each(".arrow", lambda path, own: pyarrow.feather.write_feather(pa.table(own), path)),
    "nested": each(".parquet", save_nested),
    "parts": each("", save_parts),
    "sqlite files": each(".sqlite", lambda path, own: save_sqlite(path, {"rows": own})),
    "workbook": save_workbook,
    "duckdb": save_duckdb,
    "zip": save_zip,
    "gzip": save_gzip,
}


@pytest.mark.parametrize("format", SAVERS)
def test_a_link_holds_and_then_loses_its_parents(index, tmp_path, format):
    def save(codes):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        SAVERS[format](folder, tables(codes))

    folder, file = tmp_path / "data", tmp_path / "joins.yml"
    save(CODES)
    index.index(folder, jobs=1)
    file.write_text(index.joins_file())
    found = joinable.verify(file, folder)
    assert (found.checked, found.broken, found.warnings) == (1, [], [])
    save([CODES[0].upper(), *CODES[3:]])
    for found in (joinable.verify(file, folder), index.verification(file), index.verification()):
        [link] = found.broken
        assert (link.problems, link.orphans) == (("respelled", "orphans"), 3)
        assert link.row_coverage == pytest.approx(37 / 40)
