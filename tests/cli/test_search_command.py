import io
import sys
import zipfile

import pytest

import joinable

ISLANDS = ("search", "bakery/orders.csv", "--column", "island")
SELF = "bakery/orders.csv#island"
LIGHTS = "harbour/lighthouses.csv#stands on"
FERRIES = "harbour/ferries.csv#calls at"
PUFFINS = "wildlife/puffins.tsv#colony"

pytestmark = pytest.mark.usefixtures("indexed")


def test_matches_are_a_table_with_the_best_first(cli):
    heading, _, _, _, *rows = cli(*ISLANDS).out.splitlines()
    assert heading == f"{SELF} (10 values): 3 matches at containment 0.5 or more"
    assert [" ".join(row.split()) for row in rows] == [
        "1.000 10 14 harbour/lighthouses.csv stands on",
        "0.700 7 8 harbour/ferries.csv calls at",
        "0.500 5 7 wildlife/puffins.tsv colony",
    ]


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        (["--threshold", 0.7, "--exact"], [LIGHTS, FERRIES]),
        (
            ["--threshold", 0, "--limit", 0],
            [LIGHTS, FERRIES, PUFFINS, "harbour/boats.csv#home port"],
        ),
        (["--limit", 1], [LIGHTS]),
        (["--table", "wildlife/puffins.tsv", "--limit", 1], [PUFFINS]),
        (["--exclude-table", "harbour/ferries.csv"], [LIGHTS, PUFFINS]),
        (["--include-self", "--threshold", 1], [SELF, LIGHTS]),
    ],
)
def test_options_choose_the_matches_for_a_file_and_for_an_id(cli, flags, ids):
    assert list(cli(*ISLANDS, "--json", *flags).scores) == ids
    assert list(cli("search", "--id", SELF, "--json", *flags).scores) == ids


def test_a_limit_says_what_it_hides_and_no_match_is_no_failure(cli):
    assert "2 more" in cli(*ISLANDS, "--limit", 1).out
    outcome = cli("search", "bakery/menu.csv", "--column", "keeps for")
    assert outcome.status == 0
    assert "no match" in outcome.out


def test_explain_shows_the_plan(cli):
    assert "Candidates" in cli(*ISLANDS, "--explain").out
    assert sum(step["domains"] for step in cli(*ISLANDS, "--explain", "--json").json["plan"]) == 22


def test_without_a_column_each_matching_table_is_listed_once(cli):
    tables = cli("search", "bakery/orders.csv", "--json").json["tables"]
    assert [(table["table"], table["pairs"][0]["column"]) for table in tables[:2]] == [
        ("bakery/menu.csv", "bake"),
        ("harbour/lighthouses.csv", "island"),
    ]
    shown = cli("search", "bakery/orders.csv").out
    *listed, command = shown.splitlines()
    assert all("".join(listed).count(table["table"]) == 1 for table in tables)
    assert command.startswith("joinable join bakery/orders.csv bakery/menu.csv --on bake=name")
    assert "by chance" not in shown
    assert "by chance" in cli("search", "bakery/orders.csv", "--trivial", "--include-self").out


def test_csv_serves_scripts(cli):
    assert cli(*ISLANDS, "--csv").out.splitlines()[:2] == [
        "id,table,column,score,overlap,size,exact",
        "harbour/lighthouses.csv#stands on,harbour/lighthouses.csv,stands on,1.0,10,14,true",
    ]
    assert cli("search", "bakery/orders.csv", "--csv").out.startswith("query_column,id,")


def test_a_list_on_standard_input_is_one_column(cli, lake, monkeypatch):
    islands = [row.split(",")[1] for row in (lake / "bakery/orders.csv").read_text().splitlines()]
    listed = "\n".join(islands[1:]).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(listed)))
    assert cli("search", "-", "--json").scores[SELF] == 1


def test_a_file_of_several_tables_needs_a_sheet_unless_the_column_tells(cli, lake):
    with zipfile.ZipFile(lake / "both.zip", "w") as archive:
        for member in ("orders.csv", "menu.csv"):
            archive.write(lake / "bakery" / member, member)
    assert "Give --sheet with one of" in cli("search", "both.zip").error
    assert "bakery/menu.csv" in cli("search", "both.zip", "--sheet", "menu.csv").out
    assert cli("search", "both.zip", "--column", "island", "--json").scores[SELF] == 1


def test_a_variable_sets_an_option_and_a_flag_outranks_it(cli, monkeypatch):
    monkeypatch.setenv("JOINABLE_JSON", "true")
    monkeypatch.setenv("JOINABLE_THRESHOLD", "0.9")
    assert list(cli(*ISLANDS).scores) == [LIGHTS]
    assert list(cli(*ISLANDS, "--threshold", 0.6).scores) == [LIGHTS, FERRIES]


def test_estimates_are_marked_and_warnings_are_shown(cli, lake, name):
    (lake / "big.csv").write_text("n\n" + "\n".join(map(str, range(20_000))))
    (lake / "half.csv").write_text("n\n" + "\n".join(map(str, range(5_000, 25_000))))
    (lake / "few.csv").write_text("n\n1\n2\n3\n")
    small = ("--name", f"{name}-compact")
    cli("index", "big.csv", "--profile", "compact", *small)
    assert "~0." in cli("search", "half.csv", "--trivial", *small).out
    assert cli("search", "few.csv", *small).err.startswith("Warning: n: Matches may be missing")


def test_names_are_shown_as_text_and_never_obeyed(cli, redis_url, name):
    id = "[bold]:cat:\x1b[2J\u202e[/oops]\nx"
    with joinable.open(redis_url, name=name) as index:
        index.upsert(id, ["Saucer"])
    assert r"[bold]:cat:\x1b[2J\u202e[/oops]\nx" in cli(*ISLANDS, "--threshold", 0).out
    assert id in cli(*ISLANDS, "--threshold", 0, "--json").scores
    assert r"\x1b[2J.csv" in cli("search", "\x1b[2J.csv").error


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["bakery/orders.csv", "--column", "isle"], "'order', 'island', 'bake', 'dozens'"),
        (["bakery/orders.csv", "--threshold", 50], "from 0 to 1"),
        (["bakery/orders.csv", "--measure", "vibes"], "Choose containment"),
        (["bakery/orders.csv", "--id", SELF], "either"),
        ([], "either"),
        (["bakery"], "is a folder"),
        (["absent.csv"], "No such file"),
        (["--id", "absent"], "absent"),
        (["--id", SELF, "--index", "here", "--kafka", "127.0.0.1:1"], "Leave out"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(cli, arguments, cause):
    assert cause in cli("search", *arguments).error
