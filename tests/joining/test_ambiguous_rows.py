"""A row that fits several different parents gets none, unless someone asks for more."""

import shlex
import warnings
from random import Random

import pyarrow as pa
import pytest

from lands import CODES, NAMES, YEARS, figure
from shop import columns, rows_of, save_csv, words


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("ambiguous", ["none", "first", "all"])
def test_each_row_gets_what_a_loop_over_the_parents_gives_it(index, seed, ambiguous):
    rng, keys = Random(seed), words(40, seed)
    child = [(at, rng.choice([*keys, None]), rng.choice(keys)) for at in range(150)]
    parents = [[(rng.choice(keys[5:]), rng.choice("xy")) for _ in range(50)] for _ in range(2)]
    frames = [pa.table(columns(rows, f"key{n}", f"cell{n}")) for n, rows in enumerate(parents)]

    def cells(key, rows):
        found = [cell for own, cell in rows if own == key]
        if len(set(found)) <= 1 or ambiguous == "first":
            return found[:1] or [None]
        return found if ambiguous == "all" else [None]

    ends = pa.table(columns(child, "at", "one", "two")), frames
    options = {"on": ["one=key0", "two=key1"], "ambiguous": ambiguous}
    with warnings.catch_warnings(action="ignore"):
        result = index.join(*ends, **options)
    assert rows_of(result.to_pydict()) == [
        (*row, one, two)
        for row in child
        for one in cells(row[1], parents[0])
        for two in cells(row[2], parents[1])
    ]
    for at, report in enumerate(index.join_report(*ends, **options).parents):
        fits = [{cell for key, cell in parents[at] if key == row[at + 1]} for row in child]
        assert (report.rows, report.ambiguous) == (150, sum(len(own) > 1 for own in fits))
        assert report.orphans + report.empty == sum(not own for own in fits)


@pytest.mark.parametrize("on", [[], ["--on", "geo"], ["--on", "geo=geo"]])
def test_a_series_gives_no_year_until_one_is_chosen(
    stocked, folder, cli, on_redis, monkeypatch, on
):
    monkeypatch.chdir(save_csv(folder, {"mine": {"geo": CODES, "score": range(120)}}))
    said = cli("join", "mine.csv", "lake/income.csv", *on).out
    assert "0 of 120 rows matched" in said
    assert "120 rows fitted several different parents, and got none" in said
    [advice] = (line for line in said.splitlines() if line.strip().startswith("--only"))
    assert shlex.split(advice) == ["--only", f"time={YEARS[-1]}"]
    cli("join", "mine.csv", "lake/income.csv", *on, *shlex.split(advice), "--out", "out.csv")
    rows = (folder / "out.csv").read_text().splitlines()[1:]
    assert [row.rpartition(",")[2].strip('"') for row in rows] == [
        figure("income", code, YEARS[-1]) for code in CODES
    ]


def test_only_takes_a_mapping_and_serves_a_bridged_route(stocked):
    result = stocked.join(
        pa.table({"land": NAMES}), "income", only={"time": 2003}, columns="income"
    )
    assert result.to_pydict() == {
        "land": NAMES,
        "income": [figure("income", c, 2003) for c in CODES],
    }


TOWNS = [(name.title(), CODES[at % 12], 1_000 + at) for at, name in enumerate(words(300, "towns"))]
NAMESAKES = [(name, CODES[20], 7) for name, *_ in TOWNS[:75]]


def test_a_namesake_gets_none_and_the_warning_names_the_telling_column(index):
    towns = pa.table(columns(NAMESAKES + TOWNS, "name", "land", "people"))
    branches = pa.table({"town": [name for name, *_ in TOWNS]})
    with pytest.warns(
        RuntimeWarning, match="75 rows fitted several .* 'land' helps to tell them apart"
    ):
        result = index.join(branches, towns, match_column=True)
    assert result["people"].to_pylist() == [None] * 75 + [row[2] for row in TOWNS[75:]]
    assert result["parent.match"].to_pylist() == ["ambiguous"] * 75 + ["exact"] * 225


@pytest.mark.parametrize("lands", [CODES, NAMES])
def test_a_further_column_of_the_child_tells_namesakes_apart(stocked, lands):
    towns = pa.table(columns(NAMESAKES + TOWNS, "name", "land", "people"))
    rows = [(name, lands[CODES.index(code)]) for name, code, _ in TOWNS]
    result = stocked.join(pa.table(columns(rows, "town", "country")), towns)
    assert result["people"].to_pylist() == [row[2] for row in TOWNS]


def test_rows_that_agree_in_the_columns_asked_for_are_no_guess(index):
    herbs = pa.table({"herb_id": words(50) * 2, "height": [*range(50)] * 2, "lot": range(100)})
    teas = pa.table({"herb_id": words(50)})
    assert index.join_report(teas, herbs, on="herb_id=herb_id").ambiguous == 50
    result = index.join(teas, herbs, on="herb_id=herb_id", columns="height")
    assert result["height"].to_pylist() == [*range(50)]


def test_a_town_of_another_country_is_not_the_parents_only_one_of_that_name(index):
    towns = pa.table(columns(TOWNS, "name", "country", "people"))
    rows = [
        (name, code if at % 6 else CODES[at % 12 + 1]) for at, (name, code, _) in enumerate(TOWNS)
    ]
    result = index.join(pa.table(columns(rows, "town", "country")), towns)
    assert result["people"].to_pylist() == [x[2] if at % 6 else None for at, x in enumerate(TOWNS)]


def test_a_survey_that_reached_each_land_once_fills_only_that_year(index):
    census = pa.table({"land": NAMES, "year": [2018, 2019, 2020] * 40, "people": range(120)})
    mine = pa.table({"land": NAMES * 3, "year": sorted([2018, 2019, 2020] * 120)})
    assert index.join_report(mine, census).matched == 120
    assert index.join_report(mine, census, on="land").matched == 360
