"""Joins that fail only by spelling are named, and never scored."""

import sqlite3
import uuid
from contextlib import chdir, closing

import pytest

from joinable_query.search import near_misses
from outputs import in_duckdb, written
from shop import put, save_sqlite, words

COUNTIES = [state * 1_000 + county for state in (1, 4, 6, 8) for county in range(1, 40, 2)]
PADDED = [f"{code:05}" for code in COUNTIES]
NAMES = [word.title() for word in words(80)]
IDS = [uuid.uuid5(uuid.NAMESPACE_DNS, name) for name in NAMES]
CHANGES = {
    "padding with zeros to 5 digits": (COUNTIES, PADDED),
    "stripping leading zeros": (PADDED, COUNTIES),
    "dropping accents": ([f"São {name}é" for name in NAMES], [f"Sao {name}e" for name in NAMES]),
    "dropping punctuation": ([f"St. {n}'s" for n in NAMES], [f"St {n}s" for n in NAMES]),
    "removing the prefix 'US-'": ([f"US-{name}" for name in NAMES], NAMES),
    "removing the prefix 'C' and leading zeros": ([f"C{code}" for code in PADDED], COUNTIES),
    "removing the ending '-EU'": ([f"{code}-EU" for code in COUNTIES], COUNTIES),
    "removing the ending 'EU' and leading zeros": ([f"{code}EU" for code in PADDED], COUNTIES),
}
SAME = {
    "spaces": ([f"{n}\xa0Brook\u200b" for n in NAMES], [f"{n}  Brook" for n in NAMES]),
    "formula": ([f'="{code}"' for code in PADDED], PADDED),
    "braces": ([f"{{{one}}}".upper() for one in IDS], [one.hex for one in IDS]),
    "bytes": ([one.bytes for one in IDS], list(map(str, IDS))),
}


def test_codes_that_lost_their_zero_get_no_hit_and_a_warning(index):
    index.upsert("counties.csv#fips", ["01001", "01003", "06001"])
    result = index.search([1001, 1003, 6001])
    assert not result.hits
    assert result.warnings == [
        "A near miss: after padding with zeros to 5 digits, the query would match "
        "counties.csv#fips at 1.000."
    ]
    assert type(result).from_dict(result.to_dict()) == result


@pytest.mark.parametrize("change", CHANGES)
def test_a_search_names_the_change_the_column_and_the_score(index, change):
    query, stored = CHANGES[change]
    index.upsert_many([("t#c", stored[:60]), ("t#other", words(50, 9))])
    for values in (query, iter(query)):
        [miss] = index.search(values).near_misses
        assert (miss.id, miss.change, miss.score, miss.exact) == ("t#c", change, 0.75, True)
    [warning] = index.search_table({"code": query}).warnings
    assert warning.startswith(f"code: A near miss: after {change}")


def test_a_score_lowered_by_lost_zeros_stays_and_is_explained(index):
    codes = [*COUNTIES[:10], *range(12_001, 12_181, 2)]
    index.upsert_many([("fips", [f"{code:05}" for code in codes]), ("row", range(20_000))])
    result = index.search(codes)
    assert {hit.id: hit.score for hit in result.hits} == {"row": 1.0, "fips": 0.9}
    assert [(miss.id, miss.score) for miss in result.near_misses] == [("fips", 1.0)]


def test_filters_hold_and_row_numbers_are_no_near_miss(index):
    index.upsert_many([("t#c", PADDED), ("a#id", range(9_000)), ("b#id", range(9_000))])
    assert not index.search(COUNTIES, exclude_tables=["t"]).near_misses
    assert not index.search(["0007", "0011", "0012"]).near_misses


def test_measurements_and_numbered_ids_are_no_near_miss(index):
    index.upsert_many([("codes", COUNTIES), *((f"t{n}#id", range(1, 50 + n)) for n in range(5))])
    assert not index.search([f"0.{code}" for code in COUNTIES]).near_misses
    assert not index.search([f"list-{n}" for n in range(1, 50)]).near_misses


@pytest.mark.parametrize("dash", ["- -", "-\u00a0-", "-\u200b"])
def test_a_change_that_leaves_only_blanks_is_not_searched(index, dash):
    index.upsert("cities.csv#name", ["Oslo", "Lima"])
    assert index.search([dash]).hits == []
    assert index.search_table({"note": [dash]}).tables == []


def test_a_search_that_succeeds_tries_no_change(index, monkeypatch):
    index.upsert_many([("plain", COUNTIES), ("padded", PADDED)])
    monkeypatch.setattr(near_misses, "near_misses_of", lambda *_, **__: pytest.fail("It tried."))
    assert index.search(COUNTIES).warnings == index.search(PADDED).warnings == []


def linked(index, tmp_path, child, parent):
    """The one link between such columns, whose SQL joins every row on both engines."""
    tables = {"counties": {"county_id": parent}, "cases": {"county_id": 2 * child[:60]}}
    path = save_sqlite(tmp_path / "data.sqlite", tables)
    put(index, tmp_path)
    [link] = index.relationships()
    assert (link.child, link.coverage) == ("data.sqlite/cases", 1)
    with closing(sqlite3.connect(path)) as lite, in_duckdb(tables) as duck:
        assert [len(one.execute(link.sql).fetchall()) for one in (lite, duck)] == [120, 120]
    return link


@pytest.mark.parametrize("step", [1, -1], ids=["in the child", "in the parent"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_relationship_is_marked_and_has_the_change_in_its_sql(index, tmp_path, change, step):
    link = linked(index, tmp_path, *CHANGES[change][::step])
    assert link.near_miss in link.reasons[0] and link.reasons[0].startswith("A near miss: 0%")
    assert type(link).from_dict(link.to_dict()) == link
    for format in ("sql", "mermaid", "dot", "dbt"):
        assert "near miss" in written(format, [link])
    assert "- relationships" not in written("dbt", [link])
    assert not list(index.foreign_keys())


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("spelling", SAME)
def test_sql_bridges_what_normalisation_does(index, tmp_path, spelling, step):
    assert linked(index, tmp_path, *SAME[spelling][::step]).near_miss is None


@pytest.mark.parametrize(
    ("child", "parent"),
    [
        ([f"978-3-{code}-4" for code in PADDED], [f"9783{code}4" for code in PADDED]),
        (COUNTIES, [f'="{code}"' for code in PADDED]),
        ([f" C-{code}" for code in COUNTIES], COUNTIES),
    ],
    ids=["one start", "formula", "indented"],
)
def test_further_near_misses_have_sql_that_runs(index, tmp_path, child, parent):
    assert linked(index, tmp_path, child, parent).near_miss


def test_the_sql_for_many_accents_runs(index, tmp_path):
    accented, plain = "áàâäãåçéèêëíìîïñóòôöõúùûüýÿšžčřěøłő", "aaaaaaceeeeiiiinooooouuuuyyszcreolo"
    child, parent = (
        [f"{n}{own[at % 35]}" for at, n in enumerate(NAMES)] for own in (accented, plain)
    )
    assert linked(index, tmp_path, child, parent).near_miss == "dropping accents"


def test_a_link_whose_orphans_only_lack_a_zero_becomes_whole(links_of):
    codes = [*COUNTIES[:10], *range(12_001, 12_181, 2)]
    keys = [f"{code:05}" for code in codes]
    [link] = links_of({"counties": {"county_id": keys}, "cases": {"county_id": 2 * codes}})
    assert (link.near_miss, link.coverage) == ("dropping leading zeros", 1)


def test_three_codes_under_one_name_are_enough(links_of):
    counties = {"fips": ["01001", "01003", "06001"], "name": words(3)}
    [link] = links_of({"counties": counties, "cases": {"fips": 3 * [1001, 1003, 6001]}})
    assert link.near_miss == "dropping leading zeros"


def test_keys_with_different_prefixes_are_not_linked(links_of):
    orders, items = ([f"{prefix}-{n}" for n in range(100)] for prefix in ("ORD", "ITM"))
    assert links_of({"orders": {"order_id": orders}, "lines": {"order_id": 2 * items}}) == []


@pytest.mark.parametrize("other", ["{}-US", "ORD-{}"])
def test_keys_with_an_ending_are_not_linked_to_those_with_another_or_a_prefix(links_of, other):
    orders, items = ([form.format(n) for n in COUNTIES] for form in (other, "{}-EU"))
    assert links_of({"orders": {"order_id": orders}, "lines": {"order_id": 2 * items}}) == []


@pytest.mark.parametrize(
    ("child", "parent", "change"),
    [
        ("{}-EU", "{}", "dropping a constant ending"),
        ("{}", "{}EU", "dropping a constant ending"),
        ("C-{}-EU", "C-{}", "dropping a constant ending"),
        ("C-{}-EU", "{}", "dropping a constant prefix and a constant ending"),
        ("{} Cafe\u0301", "{}", "dropping a constant ending"),
        ("{}-EU", "{}EU", "dropping punctuation"),
    ],
)
def test_a_constant_ending_is_dropped_by_sql_and_by_a_join(index, tmp_path, child, parent, change):
    child, parent = ([form.format(code) for code in COUNTIES] for form in (child, parent))
    link = linked(index, tmp_path, child, parent)
    assert link.near_miss == change
    with chdir(tmp_path):
        joined = index.join(link.child, link.parent)
    rows = zip(*joined.to_pydict().values(), strict=True)
    assert sorted(rows) == sorted(2 * list(zip(child[:60], parent, strict=False)))


def test_an_ending_stays_where_the_parent_has_it_among_others(index, tmp_path):
    child = [f"{code}-EU" for code in COUNTIES]
    parent = [f"{code}{region}" for region in ("EU", "US") for code in COUNTIES]
    assert linked(index, tmp_path, child, parent).near_miss == "dropping punctuation"


def test_lost_zeros_show_without_profiles(index):
    index.upsert_many([("counties.csv#county_id", PADDED), ("cases.csv#county_id", COUNTIES[:60])])
    [link] = index.relationships()
    assert (link.child, link.near_miss) == ("cases.csv", "dropping leading zeros")
