"""`joinable verify` as a team runs it: on files that change after the joins were kept."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from shop import columns, draws, save_csv, save_sqlite, shop, words

CODES = [word.title() for word in words(60)]


def depots(codes=CODES):
    return {"depot_id": codes, "town": words(len(codes), 1)}


def parcels(respell=str, title="depot_id"):
    return {"id": range(300), title: [respell(code) for code in CODES * 5]}


@pytest.fixture
def work(cli, tmp_path, monkeypatch):
    (folder := tmp_path / "work").mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def keep(cli, work):
    def run(*options):
        assert cli("index", "data", *options).status == 0
        written = cli("relationships", "--yaml")
        assert not written.err
        Path("joins.yml").write_text(written.out, "utf-8")
        assert "none is broken" in cli("verify", "joins.yml").out
        return written.out

    return run


@pytest.fixture
def kept(keep, work):
    save_csv(work / "data", {"depots": depots(), "parcels": parcels()})
    return keep()


def verdict(cli, *arguments):
    done = cli("verify", *arguments)
    return done.status, " ".join(done.out.split())


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"depots": depots(CODES[30:])}, "[orphans] 30 values have no parent, which is 50%"),
        ({"parcels": parcels(str.upper)}, "[respelled] 60 values are spelled otherwise"),
        ({"parcels": parcels("D-{}".format)}, "only after dropping a constant prefix"),
        (
            {"parcels": parcels(lambda code: code * (code == CODES[0]))},
            "empty in 98.3% of the rows",
        ),
        ({"parcels": {"id": [], "depot_id": []}}, "[empty] The table data/parcels.csv has no rows"),
        ({"parcels": parcels(title="depot")}, "[missing] parcels has no column depot_id"),
        ({"depots": depots(CODES * 2)}, "60 rows of depots repeat a key"),
    ],
    ids=range(7),
)
def test_the_files_are_read_again(cli, kept, work, has_index, tables, said):
    save_csv(work / "data", tables)
    if not has_index:
        shutil.rmtree(".joinable")
    status, out = verdict(cli, "joins.yml")
    assert status == 1
    assert said in out


def test_what_keeps_the_join_working_is_no_break(cli, kept, work):
    changed = {
        "parcels": parcels(str.lower, "Depot_ID"),
        "depots": depots([*map(str.lower, CODES), "x", "x"]),
    }
    save_csv(work / "data", changed)
    for arguments in (["joins.yml"], []):
        done = cli("verify", *arguments)
        assert (done.status, done.out) == (0, "Checked 1 link, and none is broken.\n")
        assert "1 row of depots repeats a key that no row of parcels has yet" in done.err
        cli("index", "data")


def test_a_table_that_is_gone_breaks_its_link_until_that_is_forgotten(cli, kept, work):
    (work / "data/parcels.csv").rename(work / "parcels.csv")
    assert verdict(cli, "joins.yml")[0] == 1
    for options in ([], ["--prune"]):
        cli("index", "data", *options)
        assert "[missing]" in cli("relationships").out
    assert "Forgot the link from data/parcels.csv" in cli("forget", "--missing").out
    assert verdict(cli)[0] == 0


def test_a_copy_of_the_checkout_is_checked_and_not_the_folder_that_was_indexed(
    cli, kept, work, monkeypatch
):
    monkeypatch.chdir(copy := shutil.copytree(work, work.with_name("copy")))
    save_csv(copy / "data", {"depots": depots(CODES[1:])})
    assert verdict(cli, "joins.yml")[0] == 1


def test_namesakes_in_the_current_folder_do_not_stand_for_files_indexed_elsewhere(
    cli, kept, work, monkeypatch
):
    monkeypatch.chdir(shutil.copytree(work / "data", work.with_name("other") / "data").parent)
    save_csv(work / "data", {"depots": depots(CODES[1:])})
    for file in ([work / "joins.yml"], []):
        assert verdict(cli, *file, "--index", work / ".joinable")[0] == 1


def test_files_that_are_not_found_are_unchecked_until_their_folder_is_given(cli, keep, work):
    save_csv(work / "data", {"depots": depots(), "parcels": parcels()})
    keep("--root", "data")
    shutil.rmtree(".joinable")
    status, out = verdict(cli, "joins.yml")
    assert status == 3
    assert "Unchecked: parcels.depot_id -> depots.depot_id" in out
    assert out.endswith("as --source, or index it. 1 of 1 link could not be checked.")
    assert verdict(cli, "joins.yml", "--source", "data")[0] == 0


def test_the_options_for_reading_are_among_the_terms(cli, keep, work):
    save_csv(work / "data", {"depots": depots(), "parcels": parcels()})
    for file in (work / "data").iterdir():
        file.write_text("a,b\nc,d\n" + file.read_text())
    assert "child_reading: {header: 3}" in keep("--header", "3")
    shutil.rmtree(".joinable")
    assert verdict(cli, "joins.yml")[0] == 0


def test_a_person_can_change_the_steps(cli, kept, work):
    save_csv(work / "data", {"parcels": parcels(lambda code: f"{code.upper()}/EU")})
    assert verdict(cli, "joins.yml")[0] == 1
    steps = "    child_steps: {depot_id: [drop-ending: 3, lower]}\n"
    steps += "    parent_steps: {depot_id: lower}\n"
    Path("joins.yml").write_text(kept.replace("rejected:", f"{steps}rejected:"))
    assert verdict(cli, "joins.yml")[0] == 0
    cli("confirm", "--file", "joins.yml")
    cli("index", "data")
    [link] = cli("relationships", "--json").json
    assert (link["problems"], len(duckdb.connect().execute(link["sql"]).fetchall())) == ([], 300)


def test_one_end_of_another_type_is_retyped_and_both_are_not(cli, keep, work):
    def save(**kinds):
        for table, kind in kinds.items():
            cells = {name: pa.array(own) for name, own in shop()[table].items()}
            key = "id" if table == "customers" else "customer_id"
            pq.write_table(pa.table(cells | {key: cells[key].cast(kind)}), f"data/{table}.parquet")
        cli("index", "data")
        return verdict(cli, "joins.yml") if Path("joins.yml").exists() else None

    Path("data").mkdir()
    save(orders="int32", customers="int32")
    keep()
    assert save(orders="float64")[0] == 0
    assert "orders.customer_id was number and is now text" in save(orders="string")[1]
    assert "[retyped]" in cli("relationships").out
    assert save(customers="string")[0] == 0


def test_the_tables_of_one_database_file_are_read_together(cli, keep, work):
    Path("data").mkdir()
    save_sqlite(work / "data/shop.sqlite", shop())
    keep()
    with closing(sqlite3.connect("data/shop.sqlite")) as database, database:
        database.execute("DROP TABLE customers")
        database.execute("UPDATE shipments SET line_no = 9 WHERE id = 7")
    status, out = verdict(cli, "joins.yml")
    assert (status, out.count("Broken:")) == (1, 2)
    assert "shop.sqlite/customers is gone" in out
    assert "1 value has no parent" in out


def test_orphans_that_the_sample_missed_are_tolerated_and_more_are_not(cli, keep, work):
    plants = range(1_001, 1_101)
    units = sorted({(plant, f"G{n}") for plant in plants for n in draws(range(1, 30), 6, plant)})

    def save(orphans):
        rows = draws(units, 20_000 - orphans) + [(1_001, "G99")] * orphans
        outputs = {"id": range(len(rows))} | columns(rows, "plant_id", "unit_code")
        parents = columns(units, "plant_id", "unit_code") | {"label": words(len(units))}
        save_csv(work / "data", {"units": parents, "outputs": outputs})

    save(2)
    assert "tolerates: {orphans: 0.011%}" in keep()
    assert verdict(cli)[0] == 0
    save(3)
    assert verdict(cli, "joins.yml")[0] == verdict(cli)[0] == 1
    cli("index", "data")
    assert "1 value has no parent, which is 0.015% of the rows" in " ".join(
        cli("relationships").out.split()
    )
