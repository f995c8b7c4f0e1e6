"""Whether paths return rows, checked by running their SQL."""

import json
import sqlite3
from contextlib import closing, contextmanager
from itertools import permutations
from random import Random

import pytest

import joinable
from joinable_query.relationships.paths import key_rows
from shop import draws, put, save_csv, save_sqlite, words


@contextmanager
def indexed(index, path, tables=None, links=None):
    """With `links`, each a child, a column and a parent, those are the only ones."""
    put(index, save_sqlite(path, tables) if tables else path)
    if links is not None:
        index.decide(
            joinable.Decision("reject", *x.ends) for x in index.relationships(least_confidence=0.01)
        )
        for child, column, parent in links:
            index.confirm(child, column, parent, "id")
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        yield lambda found: database.execute(found.sql).fetchone() is not None


def route(path):
    return [table.rpartition("/")[2] for table in path.tables]


def orders_and_people(parties=40, carriers=1):
    """An order's carriers are companies, and those who have a role in it are people."""
    ids, orders = words(parties), words(30, 1)
    people, companies = ids[: parties // 2], ids[parties // 2 :]
    tables = {
        "party": {"id": ids, "label": words(parties, 2)},
        "person": {"id": people, "name": words(len(people), 3)},
        "orders": {"id": orders}
        | {f"carrier{n}": draws(companies, 30, n) for n in range(carriers)},
        "role": {"order_id": draws(orders, 60), "party_id": draws(people, 60)},
    }
    links = [
        ("person", "id", "party"),
        ("role", "order_id", "orders"),
        ("role", "party_id", "party"),
    ]
    return tables, links + [("orders", f"carrier{n}", "party") for n in range(carriers)]


@pytest.mark.parametrize("parties", [40, 3_000])
def test_an_empty_path_comes_last_and_says_so(index, tmp_path, parties):
    with indexed(index, tmp_path / "erp.sqlite", *orders_and_people(parties)) as has_rows:
        full, empty = index.join_paths("orders", "person")
        assert (has_rows(full), has_rows(empty)) == (True, False)
    assert (route(full), full.returns_rows) == (["orders", "role", "party", "person"], True)
    assert (empty.returns_rows, empty.empty_step) == (False, 1)
    assert empty.warnings == [
        "It returns no rows: no row of party that it reaches has one in person."
    ]
    assert joinable.JoinPath.from_dict(json.loads(json.dumps(empty.to_dict()))) == empty
    assert [link.ends for link in index.join_path("orders", "person")] == [
        step.ends for step in full.steps
    ]


def test_many_shorter_paths_that_are_empty_do_not_hide_one_with_rows(index, tmp_path):
    with indexed(index, tmp_path / "erp.sqlite", *orders_and_people(carriers=30)):
        [best] = index.join_paths("orders", "person", limit=1)
    assert "role" in route(best)


def test_the_command_marks_an_empty_path(index, tmp_path, cli, on_redis):
    with indexed(index, tmp_path / "erp.sqlite", *orders_and_people()):
        assert "2. orders -> party <- person  [no rows]" in cli("path", "orders", "person").out
        assert "-- It returns no rows" in cli("path", "orders", "person", "--sql").out


def test_the_answer_follows_a_change_of_the_files(index, tmp_path):
    tables, links = orders_and_people()
    put(index, save_csv(tmp_path / "erp", tables))
    for child, column, parent in links:
        index.confirm(child, column, parent, "id")

    def by_carrier():
        paths = index.join_paths("orders", "person", via="party")
        return next(path.returns_rows for path in paths if len(path.steps) == 2)

    assert by_carrier() is False
    tables["orders"]["carrier0"][0] = tables["person"]["id"][0]
    put(index, save_csv(tmp_path / "erp", tables))
    assert by_carrier() is True


def sparse_schema(seed, sizes):
    """Each key is filled in a stretch of rows, with a few parents, so that many paths are empty."""
    rng, tables, links = Random(seed), {}, []
    for number in range(6):
        rows = rng.choice(sizes)
        table = {"id": words(rows, (seed, number))}
        for at, parent in enumerate(rng.choices(list(tables), k=2) if tables else ()):
            pool = rng.sample(tables[parent]["id"], rng.choice([1, 2, len(tables[parent]["id"])]))
            first, last = sorted(rng.choices(range(rows), k=2)) if rng.random() < 0.7 else (0, rows)
            table[f"key{at}"] = [
                rng.choice(pool) if first <= n <= last else None for n in range(rows)
            ]
            links.append((f"t{number}", f"key{at}", parent))
        tables[f"t{number}"] = table
    return tables, links


@pytest.mark.parametrize("seed", range(3))
def test_in_short_tables_every_answer_is_known_and_paths_with_rows_are_first(index, tmp_path, seed):
    tables, links = sparse_schema(seed, [5, 30, 200])
    with indexed(index, tmp_path / "sparse.sqlite", tables, links) as has_rows:
        for start, end in Random(seed).sample(list(permutations(tables, 2)), 10):
            paths = index.join_paths(start, end, limit=50)
            said = [path.returns_rows for path in paths]
            assert said == list(map(has_rows, paths)) == sorted(said, reverse=True)


@pytest.mark.parametrize(("seed", "most_values"), [(0, 2**15), (1, 2**15), (2, 50), (3, 50)])
def test_in_long_tables_no_answer_is_wrong(index, tmp_path, monkeypatch, seed, most_values):
    monkeypatch.setattr(key_rows, "MOST_VALUES", most_values)
    tables, links = sparse_schema(seed, [20, 250, 600])
    with indexed(index, tmp_path / "sparse.sqlite", tables, links) as has_rows:
        pairs = Random(seed).sample(list(permutations(tables, 2)), 10)
        paths = [path for pair in pairs for path in index.join_paths(*pair, limit=8)]
        known = [path for path in paths if path.returns_rows is not None]
        assert known and [path.returns_rows for path in known] == list(map(has_rows, known))
    for path in paths:
        is_called_empty = any(one.startswith("It returns no rows") for one in path.warnings)
        assert is_called_empty == (path.returns_rows is False)


def test_a_doubtful_step_has_a_warning(index, data):
    put(index, data / "schemas" / "sakila.sqlite")
    links = [x for x in index.relationships(least_confidence=0.05) if x.child != x.parent]
    steps = [
        (step, path)
        for link in (links[0], links[-1])
        for path in index.join_paths(link.child, link.parent, limit=20, least_confidence=0.05)
        for step in path.steps
    ]
    assert {step.confidence < 0.9 for step, _ in steps} == {True, False}
    for step, path in steps:
        parent = step.parent.rpartition("/")[2]
        child = f"{step.child.rpartition('/')[2]}.{','.join(step.child_columns)}"
        said = f"It is doubtful that {child} refers to {parent}:"
        assert any(one.startswith(said) for one in path.warnings) == (step.confidence < 0.9)


def test_tables_that_have_a_link_are_not_said_to_have_none(index, data):
    put(index, data / "schemas" / "sakila.sqlite")
    paths = index.join_paths("payment", "store", via="inventory")
    said = [one for path in paths for one in path.warnings if "payment and rental" in one]
    assert said and all(
        one.startswith("This path pairs rows of payment and rental only because they refer to")
        and "Neither" not in one
        for one in said
    )


@pytest.mark.parametrize(
    ("file", "start", "end", "crossed"),
    [
        ("applications/ofbiz.sqlite", "ORDER_HEADER", "PERSON", "ORDER_ROLE"),
        ("schemas/adventureworks.sqlite", "Product", "Vendor", "ProductVendor"),
    ],
)
def test_in_real_schemas_the_paths_with_rows_are_first(index, data, file, start, end, crossed):
    if not (data / file).exists():
        pytest.skip(f"The test data has no {file}.")
    with indexed(index, data / file) as has_rows:
        paths = index.join_paths(start, end)
        found = list(map(has_rows, paths))
    assert found[0] and found == sorted(found, reverse=True) == [x.returns_rows for x in paths]
    assert any(crossed in route(path) for path in paths)


def test_a_row_or_two_do_not_make_a_table_the_way_from_an_address_to_its_party(index, data):
    if not (file := data / "applications/ofbiz.sqlite").exists():
        pytest.skip("The test data has no OFBiz.")
    with indexed(index, file):
        [best] = index.join_paths("POSTAL_ADDRESS", "PARTY", limit=1)
    assert route(best)[1:3] == ["CONTACT_MECH", "PARTY_CONTACT_MECH"]


def test_names_are_resolved_together(index, tmp_path):
    tables, _ = orders_and_people()
    put(index, save_sqlite(tmp_path / "erp.sqlite", tables))
    put(index, save_csv(tmp_path / "other", {"party": {"id": words(9, 9)}}))
    assert index.join_paths("role", "party")[0].tables[-1] == "erp.sqlite/party"
    with pytest.raises(joinable.InvalidInput, match="2 tables have the name 'party': 'erp"):
        index.join_paths("party", "party")


@pytest.mark.parametrize("verdict", ["confirm", "reject"])
def test_a_decision_settles_a_name_by_the_source_of_its_other_end(index, tmp_path, verdict):
    lands = {"code": words(30)}
    put(index, save_sqlite(tmp_path / "erp.sqlite", {"land": lands, "town": lands, "port": lands}))
    put(index, save_sqlite(tmp_path / "old.sqlite", {"land": lands, "port": lands}))
    made = getattr(index, verdict)("town", "code", "land", "code")
    assert (made.child, made.parent) == ("erp.sqlite/town", "erp.sqlite/land")
    [made] = index.decide([joinable.Decision(verdict, "port.code", (), "old.sqlite/land.code", ())])
    assert made.child == "old.sqlite/port"
    with pytest.raises(joinable.InvalidInput, match="2 tables have the name 'port'"):
        getattr(index, verdict)("port", "code", "land", "code")
