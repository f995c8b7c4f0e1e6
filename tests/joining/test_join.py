"""`Index.join` and the `join` command: each row of the child once, with its parent's columns."""

import csv
import json
import sqlite3
from contextlib import closing
from datetime import date, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import joinable
from servers.databases import PASSWORD
from shop import draws, rows_of, save_csv, save_sqlite, shop, words

COUNTRIES = [
    "Czechia",
    "Dominican Republic",
    "South Korea",
    "North Korea",
    *map(str.title, words(40)),
]
ODD = {"Czech Republic": None, "Korea, South": "South Korea", "Atlantis": None}


@pytest.fixture
def trips(index, folder):
    named = [
        *COUNTRIES[3:] * 3,
        COUNTRIES[1],
        *["Czech Republic"] * 3,
        *["Korea, South"] * 2,
        "Atlantis",
        "",
    ]
    tables = {
        "trips": {"trip": range(len(named)), "country": named},
        "countries": {"country": COUNTRIES, "area": range(100, 144)},
    }
    index.index(save_csv(folder / "lake", tables))
    return named


def test_each_row_of_the_child_comes_once_and_in_order(index, folder):
    tables = shop()
    tables["orders"]["customer_id"][3] = 999
    index.index(save_sqlite(folder / "shop.sqlite", tables))
    customers = {str(row[0]): tuple(map(str, row)) for row in rows_of(tables["customers"])}
    joined = index.join("orders", "customers")
    nobody = (None,) * len(tables["customers"])
    assert rows_of(joined.to_pydict()) == [
        (*map(str, row), *customers.get(str(key), nobody))
        for row, key in zip(rows_of(tables["orders"]), tables["orders"]["customer_id"], strict=True)
    ]
    assert len(set(joined.column_names)) == joined.num_columns


def test_a_key_of_several_columns_is_joined(index, folder):
    index.index(save_csv(folder, tables := shop()))
    joined = index.join("shipments", "order_lines")
    assert joined.num_rows == len(tables["shipments"]["order_id"])
    for name in ("order_id", "line_no"):
        assert joined[name] == joined[f"order_lines.{name}"]


def test_the_report_lists_what_did_not_match_with_its_sure_partner(index, trips):
    report = index.join_report("trips", "countries")
    assert (report.rows, report.matched, report.empty) == (len(trips), len(trips) - 7, 1)
    assert [(one.value, one.rows, one.partner) for one in report.unmatched] == [
        (value, trips.count(value), partner) for value, partner in ODD.items()
    ]
    assert report.unmatched[0].candidates[0] == "Czechia"
    assert index.join("trips", "countries")["area"].null_count == 7


def test_partners_are_applied_only_from_a_mapping_file(index, trips, folder):
    index.join_report("trips", "countries", draft_mapping="pairs.csv")
    assert index.join_report("trips", "countries", mapping="pairs.csv").mapped == 2
    drafted = (folder / "pairs.csv").read_text()
    assert "Czech Republic,,3,,Czechia" in drafted
    (folder / "pairs.csv").write_text(drafted.replace("Republic,,", "Republic,Czechia,"))
    report = index.join_report("trips", "countries", mapping="pairs.csv")
    assert (report.mapped, [one.value for one in report.unmatched]) == (5, ["Atlantis"])
    joined = index.join("trips", "countries", mapping="pairs.csv").to_pylist()
    assert {row["countries.country"] for row in joined if row["country"] == "Czech Republic"} == {
        "Czechia"
    }
    with pytest.raises(joinable.InvalidInput, match="exists, and may have been corrected"):
        index.join_report("trips", "countries", draft_mapping="pairs.csv")


@pytest.mark.parametrize(
    ("contents", "said"),
    [
        (
            "value;partner\nAtlantis;Czechia\nMu;Lemuria\n",
            "line 3: the parent has no key 'Lemuria'",
        ),
        ("value,partner\nMu,Czechia\nMU,South Korea\n", "line 3: 'MU' has another partner"),
        ("from,to\nMu,Czechia\n", "has no columns value and partner"),
    ],
)
def test_a_mistake_in_a_mapping_file_is_named(index, trips, folder, contents, said):
    (folder / "pairs.csv").write_text(contents)
    with pytest.raises(joinable.InvalidInput, match=said):
        index.join_report("trips", "countries", "out.csv", mapping="pairs.csv")
    assert sorted(path.name for path in folder.iterdir()) == ["lake", "pairs.csv"]


def test_no_source_is_overwritten(index, trips, folder):
    pq.write_to_dataset(pa.table({"a": [1, 2], "b": [1, 1]}), folder / "parts", ["b"])
    (folder / "other.csv").write_text("a\n1\n")
    index.index("parts", "other.csv")
    (folder / "alias.csv").symlink_to("lake/trips.csv")
    before = (folder / "lake/trips.csv").read_bytes()
    for out in (
        "lake/trips.csv",
        "lake/../lake/countries.csv",
        "alias.csv",
        "other.csv",
        "parts/b=1/x.parquet",
    ):
        with pytest.raises(joinable.InvalidInput, match=r"never overwritten|part of the table"):
            index.join_report("trips", "countries", out)
    assert (folder / "lake/trips.csv").read_bytes() == before


def test_cells_stay_text_in_a_spreadsheet_and_as_they_are_in_parquet(index, folder):
    notes, keys = ["=1+1", "@x", " -cmd", "-5", "+1.5", "plain"] * 10, words(30)
    tables = {"teas": {"=note": notes, "herb_id": keys * 2}, "herbs": {"herb_id": keys}}
    index.index(save_csv(folder / "lake", tables))
    for out in ("out.csv", "out.parquet"):
        index.join_report("teas", "herbs", out)
    with (folder / "out.csv").open(newline="") as file:
        firsts = [row[0] for row in csv.reader(file)]
    assert firsts[:7] == ["'=note", "'=1+1", "@x", "' -cmd", "-5", "+1.5", "plain"]
    assert pq.read_table("out.parquet")["=note"].to_pylist() == notes


def test_frames_are_joined_with_their_own_types(index):
    herbs = pd.DataFrame({"herb_id": range(500, 560), "height": [n / 4 for n in range(60)]})
    teas = pa.table({"herb_id": pa.array([*range(500, 560)] * 2 + [None], pa.float64())})
    heights = [*herbs["height"]] * 2 + [None]
    assert index.join(teas, herbs)["height"].to_pylist() == heights
    index.index({"teas": teas, "herbs": herbs})
    assert index.join("teas", "herbs")["height"].to_pylist() == heights


def test_a_long_child_is_streamed(index, folder):
    keys = pa.array(range(1_000, 3_000))
    pq.write_table(pa.table({"herb_id": keys, "height": keys}), "herbs.parquet")
    pq.write_table(
        pa.table({"herb_id": pa.concat_arrays([keys] * 50)}), "teas.parquet", row_group_size=10_000
    )
    index.index(".")
    batches = []
    assert index.join_report("teas", "herbs", batches.append).matched == 100_000
    assert max(map(len, batches)) == 10_000


def test_the_link_must_be_clear(index, folder):
    codes = [word[:5].upper() for word in words(50)]
    flights = {"origin_airport": draws(codes, 200), "dest_airport": draws(codes, 200, 1)}
    index.index(
        save_csv(
            folder, {"flights": flights, "airports": {"code": codes}, "cats": {"name": words(9, 3)}}
        )
    )
    for ends, said in {
        ("flights", "airports"): "Several links .* --on (dest|origin)_airport=code",
        ("airports", "flights"): "the other way",
        ("flights", "cats"): "No link leads from flights to cats",
        ("flights", "nowhere"): "No table has the name",
    }.items():
        with pytest.raises(joinable.InvalidInput, match=said):
            index.join(*ends)
    assert (
        index.join("flights", "airports", on="dest_airport")["code"].to_pylist()
        == flights["dest_airport"]
    )


def test_a_table_that_has_changed_or_moved_says_so(index, trips, folder):
    (folder / "lake/countries.csv").write_text("land,area\nCzechia,1\n")
    with pytest.raises(joinable.InvalidInput, match="no longer has a column 'country'"):
        index.join("trips", "countries")
    (folder / "lake/countries.csv").unlink()
    with pytest.raises(joinable.InvalidInput, match="cannot be read again"):
        index.join("trips", "countries")


def test_a_path_is_joined_to_an_indexed_table_and_leaves_the_index_alone(index, trips, folder):
    save_csv(folder, {"visits": {"country": [name.upper() for name in COUNTRIES] * 2}})
    assert index.join("visits.csv", "countries")["area"].null_count == 0
    assert index.stats().domains == 4


def test_the_command_joins_two_files_with_no_index(trips, folder, cli, monkeypatch):
    monkeypatch.chdir(folder)
    said = cli("join", "lake/trips.csv", "lake/countries.csv", "--out", "out.parquet").out
    assert f"{len(trips) - 7} of {len(trips)} rows matched" in said
    assert any("Korea, South" in line and "South Korea" in line for line in said.splitlines())
    assert pq.read_table("out.parquet").num_rows == len(trips)
    assert not (folder / ".joinable").exists()
    assert (
        json.loads(cli("join", "lake/trips.csv", "lake/countries.csv", "--json").out)["empty"] == 1
    )


def test_a_type_that_parquet_lacks_is_written_as_text(index, folder):
    keys, wait = words(30), pa.array([pa.MonthDayNano([0, 1, 0])] * 60)
    frames = {
        "teas": pa.table({"herb_id": keys * 2, "wait": wait}),
        "herbs": pa.table({"herb_id": keys}),
    }
    index.index(frames)
    index.join_report("teas", "herbs", "out.parquet")
    assert set(pq.read_table("out.parquet")["wait"].to_pylist()) == {"PT86400S"}


def test_a_database_is_read_again_with_a_password_that_is_never_shown(postgresql, cli, on_redis):
    postgresql.run(
        "CREATE TABLE herbs AS SELECT generate_series(500, 560) AS herb_id;"
        "CREATE TABLE teas AS SELECT herb_id FROM herbs, generate_series(1, 2)"
    )
    cli("index", postgresql.url)
    refused = cli("join", "teas", "herbs")
    assert (refused.status, "--source" in refused.err) == (1, True)
    for ends in (
        ["teas", "herbs", "--source", postgresql.url],
        [f"{postgresql.url}/teas", f"{postgresql.url}/herbs"],
    ):
        assert "122 of 122 rows matched" in cli("join", *ends).out
    missing = cli("join", f"{postgresql.url}/nothing", "herbs")
    assert (missing.status, PASSWORD in missing.err) == (1, False)


def test_a_separator_at_the_end_of_each_line_adds_no_column(index, folder):
    keys = words(30)
    (folder / "teas.csv").write_text("herb_id,n,\n" + "".join(f"{key},1,\n" for key in keys * 2))
    (folder / "herbs.csv").write_text("herb_id,height,\n" + "".join(f"{key},2,\n" for key in keys))
    names = index.join("teas.csv", "herbs.csv").column_names
    assert names == ["herb_id", "n", "herbs.herb_id", "height"]


def test_what_a_reader_doubts_in_a_file_is_told(index, folder):
    days = [str(date(2021, 3, 1) + timedelta(n)) for n in range(60)]
    save_csv(folder, {"sales": {"date": range(44_256, 44_316)}, "days": {"date": days}})
    report = index.join_report("sales.csv", "days.csv", on="date=date")
    assert (report.matched, "--serials dates" in report.warnings[0]) == (0, True)
    assert index.join_report("sales.csv", "days.csv", on="date=date", serials="dates").matched == 60


def test_accents_that_json_escapes_join_in_sql_as_they_do_here(index, folder):
    sounds = [f"{word}a\u0303" for word in words(60)]
    tables = {
        "sounds": {"sound": sounds},
        "notes": {"about": [json.dumps({"sound": one, "n": 1}) for one in sounds * 2]},
    }
    index.index(path := save_sqlite(folder / "speech.sqlite", tables))
    report = index.join_report("notes", "sounds")
    with closing(sqlite3.connect(path)) as database:
        assert len(database.execute(report.link.sql).fetchall()) == report.matched == 120
