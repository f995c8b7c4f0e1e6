"""SQL, diagrams and dbt tests, read by the programs that they are for where those run here."""

import re
import sqlite3
import subprocess
from contextlib import chdir, closing
from xml.etree import ElementTree

import duckdb
import pytest
import yaml

from browser import script
from joinable_index.keys.table_ids import short_name
from joinable_query.sql import queries
from joinable_query.sql.conditions import quoted
from outputs import in_duckdb, written
from shop import draws, put, rows_of, save_csv, save_sqlite, shop, words

HOSTILE = [
    'x"; DROP TABLE "kept"; --',
    "it's `a` [b] \\ c\\",
    '"] }o--|| t9 : "%% <img src=x> &amp; #35;',
    "line\nbreak: - *star* _under_ \x1b[2J",
    "select",
    "<b>a/b</b>",
    "日本 Ünï",
]
KEYS = words(30)
NUMBERS, DAYS = range(1, 31), [f"2024-03-{day:02}" for day in range(1, 31)]
SAVED_OTHERWISE = {
    "case": (KEYS, [key.upper() for key in KEYS]),
    "mixed case": ([f"A{key}Z" for key in KEYS], [f"a{key}Z" for key in KEYS]),
    "spaces": (KEYS, [f" {key} " for key in KEYS]),
    "text": (NUMBERS, [f"{n} " for n in NUMBERS]),
    "placeholder": (NUMBERS, [*map(str, NUMBERS), "N/A"]),
    "float": ([*map(float, NUMBERS)], [*map(str, NUMBERS), "N/A"]),
    "midnight": (DAYS, [f"{day} 00:00:00" for day in DAYS]),
}


def joined_rows(link, tables):
    def tuples(table, names):
        columns = tables[short_name(table)]
        return rows_of({name: columns[name] for name in names})

    keys = tuples(link.parent, link.parent_columns)
    return sum(map(keys.count, tuples(link.child, link.child_columns)))


def assert_runs(links, tables, path):
    """Each query gives the rows that a join by brute force does, on both engines."""
    with closing(sqlite3.connect(path)) as lite, in_duckdb(tables) as duck:
        for link in links:
            for database in (lite, duck):
                assert len(database.execute(link.sql).fetchall()) == joined_rows(link, tables) > 0
        lite.executescript(written("sql", links))
        assert len(duck.extract_statements(written("sql", links))) == len(links)


@pytest.fixture(params=HOSTILE, ids=range(len(HOSTILE)))
def hostile(request, index, tmp_path):
    """One link, whose tables and columns all have the name in theirs."""
    name = request.param
    tables = {
        f"{name} a": {name: KEYS, "n": words(30, 1)},
        name: {"m": range(90), f"{name}2": draws(KEYS, 90)},
    }
    put(index, save_sqlite(tmp_path / "odd.sqlite", tables))
    [link] = index.relationships()
    assert (link.child, link.parent_columns) == (f"odd.sqlite/{name}", (name,))
    return link, tables


def test_the_sql_of_every_kind_of_link_runs(index, tmp_path):
    staff = {"id": range(1, 31), "manager_id": [None, *(n // 3 + 1 for n in range(29))]}
    put(index, path := save_sqlite(tmp_path / "shop.sqlite", tables := shop() | {"staff": staff}))
    links = index.relationships()
    assert len(links) == 6
    assert_runs(links, tables, path)


def test_the_sql_of_a_path_runs(index, tmp_path):
    put(index, path := save_sqlite(tmp_path / "shop.sqlite", tables := shop()))
    steps = index.join_path("shop.sqlite/products", "shop.sqlite/customers")
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute(queries.path("shop.sqlite/products", steps)).fetchall()
    assert len(rows) == len(tables["order_lines"]["order_id"])


def test_duckdb_runs_the_sql_on_the_files_themselves(links_of, tmp_path):
    tables = shop()
    links = links_of({f"the shop/{name}": table for name, table in tables.items()})
    with chdir(tmp_path / "lake"), duckdb.connect() as database:
        counts = [len(database.execute(link.sql).fetchall()) for link in links]
    assert counts == [joined_rows(link, tables) for link in links] != []


@pytest.mark.parametrize("way", SAVED_OTHERWISE)
def test_the_sql_bridges_how_values_were_saved(index, tmp_path, way):
    keys, references = SAVED_OTHERWISE[way]
    posts = {"title": words(2 * len(references), 2), "user_id": references * 2}
    tables = {"users": {"id": keys, "name": words(30, 1)}, "posts": posts}
    put(index, save_sqlite(tmp_path / "blog.sqlite", tables))
    put(index, save_csv(tmp_path / "files", tables))
    [stored], [filed] = map(index.relationships, (["blog.sqlite"], ["users.csv", "posts.csv"]))
    with closing(sqlite3.connect(tmp_path / "blog.sqlite")) as lite, in_duckdb(tables) as duck:
        assert [len(each.execute(stored.sql).fetchall()) for each in (lite, duck)] == [60, 60]
    with chdir(tmp_path / "files"), duckdb.connect() as duck:
        assert len(duck.execute(filed.sql).fetchall()) == 60


def test_tables_of_one_name_in_two_folders_stay_apart(index, tmp_path):
    tables = {"a/t": {"k": KEYS, "n": words(30, 1)}, "b/t": {"m": range(90), "k": draws(KEYS, 90)}}
    put(index, save_csv(tmp_path, tables))
    [link] = index.relationships()
    with chdir(tmp_path), duckdb.connect() as database:
        assert len(database.execute(link.sql).fetchall()) == 90
    assert re.findall(r't\d\["(.*)"\]', written("mermaid", [link])) == ["a/t.csv", "b/t.csv"]


def test_names_stay_text_in_sql(hostile, tmp_path):
    link, tables = hostile
    assert_runs([link], tables, tmp_path / "odd.sqlite")


def drawn_by_mermaid(browser, links):
    """The text of each group and of each table."""
    with closing(browser.new_page()) as page:
        page.add_script_tag(content=script("mermaid/dist/mermaid.min.js"))
        draw = (
            "async (text) => { document.body.innerHTML = (await mermaid.render('m', text)).svg; }"
        )
        page.evaluate(draw, written("mermaid", links))
        assert page.locator("img").count() == 0
        return [page.locator(kind).all_text_contents() for kind in (".cluster", ".node")]


def test_names_stay_text_in_mermaid(hostile, browser):
    link, tables = hostile
    groups, nodes = drawn_by_mermaid(browser, [link])
    assert (groups, len(nodes)) == ([], 2)
    for name, column in zip(tables, (*link.parent_columns, *link.child_columns), strict=True):
        shown = [text.replace("\x1b", "") for text in (name, column)]
        assert any(all(text in node.replace("\x1b", "") for text in shown) for node in nodes)


def test_diagrams_group_tables_by_schema_and_show_their_keys(index, tmp_path, browser, program):
    with duckdb.connect(tmp_path / "shop.duckdb") as database:
        for schema, name in (("crm", "customers"), ("sales", "orders")):
            table = shop()[name]
            listed = ", ".join(f"UNNEST(?) AS {column}" for column in table)
            database.execute(f"CREATE SCHEMA {schema}")
            database.execute(
                f"CREATE TABLE {schema}.{name} AS SELECT {listed}", list(map(list, table.values()))
            )
    put(index, tmp_path / "shop.duckdb")
    groups, nodes = drawn_by_mermaid(browser, links := index.relationships())
    assert sorted(groups) == ["crm", "sales"]
    assert any("orders" in node and "integercustomer_idFK" in node for node in nodes)
    dot = subprocess.run(
        [program("dot"), "-Tsvg"], input=written("dot", links), capture_output=True, text=True
    )
    clusters = ElementTree.fromstring(dot.stdout).findall(".//*[@class='cluster']/{*}text")
    assert sorted(one.text for one in clusters) == ["crm", "sales"]


def test_names_stay_text_in_graphviz(hostile, program):
    link, tables = hostile
    drawn = subprocess.run(
        [program("dot"), "-Tsvg"], input=written("dot", [link]), capture_output=True, text=True
    )
    assert (drawn.returncode, drawn.stderr) == (0, "")
    ends = zip(tables, (*link.parent_columns, *link.child_columns), ("UK", "FK"), strict=True)
    boxes = [f"{table}\n{column} {mark}" for table, column, mark in ends]
    picture = ElementTree.fromstring(drawn.stdout)
    shown = {
        kind: sorted(
            "\n".join(text.text for text in group.findall("{*}text"))
            for group in picture.findall(f".//*[@class='{kind}']")
        )
        for kind in ("node", "edge")
    }
    assert shown == {
        "node": sorted(text.replace("\x1b", r"\x1b") for text in boxes),
        "edge": [link.label.replace("\x1b", r"\x1b")],
    }


def test_names_stay_text_in_dbt(hostile):
    link, tables = hostile
    [model] = yaml.safe_load(written("dbt-legacy", [link]))["models"]
    [tested] = model.get("columns", [model])
    [test] = tested["tests"]
    assert model["name"] == list(tables)[1]
    assert test["relationships"]["to"] == f"ref({next(iter(tables))!r})"
    [key] = link.parent_columns
    assert test["relationships"]["field"] == quoted(key)


def test_dbt_gets_a_test_for_each_link_and_only_warns_of_known_orphans(links_of):
    tables = shop()
    tables["orders"]["customer_id"][0] = 999
    listed = yaml.safe_load(written("dbt-legacy", links_of(tables)))["models"]
    models = {one["name"]: one for one in listed}
    to_customers = {"to": "ref('customers')", "field": "id", "config": {"severity": "warn"}}
    assert models["orders"]["columns"] == [
        {"name": "customer_id", "tests": [{"relationships": to_customers}]}
    ]
    pair = "order_id || '|' || line_no"
    assert models["shipments"]["tests"] == [
        {"relationships": {"column_name": pair, "to": "ref('order_lines')", "field": pair}}
    ]
    assert len(models["order_lines"]["columns"]) == 2


def test_dbt_is_given_no_name_that_it_would_run_as_a_template(links_of):
    name = "{{ run_query('drop table t') }}"
    links = links_of({"a": {name: KEYS, "n": words(30, 1)}, "b": {"k": KEYS[:20] * 2}})
    assert yaml.safe_load(text := written("dbt", links)) == {"version": 2, "models": []}
    assert "# Left out" in text


def test_no_links_are_an_empty_document_in_each_format():
    assert written("sql", []) == ""
    assert written("mermaid", []) == "erDiagram\n"
    assert yaml.safe_load(written("dbt", []))["models"] == []
