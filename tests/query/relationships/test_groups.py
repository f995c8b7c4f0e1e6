"""Tenants, days, layers and backups each join within themselves, and a copy is no child."""

import duckdb
import pytest

import joinable
from shop import draws, put, spelled, words

DAYS = ["2024-03-01", "2024-03-02", "2024-03-03"]


def pair(customers, seed=0):
    """Row numbers from 1, so that every edition's ids lie inside those of a later one."""
    return (
        {"id": range(1, customers + 1), "name": words(customers)},
        {"id": range(1, 401), "customer_id": draws(range(1, customers + 1), 400, seed)},
    )


def ends(links):
    return {(link.child, link.parent) for link in links}


@pytest.fixture
def tenants(index, tmp_path):
    with duckdb.connect(tmp_path / "saas.duckdb") as database:
        for n in range(40):
            database.execute(f"""
                CREATE SCHEMA t{n};
                CREATE TABLE t{n}.customers AS
                    SELECT i AS id, md5(i || 'of {n}') AS name FROM range(1, {30 + n}) r(i);
                CREATE TABLE t{n}.orders AS
                    SELECT i AS id, 1 + i * 7 % {29 + n} AS customer_id FROM range(1, 200) r(i)
            """)
    put(index, tmp_path / "saas.duckdb")
    return index


def test_each_of_forty_schemas_has_its_own_link(tenants):
    links = tenants.relationships()
    assert ends(links) == {
        (f"saas.duckdb/t{n}.orders", f"saas.duckdb/t{n}.customers") for n in range(40)
    }
    assert min(link.confidence for link in links) > 0.9
    for schema in ("t1", "T1", "saas.duckdb/t1"):
        assert ends(tenants.relationships([schema])) == {
            ("saas.duckdb/t1.orders", "saas.duckdb/t1.customers")
        }
    assert len(tenants.relationships(around="t7.orders")) == 1
    with pytest.raises(joinable.UnknownDomain, match="orders"):
        tenants.relationships(around="orders")


@pytest.mark.parametrize(
    "layout", ["{table}/{day}", "{day}/{table}", "{table}_{day}", "export/{day}_{table}"]
)
def test_each_day_has_its_own_link(links_of, layout):
    tables, expected = {}, set()
    for n, day in enumerate(DAYS):
        parent, child = (layout.format(table=table, day=day) for table in ("customers", "orders"))
        tables[parent], tables[child] = pair(100 + 5 * n, n)
        expected.add((f"{child}.csv", f"{parent}.csv"))
    assert ends(links_of(tables)) == expected


def test_tenants_may_be_told_by_a_word_in_each_name(links_of):
    tables = {}
    for n, tenant in enumerate(["acme", "globex", "initech"]):
        tables[f"{tenant}_customers"], tables[f"{tenant}_orders"] = pair(100 + n, n)
    assert spelled(links_of(tables)) == {
        f"{tenant}_orders.customer_id > {tenant}_customers.id"
        for tenant in ("acme", "globex", "initech")
    }


def warehouse():
    keys, names, orders = words(90, 1), words(90, 2), words(300, 3)
    buyers = draws(keys, 300)
    return {
        "raw_customers": {"id": keys, "name": names},
        "raw_orders": {"id": orders, "customer": buyers},
        "stg_shop__customers": {"customer_id": keys, "customer_name": names},
        "stg_shop__orders": {"order_id": orders, "customer_id": buyers},
        "dim_customers": {
            "customer_id": keys,
            "customer_name": names,
            "spent": draws(range(9), 90),
        },
        "fct_orders": {"order_id": orders, "customer_id": buyers, "total": draws(range(99), 300)},
    }


def test_each_layer_of_a_warehouse_joins_within_itself(links_of):
    assert spelled(links_of(warehouse())) == {
        "raw_orders.customer > raw_customers.id",
        "stg_shop__orders.customer_id > stg_shop__customers.customer_id",
        "fct_orders.customer_id > dim_customers.customer_id",
    }


def test_a_layer_that_lacks_the_parent_takes_that_of_the_nearest_layer(links_of):
    tables = warehouse()
    del tables["dim_customers"]
    assert "fct_orders.customer_id > stg_shop__customers.customer_id" in spelled(links_of(tables))


@pytest.mark.parametrize("backup", ["customers_bak", "customers_20240131", "backup/customers"])
def test_a_backup_is_neither_parent_nor_child_and_is_listed_on_request(links_of, index, backup):
    customers, orders = pair(100)
    links = links_of({"customers": customers, backup: customers, "orders": orders})
    assert ends(links) == {("orders.csv", "customers.csv")}
    assert index.relationship_report().copies == []
    [copy] = index.relationship_report(copies=True).copies
    assert (copy.table, copy.original) == (f"{backup}.csv", "customers.csv")
    assert (copy.column, copy.share, copy.exact) == ("name", 1, True)


def test_tables_that_share_only_columns_and_row_numbers_are_no_copies(links_of, index):
    links_of({name: {"id": range(1, 51), "name": words(50, name)} for name in ("cats", "dogs")})
    assert index.relationship_report(copies=True).copies == []


def test_a_search_gives_the_editions_of_a_table_one_line(links_of, index):
    codes = words(100)
    days = {f"rates_{day}": {"code": codes[: 90 + n]} for n, day in enumerate(DAYS)}
    links_of(days | {"regions": {"code": codes[:70], "region": draws(words(4, 1), 70)}})
    found = index.search_table({"code": codes}).tables
    assert [(one.table, one.editions) for one in found] == [
        ("regions.csv", []),  # Only it has a column to add.
        (f"rates_{DAYS[2]}.csv", [f"rates_{DAYS[1]}.csv", f"rates_{DAYS[0]}.csv"]),
    ]
