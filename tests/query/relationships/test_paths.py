"""The ways between two tables, checked against the rows that their SQL gives."""

import json
import sqlite3
from collections import Counter
from contextlib import closing
from random import Random

import pytest

import joinable
from shop import draws, put, save_sqlite, words


def rentals():
    rng = Random(1)

    def table(name, rows, **parents):
        own = {f"{name}_id": range(1, rows + 1), f"{name}_label": words(rows, rng.random())}
        return own | {
            f"{key}_id": draws(range(1, n + 1), rows, rng.random()) for key, n in parents.items()
        }

    tables = {
        "store": table("store", 12),
        "actor": table("actor", 30),
        "film": table("film", 40),
        "customer": table("customer", 50, store=12),
        "staff": table("staff", 35, store=12),
        "inventory": table("inventory", 120, store=12, film=40),
        "rental": table("rental", 300, inventory=120, customer=50),
        "payment": table("payment", 400, rental=300, customer=50, staff=35),
    }
    cast = [(film, actor) for film in range(1, 38) for actor in rng.sample(range(1, 31), 4)]
    tables["film_actor"] = dict(zip(("film_id", "actor_id"), zip(*cast, strict=True), strict=True))
    tables["payment"]["staff_id"][:7] = [None] * 7
    return tables | {"notes": {"text": words(9)}}


@pytest.fixture
def database(index, tmp_path):
    put(index, path := save_sqlite(tmp_path / "films.sqlite", rentals()))
    with closing(sqlite3.connect(path)) as opened:
        yield opened


def route(path):
    return [table.rpartition("/")[2] for table in path.tables]


def test_the_alternatives_that_go_another_way_come_before_detours(index, database):
    found = list(map(route, index.join_paths("payment", "store")))
    assert sorted(found[:2]) == [["payment", "customer", "store"], ["payment", "staff", "store"]]
    assert found[2] == ["payment", "rental", "inventory", "store"]
    assert ["payment", "rental", "customer", "store"] in found[3:]
    assert [route(one) for one in index.join_paths("payment", "store", "inventory", 1)] == [
        found[2]
    ]
    assert index.join_paths("payment", "notes") == []


def test_a_path_says_where_rows_repeat(index, database):
    [path] = index.join_paths("payment", "actor", limit=1)
    assert [step.direction for step in path.steps] == ["to-parent"] * 3 + ["to-child", "to-parent"]
    assert (path.repeats_rows, path.bridges) == (True, ["films.sqlite/film_actor"])
    assert path.warnings[0].startswith(
        "Rows repeat: each row of film comes out once for each of its rows in film_actor, "
        "which are 4.0"
    )
    assert "Rows are lost: 3 of the 40 rows of film have none in film_actor." in path.warnings
    assert joinable.JoinPath.from_dict(json.loads(json.dumps(path.to_dict()))).sql == path.sql


def test_a_subtype_goes_by_its_supertype_and_not_by_what_it_merely_shares(index, tmp_path):
    contacts, lands, parties = words(90, "contacts"), words(12, "lands"), words(40, "parties")
    tables = {
        "contact": {"contact_id": contacts},
        "land": {"land_id": lands},
        "party": {"party_id": parties},
        "address": {"contact_id": contacts[:60], "land_id": draws(lands, 60)},
        "party_contact": {"party_id": draws(parties, 150), "contact_id": draws(contacts, 150)},
        "tax_office": {"land_id": lands[:10], "party_id": parties[:10]},
    }
    put(index, save_sqlite(tmp_path / "erp.sqlite", tables))
    best = index.join_paths("address", "party")[0]
    assert route(best) == ["address", "contact", "party_contact", "party"]
    assert not any("only because" in warning for warning in best.warnings)


def test_no_path_repeats_or_loses_rows_in_silence(index, database):
    tables, rng = rentals(), Random(2)
    names = sorted(tables.keys() - {"notes", "film_actor"})
    for start, end in (rng.sample(names, 2) for _ in range(15)):
        for path in index.join_paths(start, end, limit=3):
            counts = Counter(row[0] for row in database.execute(path.sql))
            assert path.repeats_rows == (max(counts.values()) > 1), route(path)
            if len(counts) < len(tables[start][f"{start}_id"]):
                assert any(one.startswith("Rows are lost") for one in path.warnings), route(path)


def test_a_table_is_described_with_its_rows_types_and_keys(index, database):
    payment, cast = index.describe("payment")[0], index.describe("film_actor")[0]
    assert (payment.rows, [key.columns for key in payment.keys]) == (400, [("payment_id",)])
    assert [(one.column, one.type, one.nulls) for one in payment.columns][-1] == (
        "staff_id",
        "integer",
        7,
    )
    assert [key.columns for key in cast.keys] == [("film_id", "actor_id")]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"via": "payment"}, "no table twice"),
        ({"limit": 0}, "limit"),
        ({"dialect": "x"}, "no dialect"),
    ],
)
def test_a_wrong_request_is_refused(index, database, options, said):
    with pytest.raises(joinable.InvalidInput, match=said):
        index.join_paths("payment", "store", **options)


def test_the_command_shows_the_warnings_and_prints_queries_that_run(database, cli, on_redis):
    shown = cli("path", "payment", "actor", "--limit", "1").out
    assert "film <- film_actor -> actor  [repeats rows]" in shown
    assert "! Rows repeat" in shown
    query = cli("path", "payment", "store", "--via", "inventory", "--limit", "1", "--sql").out
    assert len(database.execute(query).fetchall()) == 400
    assert cli("path", "payment", "notes").status == 1


def test_a_parent_that_repeats_a_key_is_given_no_count_of_lost_rows(links_of, index):
    keys = words(200)
    links_of(
        {
            "herbs": {"id": [*keys, *keys[-1:] * 3], "name": words(203, 1)},
            "teas": {"herb_id": keys[:-1]},
        }
    )
    index.confirm("teas", "herb_id", "herbs", "id")
    [path] = index.join_paths("herbs", "teas")
    assert not path.repeats_rows
    assert "Rows are lost: any row of herbs that has none in teas is left out." in path.warnings
