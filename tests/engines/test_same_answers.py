"""The same awkward tables give the same links, figures and rows on every engine.

`JOINABLE_TEST_ENGINE_URL` adds an engine of your own. It must lead to an empty schema or database,
in which the tables are made and then dropped.
"""

import json
import os
import sqlite3
import uuid
from collections import Counter
from contextlib import ExitStack

import duckdb
import pytest

import joinable
from awkward_tables import IDS, ODD, TABLES, TOWNS, Place
from joinable_index.keys.table_ids import short_name
from lakehouse import domains
from shop import profiles_of

SERVERS = ["postgresql", "postgresql+psycopg", "mariadb", "mariadb+pymysql", "mysql", "trino"]
WAYS = [
    *("sqlite", "sqlite file", "duckdb", "duckdb file"),
    *(pytest.param(way, marks=pytest.mark.heavy) for way in (*SERVERS, "clickhouse")),
    *(["own"] if "JOINABLE_TEST_ENGINE_URL" in os.environ else []),
]
ORPHANS = [key for key in TABLES["orders"]["customer_id"] if key and key not in IDS]


def new_schema(request, way):
    """The URL that joinable is given, and the one that SQLAlchemy is."""
    name, (kind, _, driver) = f"db{uuid.uuid4().hex[:8]}", way.partition("+")
    server = request.getfixturevalue(f"{kind}_server")
    if kind == "postgresql":
        above, scheme = server.url().rpartition("/")[0], "postgresql+psycopg"
        with pytest.importorskip("psycopg").connect(server.url(), autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {name}")
    else:
        above, scheme = {
            "trino": (f"trino://tester@{server.address}/memory", "trino"),
            "clickhouse": (f"clickhouse://default:@{server.address}", "clickhouse"),
        }.get(kind, (f"mysql://root@{server.address}", "mysql+pymysql"))
        charset = " CHARACTER SET utf8mb4" if scheme.startswith("mysql") else ""
        creation = f"CREATE {'SCHEMA' if kind == 'trino' else 'DATABASE'} {name}{charset}"
        Place(f"{scheme}:{above.partition(':')[2]}").run(creation)
    own = f"{scheme}:{above.partition(':')[2]}/{name}"
    return own if driver else f"{above}/{name}", own


@pytest.fixture(scope="module", params=WAYS)
def place(request, tmp_path_factory):
    kind, _, is_file = request.param.partition(" ")
    if kind in ("sqlite", "duckdb"):
        path = tmp_path_factory.mktemp("engine") / f"shop.{kind}"
        (sqlite3 if kind == "sqlite" else duckdb).connect(path).close()
        given, url = str(path) if is_file else f"{kind}:///{path}", f"{kind}:///{path}"
    elif kind == "own":
        given = url = os.environ["JOINABLE_TEST_ENGINE_URL"]
    else:
        given, url = new_schema(request, kind)
    place = Place(url)
    place.given, place.is_file = given, bool(is_file)
    with ExitStack() as made:
        for table, columns in TABLES.items():
            place.create(table, columns)
            made.callback(place.drop, table)
        yield place


def ways_to_read(place):
    pushed = [{"pushdown": True}, {"pushdown": True, "max_values": 1_200}]
    return [{}] if place.is_file else [{"pushdown": False}, *pushed]


def by_child(links):
    return {(short_name(link.child), *link.child_columns): link for link in links}


def test_every_column_has_its_own_values_however_it_is_read(place, index):
    expected = {
        (table, column): len({str(cell).strip() for cell in cells if cell is not None} - {""})
        for table, columns in TABLES.items()
        for column, cells in columns.items()
    }
    for options in ways_to_read(place)[:2]:
        assert not index.index(place.given, force=True, **options).skipped
        tables = index.describe(*TABLES)
        assert {short_name(one.table): one.rows for one in tables} == {
            table: len(next(iter(columns.values()))) for table, columns in TABLES.items()
        }
        found = {
            (short_name(table), column): profile.distinct
            for id, profile in profiles_of(index).items()
            for table, _, column in [id.rpartition("#")]
        }
        assert found == expected, options
    assert index.search(["a'b", "c\\d", "%s", "Жя"], 1).hits[0].id.endswith(f"stock#{ODD}")


def test_the_same_links_are_found_and_their_sql_gives_the_same_rows(place, opener, redis_url, name):
    expected = {
        ("orders", "customer_id"): ("customers", len(set(ORPHANS)), 2_400),
        ("orders", "part_id", "depot_id"): ("stock", 0, 3_000),
        ("visits", "town_name"): ("towns", 0, 2_000),
    }
    for at, options in enumerate(ways_to_read(place)):
        with joinable.open(redis_url, name=f"{name}-{at}") as index:
            assert not index.index(place.given, **options).skipped
            links = by_child(index.relationship_report().relationships)
            # A large key is compared as it is written, and a copy has only a sample of rows.
            left_out = ("visits", "town_name") if "max_values" in options else None
            for child, (parent, orphans, rows) in expected.items():
                if child != left_out:
                    link = links[child]
                    assert (short_name(link.parent), len(place.run(link.sql))) == (parent, rows)
                    assert link.orphans == orphans or (len(child) > 2 and not link.exact), options


def entry(child, columns, parent, keys, **terms):
    ends = {"child": child, "child_columns": columns, "parent": parent, "parent_columns": keys}
    return ends | terms


LOWER = {"lower": "".join(sorted({town[0] for town in TOWNS}))}
AS_TEXT = {"child_types": {"token": "text"}, "parent_types": {"token": "text"}}
ITEMS = {"column": "kind", "is": "item"}
WINDOW = {"at": "sold_on", "start": "valid_from", "end": "valid_to"}
# Each link, and for each of its problems the `n` of the rows at fault.
CHECKS = {
    "orphans beside nulls": (
        entry("orders", "customer_id", "customers", "id"),
        {"orphans": range(52_700, 53_000)},
    ),
    "two columns": (entry("orders", ["part_id", "depot_id"], "stock", ["part_id", "depot_id"]), {}),
    "cyrillic in another case": (
        entry("visits", "town_name", "towns", "town_name", parent_steps={"town_name": [LOWER]}),
        {},
    ),
    "case, padding, accents and letters": (
        entry("grants", "token", "tokens", "token", placeholders=["n/a"], **AS_TEXT),
        {"respelled": range(1_302, 1_307)},
    ),
    "empty text": (
        entry(
            "grants", "token", "tokens", "token", placeholders=["n/a"], **AS_TEXT,
            tolerates={"orphans": "1%", "empty": "0.1%"},
        ),
        {"empty": range(1_307, 1_311)},
    ),
    "keys that steps make one": (
        entry(
            "grants", "token", "tokens", "token", placeholders=["n/a"], one_to_one=True,
            child_steps={"token": ["trim", "upper"]}, parent_steps={"token": ["upper"]},
        ),
        {
            "orphans": [1_305, 1_306],
            "duplicate-parents": [1_300, 1_301],
            "duplicate-children": range(1_300, 1_305),
        },
    ),
    "a filter and a window": (
        entry("sales", "sku", "prices", "sku", window=WINDOW, where=ITEMS),
        {"orphans": [4], "duplicate-parents": [3]},
    ),
}  # fmt: skip


@pytest.mark.parametrize("check", CHECKS)
def test_a_check_at_the_source_blames_the_same_rows(place, tmp_path, check):
    link, expected = CHECKS[check]
    spellings = {"cd ": 2, "Ab": 1, "ef": 1, "Люк": 1}
    if check == "case, padding, accents and letters" and joins_despite_padding(place):
        expected = {"respelled": [1_302, 1_305, 1_306]}
        del spellings["cd "]
    ids = {short_name(id): id for id in domains_by_table(place)}
    link = link | {end: ids[link[end]] for end in ("child", "parent")}
    (file := tmp_path / "joins.yml").write_text(json.dumps({"version": 2, "links": [link]}))
    found = joinable.verify(file, place.given, values=True)
    assert (found.checked, found.unchecked) == (1, [])
    evidence = [one for link in found.broken for one in link.evidence]
    listed = {one.problem: sorted(row[0] for row in place.run(one.sql)) for one in evidence}
    assert listed == {problem: list(rows) for problem, rows in expected.items()}
    assert [one.rows for one in evidence] == list(map(len, listed.values()))
    if check == "orphans beside nulls":
        counts = [rows for _, rows in Counter(ORPHANS).most_common(10)]
        assert [key.rows for key in evidence[0].values] == counts
        assert all(ORPHANS.count(int(key.cells[0])) == key.rows for key in evidence[0].values)
    if check == "case, padding, accents and letters":
        shown = {key.cells[0]: key.rows for key in evidence[0].values}
        assert shown == spellings


def joins_despite_padding(place):
    """A link's SQL in MySQL's dialect keeps a trailing space's row if the collation does."""
    if not place.given.startswith(("mysql", "mariadb")):
        return False
    return bool(place.run("SELECT 1 FROM grants JOIN tokens USING (token) WHERE grants.n = 1303"))


def domains_by_table(place):
    if not hasattr(place, "ids"):
        place.ids = list(domains(place.given))
    return place.ids
