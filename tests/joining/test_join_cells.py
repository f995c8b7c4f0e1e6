"""A join's cells come out as they went in, in each format that it writes."""

import csv
import datetime as dt
import os
import stat
from decimal import Decimal

import duckdb
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

import joinable
from joinable.joining import files
from joinable_query.output import spreadsheet
from shop import save_csv, words

HARMLESS = [
    "+44 20 7946 0123", "+1 (201) 555-0100", "+1-201-555-0100 ext. 12", "+49 (0)30/123456", "-5",
    "+1.5%", "-3,5 %", "-1\u202f234,50 €", "-$1,200.00", "-.5", "-1e-7", "-infinity", " -5 ", "-",
    "@ada_99", "@ada.lovelace", "@mary-jane", "plain", "a=b", "'quoted",
]  # fmt: skip
FORMULAS = [
    "=1+1", "=5", "@SUM(A1:A9)", "+A1&B1", "-2+LEN(A1)", "+1+1", "-1-1", "+1-2", "-A1", "@A1-B1",
    "@A1:A9", "-2+3+cmd|' /C calc'!A0", "+44 20 7946 0123+A1", "+44 20 7946 0123\n=A1", "-5\n",
    "@ada\n", " =1", "\u3000=1", "\x1c=1", "\t5", "\r5", "＝1", "－5", "-５",
]  # fmt: skip
SUFFIXES = [".csv", ".parquet", ".xlsx"]


pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def small_groups(monkeypatch):
    monkeypatch.setattr(files, "_GROUP_BYTES", 1)


def write(path, columns, untyped=()):
    """Each row is a batch of its own."""
    with files.writing(path) as output:
        for batch in pa.table(columns).to_batches(1):
            output.put(batch, untyped)
    return output


def texts(cells):
    return pa.array(cells, pa.large_string())


def csv_columns(path):
    with open(path, newline="", encoding="utf-8") as file:  # noqa: PTH123
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


def sheet_columns(path):
    sheet = openpyxl.load_workbook(path).active
    return {name.value: cells for name, *cells in sheet.iter_cols()}


def test_only_what_a_spreadsheet_would_run_gets_an_apostrophe_and_is_counted(folder):
    output = write(folder / "out.csv", {"=note": [*HARMLESS, *FORMULAS, None], "n": [-1] * 45})
    expected = [*HARMLESS, *(f"'{one}" for one in FORMULAS), ""]
    assert csv_columns("out.csv") == {"'=note": expected, "n": ["-1"] * 45}
    assert output.guarded == len(FORMULAS) + 1
    [printed] = csv.reader(spreadsheet.lines([[*HARMLESS, *FORMULAS, ""]]))
    assert printed == expected
    assert list(map(spreadsheet.unguarded, printed)) == [*HARMLESS, *FORMULAS, ""]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["0", "-7", str(2**63 - 1)], pa.int64()),
        (["3", "4", "-1.25", "0.1", "0.30000000000000004"], pa.float64()),
        (["2.0", "2.25", "1e-05", "-0.0"], pa.float64()),
        (["1.25", "1.50", "-20.00"], pa.decimal128(38, 2)),
        (["2024-02-29", "0001-01-01"], pa.date32()),
        (["2024-02-29 10:30:00", "2024-03-01 00:00:00"], pa.timestamp("us")),
        (["2024-02-29T10:30:00.250Z"], pa.timestamp("us", "UTC")),
    ],
)
def test_text_with_no_type_is_typed_in_parquet(folder, small_groups, cells, kind):
    column = texts([None, "", *cells])
    write(folder / "out.parquet", {"free": column, "declared": column}, ["free"])
    table = pq.read_table("out.parquet")
    assert table["free"].combine_chunks() == texts([None, None, *cells]).cast(kind)
    assert table["declared"].combine_chunks() == column


@pytest.mark.parametrize("suffix", [".parquet", ".xlsx"])
def test_one_late_cell_that_a_type_would_change_keeps_its_column_text(folder, small_groups, suffix):
    pairs = [
        *(("7", late) for late in ("007", "+7", "-0", " 7", "0x10", "1e5", "1,000", "7.0", "NA")),
        *(("1.1", late) for late in ("1.10", ".5", "01.5", "0.1234567890123456789", "1.")),
        ("7", "12345678901234567000"),
        ("9007199254740993", "0.5"),
        ("1.50", "-0.00"),
        *(("2024-01-01", late) for late in ("2024-02-30", "2020-00-15", "0000-01-01", "2024-1-2")),
        ("2024-01-01", "2024-01-01 10:00:00"),
        ("2024-01-01 10:00:00", "2016-12-31 23:59:60"),
        ("2024-01-01T10:00:00Z", "2024-01-01T10:00:00+02:00"),
    ]
    columns = {f"{first} {late}": [first, first, late] for first, late in pairs}
    write(path := folder / f"out{suffix}", {n: texts(own) for n, own in columns.items()}, columns)
    if suffix == ".parquet":
        assert pq.read_table(path).to_pydict() == columns
    else:
        assert {n: [c.value for c in own] for n, own in sheet_columns(path).items()} == columns


def test_csv_files_are_joined_into_typed_columns(index, folder):
    herbs = {"herb_id": words(30), "zip": ["02134"] * 30, "price": ["1.50"] * 30}
    teas = {"herb_id": words(30) * 2, "cups": range(60), "day": ["2024-02-29"] * 60}
    index.index(save_csv(folder / "lake", {"teas": teas, "herbs": herbs}))
    for out in ("out.parquet", "out.xlsx"):
        index.join_report("teas", "herbs", out)
    names, day = ["cups", "day", "zip", "price"], dt.datetime(2024, 2, 29)
    row, sheet = pq.read_table("out.parquet").to_pylist()[7], sheet_columns("out.xlsx")
    assert [row[name] for name in names] == [7, day.date(), "02134", Decimal("1.50")]
    assert [sheet[name][7].value for name in names] == [7, day, "02134", 1.5]


def test_rows_that_wait_for_their_types_are_not_held_in_memory(folder, monkeypatch):
    monkeypatch.setattr(files, "_GROUP_BYTES", 2**20)
    before = pa.total_allocated_bytes()
    with files.writing(folder / "out.parquet") as output:
        for start in range(0, 2_000_000, 50_000):
            cells = pa.array(range(start, start + 50_000)).cast(pa.large_string())
            output.put(pa.record_batch({"n": cells}), ["n"])
        assert pa.total_allocated_bytes() - before < 2**23
    assert pq.read_table("out.parquet")["n"] == pa.chunked_array([pa.array(range(2_000_000))])


def test_text_stays_text_in_a_workbook(folder):
    cells = [*FORMULAS, *HARMLESS, "{=A1}", "https://example.com", "<r><t>a</t></r>", "_x0041_"]
    output = write(folder / "out.xlsx", {"=note": texts(cells)}, ["=note"])
    read = CalamineWorkbook.from_path("out.xlsx").get_sheet_by_index(0).to_python()
    assert read == [[one] for one in ("=note", *cells)]
    [column] = sheet_columns("out.xlsx").values()
    assert {(cell.data_type, cell.hyperlink) for cell in column} == {("s", None)}
    assert (output.guarded, output.warnings) == (0, [])


def test_a_workbook_has_numbers_and_dates_where_excel_keeps_them(folder, small_groups):
    day, moment = dt.datetime(2024, 2, 29), dt.datetime(2024, 2, 29, 10, 30, 0, 250_000)
    cases = {
        "whole": (texts(["-7", "123456789012345"]), [-7, 123456789012345], "0"),
        "price": (texts(["1.50", None]), [1.5, None], "0.00"),
        "day": (texts(["2024-02-29", ""]), [day, None], "yyyy-mm-dd"),
        "moment": ([day, moment], [day, moment], "yyyy-mm-dd hh:mm:ss.000"),
        "decimal": ([Decimal("1.500"), Decimal(2)], [1.5, 2], "0.000"),
        "float": ([0.1 + 0.2, float("-inf")], [0.1 + 0.2, "-inf"], "General"),
        "short": (pa.array([0.1, None], pa.float32()), [0.1, None], "General"),
        "truth": ([True, False], [True, False], "General"),
        "list": ([[1, None], None], ["[1, null]", None], "@"),
        "id": ([7, 10**15 + 1], ["7", "1000000000000001"], "@"),
        "digits": (texts(["0.5", "0.30000000000000004"]), ["0.5", "0.30000000000000004"], "@"),
        "old": ([day.date(), dt.date(1850, 1, 2)], ["2024-02-29", "1850-01-02"], "@"),
        "zoned": (texts(["2024-02-29T10:30:00Z", None]), ["2024-02-29T10:30:00Z", None], "@"),
        "fine": ([moment.replace(microsecond=1), None], ["2024-02-29 10:30:00.000001", None], "@"),
    }
    output = write(folder / "out.xlsx", {name: case[0] for name, case in cases.items()}, cases)
    assert {
        name: ([cell.value for cell in cells], cells[0].number_format)
        for name, cells in sheet_columns("out.xlsx").items()
    } == {name: case[1:] for name, case in cases.items()}
    [warning] = output.warnings
    assert "has 'id', 'digits', 'old', 'zoned', 'fine' as text" in warning


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        (lambda: {"n": pa.nulls(2**20, pa.int8())}, "over 1,048,575 rows"),
        (lambda: dict.fromkeys(map(str, range(2**14 + 1)), pa.nulls(1)), "over 16,384 columns"),
        (lambda: {"note": ["é" * 32_767, "😀" * 16_384]}, "32,767 characters in row 2 of 'note'"),
    ],
)
def test_what_excel_cannot_hold_is_refused_as_it_arrives(folder, columns, said):
    (path := folder / "out.xlsx").write_text("earlier")
    with pytest.raises(joinable.LimitExceeded, match=f"{said}.* or write .csv or .parquet"):  # noqa: SIM117
        with files.writing(path) as output:
            output.put(pa.record_batch(columns()))
            pytest.fail("It was taken.")
    assert (list(folder.iterdir()), path.read_text()) == ([path], "earlier")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_with_no_rows_has_its_columns(folder, suffix):
    with files.writing(path := folder / f"out{suffix}") as output:
        output.put(pa.record_batch({"a": texts([]), "b": pa.array([], pa.date32())}), ["a"])
    read = {".csv": csv_columns, ".xlsx": sheet_columns}.get(suffix)
    assert (read(path) if read else pq.read_table(path).to_pydict()) == {"a": [], "b": []}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400], ids=oct)
def test_a_file_that_is_replaced_keeps_its_mode(folder, suffix, mode):
    (path := folder / f"out{suffix}").touch()
    path.chmod(mode)
    with files.writing(path) as output:
        output.put(pa.record_batch({"a": texts(["1"])}), ["a"])
        assert [stat.S_IMODE(one.stat().st_mode) for one in folder.iterdir()] == [mode, mode]
    assert [stat.S_IMODE(one.stat().st_mode) for one in folder.iterdir()] == [mode]
    assert path.stat().st_size


def test_a_new_file_has_the_usual_mode(folder):
    (folder / "usual").touch()
    write(folder / "out.csv", {"a": [1]})
    assert os.stat("out.csv").st_mode == os.stat("usual").st_mode  # noqa: PTH116


@pytest.mark.parametrize("repeats", [2, 200], ids=["short", "long"])
def test_spaces_around_a_cell_stay_and_its_key_still_matches(index, folder, repeats):
    keys, notes = words(30), ["  two", "after ", " ", " both ", "\u00a0hard", "none"] * 5
    herbs = "".join(f"{key},{note}\n" for key, note in zip(keys, notes, strict=True))
    teas = "".join(f"{note}, {key}\n" for key, note in zip(keys, notes, strict=True))
    (folder / "herbs.csv").write_text(f"herb_id,use\n{herbs}")
    (folder / "teas.csv").write_text(f"taste, herb_id\n{teas * repeats}")
    index.index(".")
    index.join_report("teas", "herbs", "out.csv")
    joined = csv_columns("out.csv")
    assert joined["taste"] == joined["use"] == notes * repeats
    assert joined["herb_id"] == [f" {key}" for key in keys] * repeats


def joined_from(index, database, columns):
    """Each column has a type, a usual cell, and an odd one in the last of the child's rows."""
    keys = words(30)
    usual, odd = (", ".join(f"'{one[at]}'" for one in columns.values()) for at in (1, 2))
    rows = [*(f"('{key}', {usual})" for key in keys * 150), f"('{keys[0]}', {odd})"]
    database.run(f"""
        {"SET sql_mode = '';" if database.url.startswith("m") else ""}
        CREATE TABLE herbs (herb_id varchar(9) PRIMARY KEY, sown date);
        INSERT INTO herbs VALUES {", ".join(f"('{key}', '2024-03-01')" for key in keys)};
        CREATE TABLE teas (
            herb_id varchar(9), {", ".join(f"{name} {one[0]}" for name, one in columns.items())}
        );
        INSERT INTO teas VALUES {", ".join(rows)}
    """)
    index.index(database.url)
    joined = index.join("teas", "herbs")
    assert set(joined["sown"].to_pylist()) == {dt.date(2024, 3, 1)}
    return {name: joined[name].unique().to_pylist() for name in columns}


def test_postgresql_cells_that_no_type_holds_come_out_as_it_writes_them(index, postgresql):
    columns = {
        "until": ("date", "2024-03-01", "infinity"),
        "founded": ("date", "2024-03-01", "0044-03-15 BC"),
        "since": ("timestamp", "2024-03-01 10:30:00", "-infinity"),
        "seen": ("timestamptz", "2024-03-01 10:30:00+00", "infinity"),
        "price": ("numeric(8, 2)", "12.50", "NaN"),
        "closes": ("time", "10:30:00", "24:00:00"),
        "opens": ("timetz", "10:30:00+02", "10:30:00-05"),
        "keeps": ("interval", "1 day", "1 mon"),
        "sizes": ("int[]", "{1,2}", "{1,NULL}"),
        "grid": ("text[]", "{a}", "{{a},{b}}"),
        "days": ("date[]", "{2024-03-01}", "{infinity}"),
    }
    expected = {name: list(cells) for name, (_, *cells) in columns.items()}
    assert joined_from(index, postgresql, columns) == expected


def test_mariadb_cells_that_no_type_holds_come_out_as_it_writes_them(index, mariadb):
    columns = {
        "born": ("date", "2024-03-01", "2020-00-15"),
        "died": ("date NOT NULL", "2024-03-01", "0000-00-00"),
        "seen": ("datetime", "2024-03-01 10:30:00", "2020-03-00 10:30:00"),
        "stamp": ("timestamp NULL", "2024-03-01 10:30:00", "0000-00-00 00:00:00"),
        "price": ("decimal(8, 2)", "12.50", "3.00"),
        "zip": ("int(5) zerofill", "90210", "02134"),
    }
    expected = {name: list(cells) for name, (_, *cells) in columns.items()}
    assert joined_from(index, mariadb, columns) == expected


def test_a_version_that_is_valid_until_infinity_is_still_found(index, postgresql):
    postgresql.run("""
        CREATE TABLE prices AS
        SELECT 'h' || md5(n::text) AS herb_id, valid_from::date, valid_to::date
        FROM generate_series(1, 60) n, (
            VALUES ('2020-01-01', '2023-01-01'), ('2023-01-01', 'infinity')
        ) v (valid_from, valid_to);
        CREATE TABLE sales AS SELECT herb_id, valid_from + 40 AS sold_on FROM prices
    """)
    index.index(postgresql.url)
    joined = index.join("sales", "prices").to_pylist()
    assert {(row["sold_on"].year, row["valid_to"]) for row in joined} == {
        (2020, "2023-01-01"),
        (2023, "infinity"),
    }


@pytest.mark.parametrize("ambiguous", ["first", "all"])
def test_keys_are_matched_by_their_values_and_shown_as_written(index, mariadb, ambiguous):
    mariadb.run("""
        SET sql_mode = '';
        CREATE TABLE towns (zip int(5) zerofill PRIMARY KEY, tax decimal(4, 2));
        INSERT INTO towns SELECT seq, 1.5 FROM seq_2101_to_2160;
        CREATE TABLE shops (zip int, opened date);
        INSERT INTO shops SELECT seq, '2020-00-15' FROM seq_2101_to_2160
    """)
    index.index(mariadb.url)
    index.join_report("shops", "towns", "out.parquet", on="zip=zip", ambiguous=ambiguous)
    assert [list(row.values()) for row in pq.read_table("out.parquet").to_pylist()] == [
        [zip, "2020-00-15", f"0{zip}", Decimal("1.50")] for zip in range(2101, 2161)
    ]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_duckdb_cells_that_a_sheet_has_no_type_for_are_spelled_out(folder, suffix):
    table = duckdb.sql("""
        SELECT day::date AS day, day::timestamp AS moment, interval '1 month 2 seconds' AS span
        FROM (VALUES ('2024-03-01'), ('infinity'), ('-infinity'), (NULL)) v (day)
    """).to_arrow_table()
    write(path := folder / f"out{suffix}", table)
    if suffix == ".csv":
        read = csv_columns(path)
    else:
        read = {n: [c.value or "" for c in own] for n, own in sheet_columns(path).items()}
    assert read["day"] == ["2024-03-01", "infinity", "-infinity", ""]
    assert (read["moment"][1:], read["span"][0]) == (read["day"][1:], "P1MT2S")


@pytest.mark.parametrize(
    "spelling",
    [
        "%a %b %d %Y",
        "%A, %B %-d, %Y",
        "%a, %d %b %Y",
        "%a. %d.%m.%Y",
        "%a %m/%d/%Y",
        "%a %Y-%m-%d",
        "%a %b %e %H:%M:%S %Y",
        "%a\u00a0%d\u00a0%b\u00a0%Y",
    ],
)
def test_dates_with_a_weekday_match_iso_dates(index, folder, spelling):
    days = [dt.date(2010, 7, 30) + dt.timedelta(n) for n in range(90)]
    tables = {
        "sales": {"date": [day.strftime(spelling) for day in days * 2]},
        "weather": {"date": days, "sky": words(90)},
    }
    index.index(save_csv(folder, tables))
    joined = index.join("sales", "weather", on="date=date")
    assert joined["date"].to_pylist() == tables["sales"]["date"]
    assert joined["sky"].to_pylist() == words(90) * 2
    index.confirm("sales", "date", "weather", "date")
    [link] = index.relationships()
    assert len(duckdb.sql(link.sql).fetchall()) == 180
