"""Each kind of problem in each engine: its rows, their count and their commonest keys."""

import json
import sys
from collections import Counter
from pathlib import Path

import duckdb
import pytest

import joinable
from engines import SERVERS
from shop import save_csv, words

CODES = [word.upper() for word in words(40)]
DEPOTS = [(code, f"d{n}") for n, code in enumerate(CODES)]
PARCELS = [(code, f"p{n}") for n, code in enumerate(CODES)]
TEXT = "varchar(40)"

# The depots, the parcels, the marks of the rows at fault, and their keys with the rows of each.
PROBLEMS = {
    "orphans": (DEPOTS[2:], PARCELS, {"p0", "p1"}, {CODES[0]: 1, CODES[1]: 1}),
    "respelled": (DEPOTS, [(f" {CODES[0]}", "x"), *PARCELS[1:]], {"x"}, {f" {CODES[0]}": 1}),
    "duplicate-parents": (
        [*DEPOTS, (CODES[3], "x"), (CODES[3], "y"), ("IDLE", "i"), ("IDLE", "j")],
        PARCELS,
        {"d3", "x", "y"},
        {CODES[3]: 3},
    ),
    "duplicate-children": (DEPOTS, [*PARCELS, (CODES[5], "x")], {"p5", "x"}, {CODES[5]: 2}),
    "empty": (
        DEPOTS,
        [*PARCELS[:20], *((blank, f"e{n}") for n, blank in enumerate([None, "", "N/A"] * 4))],
        {f"e{n}" for n in range(12)},
        {},
    ),
    "missing": (None, [*PARCELS, (None, "e")], {mark for _, mark in PARCELS}, {}),
}


def joins_file(engine, **terms):
    ids = {
        "csv": "{}.csv",
        "sqlite": "data.sqlite/{}",
        "duckdb": "data.duckdb/{}",
        "postgres": "postgresql:///db/public.{}",
        "mysql": "mysql:///db/{}",
    }[engine.name]
    link = {"child": ids.format("parcels"), "child_columns": ["depot"]}
    link |= {"parent": ids.format("depots"), "parent_columns": ["code"]}
    Path("joins.yml").write_text(json.dumps({"version": 2, "links": [link | terms]}))
    return "joins.yml"


def the_broken(engine, **terms):
    [link] = joinable.verify(joins_file(engine, **terms), engine.location, values=True).broken
    return link


@pytest.mark.parametrize("problem", PROBLEMS)
def test_each_problem_has_its_rows_and_their_keys(engine, problem):
    depots, parcels, marks, keys = PROBLEMS[problem]
    engine.create(
        "depots" if depots else "others", {"code": TEXT, "mark": TEXT}, depots or [(1, 1)]
    )
    engine.create("parcels", {"depot": TEXT, "mark": TEXT}, parcels)
    terms = {"placeholders": ["n/a"]} if problem == "empty" else {}
    link = the_broken(engine, one_to_one=True, **terms)
    assert link.problems == (problem,)
    assert Counter(mark for _, mark in engine.run(link.problem_sql)) == Counter(marks)
    assert link.problem_rows == len(marks)
    assert {key.cells[0]: key.rows for key in link.evidence[0].values} == keys


@pytest.mark.parametrize(
    ("terms", "rows"),
    [
        ({"placeholders": ["n/a"]}, 3),
        ({"where": {"column": "mark", "is": "x"}}, 2),
        ({"child_columns": ["depot", "mark"], "parent_columns": ["code", "mark"]}, 3),
    ],
    ids=["placeholders", "filter", "two columns"],
)
def test_the_rows_that_miss_their_parent_table_are_counted(engine, terms, rows):
    parcels = [("a", "x"), ("N/A", "x"), ("b", "y"), (None, "x"), ("c", None), (None, None)]
    engine.create("others", {"code": TEXT}, [("a",)])
    engine.create("parcels", {"depot": TEXT, "mark": TEXT}, parcels)
    link = the_broken(engine, **terms)
    assert link.problem_rows == len(engine.run(link.problem_sql)) == rows


@pytest.mark.parametrize("steps", [[], [{"drop-punctuation": "."}]], ids=["plain", "near miss"])
def test_a_key_of_only_tabs_or_line_breaks_is_empty_and_no_orphan(engine, steps):
    blanks = [(blank, f"e{n}") for n, blank in enumerate(["\t", "\t\t", " \t ", "\r\n"] * 4)]
    engine.create("depots", {"code": TEXT, "mark": TEXT}, DEPOTS[1:])
    engine.create("parcels", {"depot": TEXT, "mark": TEXT}, [*PARCELS, *blanks])
    found = the_broken(engine, child_steps={"depot": steps}).evidence
    listed = {one.problem: sorted(row[1] for row in engine.run(one.sql)) for one in found}
    assert listed == {"orphans": ["p0"], "empty": sorted(mark for _, mark in blanks)}
    assert [one.rows for one in found] == [1, len(blanks)]


@pytest.mark.parametrize("reverse", [False, True])
def test_a_key_that_the_steps_make_equal_to_a_placeholder_is_an_orphan(engine, reverse):
    odd = sorted([("-1", "none"), ("1", "x"), ("1", "y")], reverse=reverse)
    engine.create("depots", {"code": TEXT, "mark": TEXT}, DEPOTS)
    engine.create("parcels", {"depot": TEXT, "mark": TEXT}, [*PARCELS, *odd])
    steps = {"depot": [{"drop-punctuation": "-"}]}
    link = the_broken(engine, child_steps=steps, placeholders=["-1"])
    assert sorted(mark for _, mark in engine.run(link.problem_sql)) == ["x", "y"]
    assert link.problem_rows == 2


def test_a_parent_that_the_steps_make_equal_to_a_placeholder_repeats_its_key(engine):
    engine.create("depots", {"code": TEXT, "mark": TEXT}, [*DEPOTS, ("-1", "x"), ("1", "y")])
    engine.create("parcels", {"depot": TEXT, "mark": TEXT}, [*PARCELS, ("1", "p")])
    link = the_broken(engine, parent_steps={"code": [{"drop-punctuation": "-"}]})
    assert (link.problems, link.problem_rows) == (("duplicate-parents",), 2)


def test_a_cast_takes_an_integer_with_any_white_space_around_it(engine):
    engine.create("depots", {"code": "integer", "mark": TEXT}, [(n, "d") for n in range(1, 30)])
    parcels = [(f"\t7{space}", "p") for space in [*" \t\v\f", "\r\n"]]
    engine.create("parcels", {"depot": TEXT, "mark": TEXT}, [*parcels, ("99", "lost")])
    link = the_broken(
        engine, child_steps={"depot": ["integer"]}, parent_steps={"code": ["integer"]}
    )
    assert (link.problems, link.problem_rows) == (("orphans",), 1)
    assert [mark for _, mark in engine.run(link.problem_sql)] == ["lost"]


@pytest.mark.parametrize(
    "engine", [x for x in SERVERS if x.values != ("postgresql",)], indirect=True
)
@pytest.mark.parametrize("pads", [True, False])
def test_a_trailing_space_loses_a_row_only_where_the_collation_sees_it(engine, pads):
    [(version,)] = engine.run("SELECT VERSION()")
    unpadded = "general_nopad_ci" if "MariaDB" in version else "0900_ai_ci"
    text = f"{TEXT} COLLATE utf8mb4_{'general_ci' if pads else unpadded}"
    engine.create("depots", {"code": text, "mark": TEXT}, DEPOTS[1:])
    engine.create("parcels", {"depot": text, "mark": TEXT}, [*PARCELS, (f"{CODES[1]} ", "x")])
    link = the_broken(engine, child_types={"depot": "text"}, parent_types={"code": "text"})
    lost = engine.run("SELECT * FROM parcels WHERE depot NOT IN (SELECT code FROM depots)")
    assert sorted(engine.run(link.problem_sql)) == sorted(lost)
    assert link.problem_rows == len(lost) == (1 if pads else 2)


def test_a_cast_that_fails_blames_the_rows_that_it_fails_on(engine):
    engine.create("depots", {"code": "integer", "mark": TEXT}, [(n, "d") for n in range(1, 30)])
    parcels = [*((str(n), "p") for n in range(1, 30)), ("7b", "x"), ("7b", "y"), ("99", "lost")]
    engine.create("parcels", {"depot": TEXT, "mark": TEXT}, parcels)
    link = the_broken(engine, child_steps={"depot": ["integer"]})
    assert (link.problems, link.problem_rows) == (("retyped",), 2)
    assert sorted(engine.run(link.problem_sql)) == [("7b", "x"), ("7b", "y")]
    assert [(key.cells, key.rows) for key in link.evidence[0].values] == [(("7b",), 2)]


@pytest.mark.parametrize("engine", ["sqlite", "duckdb", *SERVERS], indirect=True)
def test_a_new_type_blames_the_keys_that_would_not_match_even_as_text(engine):
    engine.create("depots", {"code": "integer", "mark": TEXT}, [(n, "d") for n in range(1, 30)])
    parcels = [*((str(n), "p") for n in range(1, 30)), ("oops", "x")]
    engine.create("parcels", {"depot": TEXT, "mark": TEXT}, parcels)
    link = the_broken(engine, child_types={"depot": "number"}, parent_types={"code": "number"})
    assert link.problems == ("retyped",)
    assert engine.run(link.problem_sql) == [("oops", "x")]
    assert [change.table for change in link.changes] == [link.child]


def test_a_link_with_two_problems_has_the_rows_of_both(engine):
    engine.create("depots", {"code": TEXT, "mark": TEXT}, [*DEPOTS[1:], (CODES[3], "x")])
    engine.create("parcels", {"depot": TEXT, "mark": TEXT}, PARCELS)
    listed = {
        (one.problem, one.table.endswith(("depots", "depots.csv"))): {
            r[1] for r in engine.run(one.sql)
        }
        for one in the_broken(engine).evidence
    }
    assert listed == {("orphans", False): {"p0"}, ("duplicate-parents", True): {"d3", "x"}}


@pytest.fixture
def broken(cli, tmp_path, monkeypatch):
    """Thirty keys have lost their parent. The first is in most rows, and looks like a command."""
    monkeypatch.chdir(tmp_path)
    codes = ["\x1b[2J'; DROP", *CODES, *words(200, 1)]
    parcels = {'de"pot': [*codes * 2, *codes[:1] * 5, *codes[1:2] * 3]}
    save_csv(tmp_path / "data", {"depots": {"code": codes}, "par'cels": parcels})
    assert cli("index", "data").status == 0
    assert cli("confirm", "par'cels.de\"pot", "depots.code").status == 0
    save_csv(tmp_path / "data", {"depots": {"code": codes[30:]}})
    return codes[:30]


def test_keys_are_shown_on_request_or_at_a_terminal(cli, broken, monkeypatch):
    for arguments in [(), ("--json",)]:
        assert CODES[0] not in cli("verify", *arguments).out
    asked = cli("verify", "--values").out
    assert f'7 rows  "\\x1b[2J\'; DROP"\n          5 rows  "{CODES[0]}"' in asked
    assert sum(code in asked for code in broken[1:]) == 9
    [link] = json.loads(cli("verify", "--json", "--values").out)["broken"]
    assert link["evidence"][0]["values"][0] == {"cells": broken[:1], "rows": 7}
    assert len(duckdb.sql(link["problem_sql"]).fetchall()) == link["problem_rows"] == 68

    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert CODES[0] in cli("verify").out
    assert CODES[0] not in cli("verify", "--no-values").out + cli("verify", "--json").out


def test_keys_that_were_shown_are_not_kept(cli, broken):
    assert cli("index", "data").status == 0
    assert CODES[0] in cli("verify", "--values").out
    with joinable.open() as index:
        links = [*index.verify(), *index.relationship_report().broken]
    assert [link.problem_rows for link in links] == [68, 68]
    assert CODES[0] not in json.dumps([link.to_dict() for link in links])


@pytest.mark.parametrize("engine", ["csv"], indirect=True)
def test_a_row_of_empty_cells_is_neither_counted_nor_listed(engine):
    _, parcels, marks, _ = PROBLEMS["empty"]
    engine.create("depots", {"code": TEXT, "mark": TEXT}, DEPOTS)
    engine.create("parcels", {"depot": TEXT, "mark": TEXT}, [("", ""), *parcels, ("\t", "")])
    link = the_broken(engine, placeholders=["n/a"])
    assert Counter(mark for _, mark in engine.run(link.problem_sql)) == Counter(marks)
    assert link.problem_rows == len(marks)
