import json

import pyarrow as pa
import pytest

import joinable
from shop import SHOP_KEYS, profiles_of, profiles_read, put, save_csv, shop, spelled


@pytest.fixture
def published(client, topics, index, ingesting, answering, tmp_path):
    put(client, save_csv(tmp_path, shop()))
    topics.await_ingest(index)


def test_published_tables_keep_their_profiles_and_get_the_same_answers(
    published, client, index, tmp_path
):
    assert profiles_of(index) == profiles_read(tmp_path)
    assert spelled(client.relationships()) == SHOP_KEYS
    for asked in (
        {"least_confidence": 0.01},
        {"tables": ["orders.csv", "customers.csv"]},
        {"around": "products.csv"},
    ):
        assert client.relationships(**asked) == index.relationships(**asked) != []
    assert list(client.foreign_keys()) == list(index.foreign_keys()) != []
    assert client.find("orders of products") == index.find("orders of products")
    assert client.find("orders of products").links
    orders = shop()["orders"], 0.5, 10
    assert (
        client.search_table(*orders, trivial=True).to_dict()
        == index.search_table(*orders, trivial=True).to_dict()
    )
    # A column that matches nothing is searched again by itself, for a near miss.
    strays = {"customer_id": [f"C-{id}" for id in shop()["orders"]["customer_id"]]}
    near = client.search_table(strays, table="orders.csv")
    assert near.to_dict() == index.search_table(strays, table="orders.csv").to_dict()
    assert near.warnings
    with pytest.raises(joinable.UnknownDomain, match=r"nearest: 'orders\.csv'"):
        client.relationships(["order"])


def test_another_program_asks_in_plain_json(published, topics, broker, index):
    ids = shop()["orders"]["customer_id"]
    topics.request({"op": "relationships"}, key="links")
    columns = [{"name": "customer_id", "values": ids}]
    topics.request({"op": "search-table", "columns": columns}, key="tables")
    replies = {r.key: json.loads(r.value) for r in topics.read(broker.replies_topic, 2)}
    assert replies[b"links"]["relationships"] == [x.to_dict() for x in index.relationships()]
    assert replies[b"tables"] == index.search_table({"customer_id": ids}).to_dict()


def test_published_frames_bring_their_facts_and_counts_by_rows(
    client, topics, index, ingesting, answering
):
    orders = {"customer_id": [999] * 400 + list(range(100)), "note": [None] * 500}
    client.publish({"customers": pa.table({"id": range(100)}), "orders": pa.table(orders)})
    topics.await_ingest(index)
    [link] = client.relationships()
    assert (link.orphans, link.exact, link.row_coverage) == (1, True, 0.2)
    profile = profiles_of(index)["orders#customer_id"]
    assert (profile.type, profile.place.name, profile.empty_columns) == (
        "int64",
        "orders",
        ("note",),
    )


def test_a_client_writes_any_dialect_and_gets_paths_and_the_map(published, client, index):
    for dialect in ("duckdb", "mysql"):
        theirs, ours = (
            [x.sql_for(dialect) for x in one.relationships()] for one in (client, index)
        )
        assert theirs == ours != []
    theirs, ours = (one.join_paths("customers", "products") for one in (client, index))
    assert [path.to_dict() for path in theirs] == [path.to_dict() for path in ours] != []
    assert "READ_CSV('orders.csv'" in client.map_html()


def test_a_client_is_told_why_two_tables_have_no_link(published, client, index):
    two = ["customers", "products"]
    assert client.relationship_report(two).no_link == index.relationship_report(two).no_link
    found = client.path_report(*two, least_confidence=1).no_link
    assert found.explanation == index.path_report(*two, least_confidence=1).no_link.explanation
