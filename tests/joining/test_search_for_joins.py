"""A search with a table says what a join would add, and to how many of its rows."""

import json
import shlex

import pyarrow as pa
import pytest

from lands import CODES, NAMES, lake, series, survey
from shop import columns, save_csv, words


def test_tables_at_the_grain_come_first_by_the_rows_that_they_fill(stocked):
    found = stocked.search_table(survey()).tables
    assert [one.table for one in found[:2]] == ["income.csv", "rainfall.csv"]
    assert [one.table for one in found].index("lands.csv") == 2
    for match in found[:2]:
        assert match.on == [("Country", "geo"), ("Year", "time")]
        assert (match.via, match.via_columns) == ("lands.csv", ["name", "code"])
        assert (match.columns, match.rows_exact) == ([match.table.removesuffix(".csv")], False)
        report = stocked.join_report(pa.table(survey()), match.table, on=match.route)
        assert match.row_coverage == pytest.approx(report.matched / report.rows, abs=0.1)


def test_a_share_of_rows_is_exact_only_where_it_is_what_a_join_gives(stocked):
    tables = [
        {"land": [*NAMES[:40], *[NAMES[0]] * 50, *words(10), None, ""]},
        {"geo": CODES[60:] * 2, "year": [2001] * 60 + [2002] * 30 + [1990] * 30},
        {"geo": CODES * 3, "year": [2001] * 120 + [2002] * 120 + [1990] * 120},
    ]
    exact = []
    for table in tables:
        for match in stocked.search_table(table).tables:
            if match.rows_exact:
                report = stocked.join_report(pa.table(table), match.table, on=match.route)
                assert match.row_coverage == pytest.approx(report.matched / report.rows, abs=1e-6)
                exact.append((tables.index(table), match.table))
    assert {(0, "lands.csv"), (1, "income.csv"), (1, "rainfall.csv")} <= {*exact}
    assert (2, "income.csv") not in exact


def test_a_table_that_has_the_lands_in_other_years_fills_nothing(stocked, folder):
    stocked.index(save_csv(folder / "more", {"early": series("early", CODES, range(1950, 1960))}))
    filled = [one.table for one in stocked.search_table(survey()).tables if one.row_coverage]
    assert "income.csv" in filled
    assert not any("early" in table for table in filled)


def test_a_series_says_which_column_must_be_fixed(stocked):
    found = stocked.search_table({"land": NAMES, "score": range(500, 620)}).tables
    [income] = (one for one in found if one.table == "income.csv")
    assert (found[0].table, income.row_coverage, income.needs) == ("lands.csv", 0, ["time"])


def test_a_code_in_two_columns_and_a_printed_number_find_their_tables(index, folder):
    codes = [(s, c) for s in (1, 4, 12, 36, 48) for c in range(1, 120, 2)]
    tables = {
        "counties": {"fips": [f"{s:02}{c:03}" for s, c in codes], "name": words(300)},
        "members": {"tel": [f"{201 + 7 * n}555{n:04}" for n in range(90)], "age": range(90)},
    }
    index.index(save_csv(folder, tables), root=folder)
    queries = {
        "counties.csv": columns(codes, "state_fips", "county_fips"),
        "members.csv": {"caller": [f"+1 ({201 + 7 * n}) 555-{n:04}" for n in range(90)]},
    }
    for name, query in queries.items():
        best = index.search_table(query).tables[0]
        assert (best.table, best.row_coverage, best.rows_exact) == (name, 1, False)
        assert index.join_report(pa.table(query), name, on=best.route).orphans == 0


def test_the_answer_fits_a_terminal_and_its_last_line_runs(folder, cli, monkeypatch):
    tables = {f"a folder {'with a long name ' * 5}/{name}": own for name, own in lake().items()}
    tables["wide"] = {"name": NAMES[:70]} | {word: words(70, word) for word in words(30)}
    monkeypatch.chdir(save_csv(folder, {"my survey": survey()}))
    cli("index", str(save_csv(folder / "lake", tables)), "--index", "the index")
    *lines, command = cli("search", "my survey.csv", "--index", "the index").out.splitlines()
    assert max(map(len, lines)) <= 100
    assert "on Country=geo, Year=time, through lands(name,code); brings income" in lines[4]
    assert (lines[3].split()[0], any("more" in line for line in lines)) == ("~100%", True)
    assert "480 of 480 rows matched" in cli(*shlex.split(command)[1:]).out
    assert len((folder / "joined.csv").read_text().splitlines()) == 481
    answer = json.loads(cli("search", "my survey.csv", "--index", "the index", "--json").out)
    assert answer["command"] == command


def test_no_bridge_picks_among_a_tables_namesakes(index, folder):
    """A list of large towns has each name once, and would choose the large one."""
    names, ids = words(400), [f"t{word}" for word in words(460, 1)]
    tables = {
        "large": {"town_id": ids[:400], "name": names},
        "places": {"town_id": ids, "name": names + names[:60], "people": range(460)},
    }
    index.index(save_csv(folder, tables), root=folder)
    mine = {"town": names[:200]}
    [match] = (one for one in index.search_table(mine).tables if one.table == "places.csv")
    assert (match.via, match.row_coverage) == (None, 0.7)
    assert index.join_report(pa.table(mine), "places", on=match.route).ambiguous == 60
