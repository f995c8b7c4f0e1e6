"""Links that need more than equal columns, and keys that must stay apart, on each database."""

import datetime as dt
import json
import string
from random import Random

import pytest

import joinable
from engines import SERVERS
from shop import draws, words

TEXT = "varchar(200)"


def pairs_by(engine, link, columns):
    """The first cell of the child and of the parent, in each row that the link's SQL gives."""
    by_query = sorted((int(row[0]), int(row[columns])) for row in engine.run(link.sql))
    if engine.name != "csv":
        names = (
            table.rpartition("/")[2].removeprefix("public.") for table in (link.child, link.parent)
        )
        child, parent = names
        query = f"SELECT {child}.n, {parent}.n FROM {child}, {parent} WHERE {link.on}"
        assert sorted(engine.run(query)) == sorted(set(by_query))
    return by_query


def joined_pairs(index, link):
    on = f"{link.child_columns[0]}={link.parent_columns[0]}" if not link.filter else ()
    table = index.join(link.child, link.parent, on=on)
    [theirs] = [name for name in table.column_names if name.endswith(".n")]
    rows = zip(table["n"].to_pylist(), table[theirs].to_pylist(), strict=True)
    listed = ((n, m if isinstance(m, list) else [m]) for n, m in rows)
    return sorted((int(n), int(m)) for n, own in listed for m in own if m is not None)


def link_to(index, engine, parent):
    engine.index_into(index)
    [link] = [
        one
        for one in index.relationships()
        if parent in one.parent and "n" not in one.child_columns
    ]
    return link


def herbs(engine, keys):
    engine.create(
        "herbs", {"n": "int", "herb_id": TEXT}, [(900 + n, key) for n, key in enumerate(keys)]
    )


@pytest.mark.parametrize(
    "spell",
    [
        ",".join,
        "; ".join,
        json.dumps,
        lambda keys: "{" + ",".join(keys) + "}",
        lambda keys: json.dumps({"cart": [{"herb_id": key} for key in keys]}),
    ],
    ids=["commas", "semicolons", "json", "braces", "records"],
)
def test_a_list_gives_a_row_for_each_item(index, engine, spell):
    rng, keys = Random(3), words(80)
    lists = [rng.sample(range(80), rng.randint(1, 3)) for _ in range(120)]
    herbs(engine, keys)
    rows = [(n, spell([keys[at] for at in own])) for n, own in enumerate(lists)]
    engine.create("teas", {"n": "int", "herb_ids": TEXT}, [*rows, (120, None)])
    link = link_to(index, engine, "herbs")
    expected = sorted((n, 900 + at) for n, own in enumerate(lists) for at in own)
    assert pairs_by(engine, link, 2) == joined_pairs(index, link) == expected


def test_a_key_inside_json_text_is_found_beside_cells_that_are_no_json(index, engine):
    keys, picks = words(80), draws(range(80), 150)
    herbs(engine, keys)
    rows = [(n, json.dumps({"cart": {"herb_id": keys[at]}, "n": n})) for n, at in enumerate(picks)]
    engine.create("events", {"n": "int", "payload": TEXT}, [*rows, (150, "lost")])
    link = link_to(index, engine, "herbs")
    expected = [(n, 900 + at) for n, at in enumerate(picks)]
    assert pairs_by(engine, link, 2) == joined_pairs(index, link) == expected


@pytest.mark.parametrize("engine", ["duckdb", SERVERS[0]], indirect=True)
def test_an_array_is_joined_to_a_scalar(index, engine):
    rng = Random(4)
    lists = [rng.sample(range(500, 580), rng.randint(1, 3)) for _ in range(120)]
    engine.create(
        "herbs", {"n": "int", "herb_id": "bigint"}, [(n + 400, n) for n in range(500, 580)]
    )
    engine.create("teas", {"n": "int", "herb_ids": "int[]"}, list(enumerate(lists)))
    link = link_to(index, engine, "herbs")
    expected = sorted((n, key + 400) for n, own in enumerate(lists) for key in own)
    assert pairs_by(engine, link, 2) == joined_pairs(index, link) == expected


def test_a_polymorphic_key_joins_only_the_rows_of_its_type(index, engine):
    rng = Random(5)
    for table in ("photos", "essays"):
        engine.create(table, {"n": "int", "id": "int"}, [(700 + 3 * n, n) for n in range(1, 61)])
    likes = [(n, rng.choice(["Photo", "Essay"]), rng.randint(1, 60)) for n in range(150)]
    engine.create("likes", {"n": "int", "subject_type": TEXT, "subject_id": "int"}, likes)
    link = link_to(index, engine, "photos")
    expected = [(n, 700 + 3 * key) for n, kind, key in likes if kind == "Photo"]
    assert pairs_by(engine, link, 3) == joined_pairs(index, link) == expected


@pytest.mark.parametrize("kind", ["date", TEXT])
@pytest.mark.parametrize("gap", [0, 1])
def test_a_window_picks_the_version_of_a_moment(index, engine, kind, gap):
    rng, keys, versions = Random(6), words(40), []
    day = [str(dt.date(2022, 1, 1) + dt.timedelta(n)) for n in range(50)]
    for key in keys:
        starts = [0, *sorted(rng.sample(range(5, 40, 3), 2))]
        ends = [*(day[start - gap] for start in starts[1:]), None]
        versions += [(key, day[start], end) for start, end in zip(starts, ends, strict=True)]
    rows = [(900 + n, *version) for n, version in enumerate(versions)]
    engine.create(
        "policies", {"n": "int", "policy_id": TEXT, "valid_from": kind, "valid_to": kind}, rows
    )
    claims = [(n, rng.choice(keys), f"{rng.choice(day)} 10:30:00") for n in range(300)]
    engine.create("claims", {"n": "int", "policy_id": TEXT, "filed_at": "timestamp"}, claims)
    link = link_to(index, engine, "policies")
    expected = [
        (n, max(row[0] for row in rows if row[1] == key and row[2] <= at)) for n, key, at in claims
    ]
    assert pairs_by(engine, link, 3) == joined_pairs(index, link) == expected


def test_ids_that_differ_only_in_case_stay_apart(index, engine):
    keys = [f"0015g00000Kq{a}{b}" for a in "AaBb" for b in string.ascii_letters]
    picks = draws(range(len(keys)), 400)
    herbs(engine, keys[1:])
    engine.create(
        "teas", {"n": "int", "herb_id": TEXT}, [(n, keys[at]) for n, at in enumerate(picks)]
    )
    link = link_to(index, engine, "herbs")
    expected = [(n, 899 + at) for n, at in enumerate(picks) if at]
    assert pairs_by(engine, link, 2) == joined_pairs(index, link) == expected
    assert link.caveats == ["Case counts, since keys of herbs differ only in that."]


def test_one_twin_in_the_parent_leaves_the_other_keys_folded(index, engine):
    keys = words(100)
    herbs(engine, [*keys, keys[0].title()])
    cells = [keys[0], keys[0].title(), keys[0].upper(), *map(str.upper, keys[1:] * 2)]
    engine.create("teas", {"n": "int", "herb_id": TEXT}, list(enumerate(cells)))
    link = link_to(index, engine, "herbs")
    expected = [(0, 900), (1, 1000), *((n + 3, 901 + n % 99) for n in range(198))]
    assert pairs_by(engine, link, 2) == joined_pairs(index, link) == expected
    assert "only as it is written" in link.summary


def test_empty_text_joins_nothing(index, engine):
    keys = words(60)
    herbs(engine, [*keys, ""])
    engine.create("teas", {"n": "int", "herb_id": TEXT}, list(enumerate([*keys, *keys, "", ""])))
    link = link_to(index, engine, "herbs")
    expected = [(n, 900 + n % 60) for n in range(120)]
    assert pairs_by(engine, link, 2) == joined_pairs(index, link) == expected


@pytest.mark.parametrize(
    "damage",
    [lambda id: repr(float(id)), lambda id: str(id)[:15] + "0000"],
    ids=["float", "digits"],
)
def test_rounded_ids_meet_their_parents(index, engine, damage):
    ids, picks = Random(7).sample(range(10**18, 9 * 10**18), 90), draws(range(90), 200)
    engine.create("herbs", {"n": "int", "herb_id": "bigint"}, list(enumerate(ids, 900)))
    rows = [(n, damage(ids[at])) for n, at in enumerate(picks)]
    engine.create("teas", {"n": "int", "herb_id": TEXT}, [*rows, (200, "N/A"), (201, None)])
    link = link_to(index, engine, "herbs")
    expected = [(n, 900 + at) for n, at in enumerate(picks)]
    assert pairs_by(engine, link, 2) == joined_pairs(index, link) == expected


@pytest.mark.parametrize("engine", ["sqlite", *SERVERS], indirect=True)
@pytest.mark.parametrize(
    ("key", "kind", "spell"),
    [("bigint", TEXT, str), ("varchar(20)", "int", int), ("varchar(20)", TEXT, "k{}x".format)],
)
def test_the_parent_is_compared_as_it_is_so_that_its_index_serves(index, engine, key, kind, spell):
    cells = list(map(spell, range(500, 600)))
    engine.create(
        "herbs", {"n": "int", "herb_id": f"{key} PRIMARY KEY"}, list(enumerate(map(str, cells)))
    )
    engine.create("teas", {"n": "int", "herb_id": kind}, list(enumerate(cells * 2)))
    link = link_to(index, engine, "herbs")
    assert link.on.replace("`", '"').endswith(' = "herbs"."herb_id"')
    assert len(engine.run(link.sql)) == 200


def test_the_sql_of_files_runs_on_tables_that_were_loaded_into_any_database(
    index, engine, tmp_path
):
    keys = [key.title() for key in words(50)]
    tables = {
        "herbs": list(enumerate(keys, 900)),
        "teas": list(enumerate(map(str.upper, keys * 2))),
    }
    files = type(engine)("csv", tmp_path / "files")
    files.location.mkdir()
    for name, rows in tables.items():
        for place in {engine, files} - {engine if engine.name == "csv" else None}:
            place.create(name, {"n": "int", "herb_id": TEXT}, rows)
    link = link_to(index, files, "herbs")
    assert len(engine.run(link.sql_for("duckdb" if engine.name == "csv" else engine.name))) == 100
    assert link.sql_for("bigquery").startswith("SELECT *\nFROM `teas`\nJOIN `herbs` ON LOWER(")
    with pytest.raises(joinable.InvalidInput, match=r"no dialect 'oracel'\. Give one of"):
        link.sql_for("oracel")
