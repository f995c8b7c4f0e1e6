"""DuckDB reads each file as our reader did, or the link says why it has no SQL."""

import gzip
import json
import lzma
from contextlib import chdir

import duckdb
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import joinable
from outputs import written
from shop import draws, words

KEYS = [f"{word}é" for word in words(40)]
ROWS = [(n, key, 2 * n) for n, key in enumerate(draws(KEYS, 120), 1)]
RECORDS = [{"n": n, "herb_id": key, "grams": grams} for n, key, grams in ROWS]
HEADER = "n,herb_id,grams"
LINES = [",".join(map(str, row)) for row in ROWS]


def text(*lines, end="\n"):
    return end.join([*lines, ""])


PLAIN = text(HEADER, *LINES)
READ = {
    "a title": text("Teas of the year", "", HEADER, *LINES),
    "a row of units": text(HEADER, "-,text,g", *LINES),
    "mixed line ends": text(HEADER, *LINES[:50], end="\r\n") + text(*LINES[50:]),
    "a repeated header": text(HEADER, *LINES[:50], "", ",,", HEADER, *LINES[50:]),
    "a total": text(HEADER, *LINES, f"Total,,{sum(row[2] for row in ROWS)}"),
    "spaces after commas": PLAIN.replace(",", ", "),
    "spaces before quotes": text(HEADER, *(f'{n}, "{key}", {grams}' for n, key, grams in ROWS)),
    "semicolons": "sep=;\n" + PLAIN.replace(",", ";"),
    "a mark that begins comments": text(
        "note," + HEADER, *(f"{'#x'[n % 3 > 0]},{line}" for n, line in enumerate(LINES))
    ),
    "short rows": text(HEADER, *LINES[:60], *(line.rpartition(",")[0] for line in LINES[60:])),
    "padded names": text(" n , herb_id ,grams", *LINES),
    "a late word": text(HEADER, *LINES, *["0,,1"] * 30_000, "x,,y"),
    "Latin-1": PLAIN.encode("latin-1"),
    "UTF-16": PLAIN.encode("utf-16"),
    "a byte-order mark": PLAIN.encode("utf-8-sig"),
    "gzip": gzip.compress(PLAIN.encode()),
    "JSON lines": text(*map(json.dumps, RECORDS)),
    "a JSON array": json.dumps(RECORDS),
    "records in a document": json.dumps({"page": 1, "result": {"teas": RECORDS}}),
    "nested JSON": text(*(json.dumps({"n": n, "blend": {"herb_id": key}}) for n, key, _ in ROWS)),
}
UNREAD = {
    "Windows-1252": (PLAIN + "121,,5 €\n").encode("cp1252"),
    "xz": lzma.compress(PLAIN.encode()),
    "quotes after spaces": text(HEADER, *(f'{n},   "{key}",{grams}' for n, key, grams in ROWS)),
    "XML": "<teas>"
    + "".join(f'<tea n="{n}"><herb_id>{key}</herb_id></tea>' for n, key, _ in ROWS)
    + "</teas>",
}


@pytest.fixture
def link_of(index, tmp_path):
    """The child's link to herbs, whose parent also has a repeated header and a total."""
    rows = [f"{key},{n}" for n, key in enumerate(KEYS)]
    (tmp_path / "herbs.csv").write_text(
        text("herb_id,height", *rows[:9], "herb_id,height", *rows[9:])
    )

    def found(**options):
        assert not index.index(".", jobs=1, **options).skipped
        [link] = [one for one in index.relationships() if one.parent == "herbs.csv"]
        report = index.join_report(link.child, link.parent)
        assert (report.matched, report.unmatched) == (len(ROWS), [])
        return link

    with chdir(tmp_path):
        yield found


def save(folder, contents):
    is_text = isinstance(contents, str)
    ending = {"{": "json", "[": "json", "<": "xml"}.get(contents[0], "csv") if is_text else "csv"
    (folder / f"teas.{ending}").write_bytes(contents.encode() if is_text else contents)


def rows_by(link):
    with duckdb.connect() as database:
        return len(database.execute(link.sql).fetchall())


@pytest.mark.parametrize("form", READ)
def test_a_file_is_read_with_the_options_that_our_reader_found(link_of, tmp_path, form):
    save(tmp_path, READ[form])
    assert rows_by(link_of()) == len(ROWS)


def test_a_file_is_read_with_the_options_that_the_user_gave(index, tmp_path):
    (tmp_path / "herbs.csv").write_text(
        text("a,b", "herb_id,height", *(f"{key},1" for key in KEYS))
    )
    (tmp_path / "teas.csv").write_text(text("a,b,c", HEADER, *LINES, LINES[0]))
    index.index(tmp_path, root=tmp_path, header=2, footer=1)
    [link] = index.relationships()
    kept = sum(key != KEYS[-1] for _, key, _ in ROWS)
    assert index.join_report("teas", "herbs").matched == kept
    with chdir(tmp_path):
        assert rows_by(link) == kept


@pytest.mark.parametrize("form", UNREAD)
def test_a_file_that_duckdb_would_misread_gets_no_sql_but_a_reason(link_of, tmp_path, form):
    save(tmp_path, UNREAD[form])
    link = link_of()
    assert link.sql is None
    assert link.on
    assert link.no_sql.startswith("It has no SQL, since teas ")
    assert "`joinable join`" in link.to_dict()["no_sql"]
    assert all(line.startswith("-- ") for line in written("sql", [link]).strip().splitlines())
    assert link.sql_for("postgres").startswith('SELECT *\nFROM "teas"')
    with pytest.raises(joinable.NoSql):
        link.sql_for("duckdb")


def test_a_sheet_is_joined_by_our_own_reader(link_of, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("teas")
    for row in (["Teas"], [], HEADER.split(","), *ROWS):
        sheet.append(row)
    book.save(tmp_path / "shop.xlsx")
    assert "is a workbook" in link_of().no_sql


def test_a_path_is_no_pattern_and_its_folders_are_no_columns(link_of, tmp_path):
    for name in ("te[a]s*.csv", "teas1.csv"):
        (tmp_path / name).write_text(PLAIN if "*" in name else "n\n1\n")
    assert rows_by(link_of()) == len(ROWS)


@pytest.mark.parametrize("by", ["grams", "herb_id"])
def test_a_partitioned_folder_is_read_whole(link_of, tmp_path, by):
    table = pa.Table.from_pylist([one | {"grams": one["n"] % 3} for one in RECORDS])
    pq.write_to_dataset(table, tmp_path / "teas", [by])
    assert rows_by(link_of()) == len(ROWS)


@pytest.mark.parametrize(
    "cell", [lambda key: {"herb_id": key}, lambda key: [key], lambda key: [{"herb_id": key}]]
)
def test_nested_parquet_is_followed(link_of, tmp_path, cell):
    table = pa.Table.from_pylist([{"n": n, "herbs": cell(key)} for n, key, _ in ROWS])
    pq.write_table(table, tmp_path / "teas.parquet")
    assert rows_by(link_of()) == len(ROWS)


def test_a_link_from_an_earlier_release_keeps_its_condition(link_of, tmp_path):
    save(tmp_path, PLAIN)
    (tmp_path / "herbs.csv").write_text(
        text("herb_id,height", *(f"{key.upper()},1" for key in KEYS))
    )
    sent = {name: value for name, value in link_of().to_dict().items() if name != "dialect"}
    link = joinable.Relationship.from_dict(sent)
    assert rows_by(link) == len(ROWS)
    assert link.sql_for("mysql").endswith(link.on.replace('"', "`"))


def test_parts_whose_keys_differ_in_type_get_no_sql_and_no_cell_is_changed(index, tmp_path):
    keys = list(range(500, 560))
    pq.write_table(pa.table({"herb_id": keys}), tmp_path / "herbs.parquet")
    (tmp_path / "teas").mkdir()
    for at, cells in enumerate([keys, list(map(float, keys))]):
        pq.write_table(
            pa.table({"herb_id": cells, "zip": [1] * 60}), tmp_path / f"teas/part-{at}.parquet"
        )
    index.index(tmp_path, root=tmp_path)
    [link] = index.relationships()
    assert "keys differ in type" in link.no_sql
    assert index.join("teas", "herbs")["herbs.herb_id"].to_pylist() == keys * 2
    pq.write_table(
        pa.table({"herb_id": keys, "zip": ["00001"] * 60}), tmp_path / "teas/part-1.parquet"
    )
    with pytest.raises(joinable.InvalidInput, match="'zip' has the type int64 in some rows"):
        index.join("teas", "herbs")


def test_an_empty_part_leaves_a_reason(link_of, tmp_path):
    (tmp_path / "teas").mkdir()
    for at, contents in enumerate([PLAIN, ""]):
        (tmp_path / f"teas/part-{at}.csv").write_text(contents)
    assert "parts of different forms" in link_of().no_sql


def test_the_fields_of_a_list_of_records_line_up(link_of, index, tmp_path):
    items = [{"sku": "a", "off": None}, {"sku": "b", "off": 5}]
    save(tmp_path, text(*(json.dumps(one | {"items": items}) for one in RECORDS)))
    link_of()
    first = index.join("teas", "herbs").to_pylist()[0]
    assert (first["items.sku"], first["items.off"]) == (["a", "b"], [None, "5"])


def test_json_fields_that_differ_only_in_case_leave_a_reason(link_of, tmp_path):
    save(tmp_path, text(*(json.dumps(one | {"Grams": "few"}) for one in RECORDS)))
    assert "differ only in case" in link_of().no_sql


def test_a_folder_that_would_hide_a_column_of_its_files_leaves_a_reason(link_of, tmp_path):
    (tmp_path / "teas/grams=1").mkdir(parents=True)
    pq.write_table(pa.Table.from_pylist(RECORDS), tmp_path / "teas/grams=1/part-0.parquet")
    assert "parts of different forms" in link_of().no_sql


def test_a_path_warns_that_rows_with_an_empty_list_are_lost(link_of, index, tmp_path):
    rows = [{"n": n, "herbs": [key]} for n, key, _ in ROWS] + [{"n": 0, "herbs": []}]
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "teas.parquet")
    assert rows_by(link_of()) == len(rows) - 1
    [path] = index.join_paths("teas", "herbs")
    assert any("lists nothing" in warning for warning in path.warnings)
