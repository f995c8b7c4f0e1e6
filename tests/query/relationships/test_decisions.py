"""Confirming, rejecting and forgetting links, and what inference learns from that."""

import sqlite3
from contextlib import closing

import pyarrow as pa
import pytest

import joinable
from shop import SHOP_KEYS, draws, put, save_csv, shop, spelled, words

CUSTOMER = "orders", "customer_id", "customers", "id"
NAMED = "orders.customer_id > customers.id"


@pytest.fixture
def stocked(index, tmp_path):
    put(index, save_csv(tmp_path / "lake", shop()))
    return index


def clinic(forms=4):
    """No name says that `by` means staff, and two tables have those numbers."""
    rows = {name: {"id": range(1, 31), "name": words(30, name)} for name in ("staff", "wards")}
    for n, name in enumerate(words(forms, "forms")):
        rows[name] = {
            "id": range(100, 140),
            f"{name}x": words(40, n),
            "sig": draws(range(1, 31), 40, n),
        }
    return {name: pa.table(table) for name, table in rows.items()}


def signers(index, least=0.5):
    links = index.relationships(least_confidence=least)
    return sorted((x.parent, x.status) for x in links if x.child_columns == ("sig",))


def test_a_rejected_link_is_in_no_answer_until_it_is_forgotten(stocked, tmp_path):
    def answers():
        orders = stocked.search_table(tmp_path / "lake/orders.csv", table="orders.csv")
        hits = stocked.search(id="orders.csv#customer_id").hits
        return [
            NAMED in spelled(stocked.relationships(least_confidence=0)),
            NAMED in spelled(stocked.relationships(around="customers")),
            NAMED in spelled(stocked.questions(limit=None)),
            bool(stocked.join_path("orders", "customers")),
            any(pair.right == "customers.csv#id" for pair in stocked.foreign_keys()),
            "customers.csv#id" in [pair.hit.id for t in orders.tables for pair in t.pairs],
            any(hit.id == "customers.csv#id" and not hit.chance for hit in hits),
        ]

    assert all(answers())
    stocked.reject(*CUSTOMER)
    assert not any(answers())
    stocked.forget(*CUSTOMER)
    assert all(answers())
    assert (spelled(stocked.relationships()), stocked.decisions()) == (SHOP_KEYS, [])


def test_a_link_that_was_never_proposed_can_be_confirmed_and_displaces_its_rivals(stocked):
    stocked.confirm("ORDERS", ["Customer_ID"], "shipments.csv", ["id"])
    [link] = [x for x in stocked.relationships(None, 0) if x.child_columns == ("customer_id",)]
    assert (link.parent, link.status, link.confidence) == ("shipments.csv", "confirmed", 1)
    assert (link.orphans, link.exact, link.confirmed_by) == (0, True, "person")
    assert link.on == '"orders"."customer_id" = "shipments"."id"'
    assert link in stocked.join_path("orders", "shipments")
    assert link not in stocked.questions(limit=None)


def test_a_link_of_several_columns_is_one_link_in_any_order(stocked):
    stocked.reject("shipments", ["line_no", "order_id"], "order_lines", ["line_no", "order_id"])
    assert all(len(link.child_columns) == 1 for link in stocked.relationships())
    stocked.confirm("shipments", ["order_id", "line_no"], "order_lines", ["order_id", "line_no"])
    assert spelled(stocked.relationships()) == SHOP_KEYS
    assert len(stocked.decisions()) == 1


def test_one_confirmation_settles_the_columns_of_that_name(index):
    index.index(tables := clinic())
    assert signers(index) == []
    [question, *_] = index.questions()
    assert (question.child_columns, question.settles) == (("sig",), 4)
    assert {question.parent, *(rival.parent for rival in question.rivals)} >= {"staff", "wards"}
    index.confirm(list(tables)[-1], "sig", "staff", "id")
    assert signers(index) == [("staff", "confirmed")] + [("staff", "inferred")] * 3
    taught = next(link for link in index.relationships() if link.status == "inferred")
    assert "Another column named like sig is known to refer to this key." in taught.reasons


def test_a_lesson_stays_within_its_source(index):
    tables = clinic()
    index.index({f"{folder}/{name}": tables[name] for folder in "ab" for name in tables})
    index.confirm(f"a/{list(tables)[-1]}", "sig", "a/staff", "id")
    assert {parent for parent, _ in signers(index)} == {"a/staff"}


def test_a_rejection_promotes_the_next_candidate(index):
    codes = words(40)
    wide = {"code": codes + words(5, 1), "area": range(45)}
    index.index(
        {"lands": pa.table({"code": codes, "name": words(40, 2)}), "states": pa.table(wide)}
    )
    index.index({"trips": pa.table({"id": range(90), "land_code": draws(codes, 90)})})

    def parent():
        [link] = [one for one in index.relationships() if one.child == "trips"]
        return link.parent

    assert parent() == "lands"
    index.reject("trips", "land_code", "lands", "code")
    assert parent() == "states"


def test_a_declared_key_teaches_and_can_be_rejected(index, tmp_path):
    tables = clinic()
    with closing(sqlite3.connect(path := tmp_path / "clinic.sqlite")) as database, database:
        for name, table in tables.items():
            declared = " REFERENCES staff (id)" * (name == list(tables)[-1])
            columns = ", ".join(c + declared * (c == "sig") for c in table.column_names)
            database.execute(f"CREATE TABLE {name} ({columns})")
            rows = [tuple(row.values()) for row in table.to_pylist()]
            database.executemany(
                f"INSERT INTO {name} VALUES ({','.join('?' * len(rows[0]))})", rows
            )
    put(index, path)
    staff = "clinic.sqlite/staff"
    assert signers(index) == [(staff, "declared")] + [(staff, "inferred")] * 3
    index.reject(list(tables)[-1], "sig", "staff", "id")
    assert signers(index) == []


def test_decisions_outlive_indexing_again_and_an_export(stocked, tmp_path, redis_url, name):
    stocked.reject(*CUSTOMER)
    stocked.confirm("order_lines", "product_id", "products", "id")
    stocked.export(earlier := tmp_path / "earlier")
    stocked.forget("order_lines", "product_id", "products", "id")
    stocked.confirm("shipments", "order_id", "orders", "id")
    stocked.write(joinable.Write(f"orders.csv#{c}", None, "delete") for c in ("id", "customer_id"))
    put(stocked, tmp_path / "lake")
    assert stocked.export(tmp_path / "export").decisions == 3
    with joinable.open(redis_url, name=f"{name}-copy", shards=3) as copy:
        assert copy.import_(tmp_path / "export").decisions == 3
        assert copy.import_(earlier).decisions == 0
        assert copy.decisions() == stocked.decisions() != []
        assert copy.relationships() == stocked.relationships()
        assert spelled(copy.relationships()) == SHOP_KEYS - {NAMED}
        assert (copy.check().problems, copy.stats().domains) == ([], stocked.stats().domains)


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        (("order", "customer_id", "customers", "id"), "nearest: 'orders.csv'"),
        (("orders", "customer", "customers", "id"), "nearest: 'customer_id'"),
        (("orders", ["id", "customer_id"], "customers", "id"), "as many of each"),
        (("orders", [], "customers", []), "columns at both ends"),
        (("orders", "id", "orders.csv", "ID"), "refer to itself"),
        (("orders", ["id", "id"], "customers", ["id", "age"]), "twice"),
        (("orders", 7, "customers", "id"), "a name, or a list"),
    ],
)
def test_a_wrong_decision_is_refused_by_its_cause(stocked, link, cause):
    with pytest.raises(joinable.InvalidInput, match=cause):
        stocked.confirm(*link)
    assert stocked.decisions() == []


def test_no_domain_can_take_the_id_of_a_decision(stocked):
    with pytest.raises(joinable.InvalidInput, match="decisions'"):
        stocked.delete(stocked.reject(*CUSTOMER).id)


def test_a_yes_for_one_role_finds_the_parent_of_the_others(index):
    tables = {name: {"id": range(1, 31), "name": words(30, name)} for name in ("parties", "wards")}
    for role in ("owner", "drafter", "registrant"):
        tables[f"{role[::-1]}s"] = {"text": words(40, role), role: draws(range(1, 31), 40, role)}
    index.index({name: pa.table(table) for name, table in tables.items()})
    assert index.relationships() == []
    index.confirm("renwos", "owner", "parties", "id")
    assert [link.parent for link in index.relationships()] == ["parties"] * 3


def test_a_no_ends_the_other_claims_of_a_column_that_only_happens_to_be_unique(index):
    handles = words(8)
    tables = {"alerts": {"handle": handles, "text": words(8, 1)}}
    for name in ("sender", "target"):
        tables[f"{name[::-1]}s"] = {"n": words(40, name), name: draws(handles, 40, name)}
    index.index({name: pa.table(table) for name, table in tables.items()})
    first, _ = index.relationships()
    index.reject(first.child, first.child_columns, "alerts", "handle")
    assert index.relationships() == []


def test_a_no_does_not_raise_the_other_tables_that_merely_have_those_numbers(index):
    index.index(clinic(forms=1))
    before = index.relationships(least_confidence=0.001)
    first, second = (link for link in before if link.child_columns == ("sig",))
    index.reject(first.child, "sig", first.parent, "id")
    [left] = (x for x in index.relationships(least_confidence=0) if x.child_columns == ("sig",))
    assert (left.parent, left.confidence < second.confidence) == (second.parent, True)
