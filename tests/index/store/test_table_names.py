"""The names that people type for tables, where several tables may have one."""

import pytest

from joinable_index.errors import UnknownDomain
from joinable_index.store import table_names
from joinable_index.store.table_names import resolve_tables, table_named, tables_named

TABLES = [
    *(f"music.sqlite/{name}" for name in ("Artist", "Invoice", "Customer")),
    *(f"erp.sqlite/{name}" for name in ("INVOICE", "PARTY", "Customer", "Region")),
    *(f"lake/{name}.csv" for name in ("Region", "Customer")),
]


def add(index, tables):
    for table in tables:
        index.add(f"{table}#id", ["a", "b"], table=table, column="id")
    index.flush()


@pytest.fixture
def store(index):
    add(index, TABLES)
    return index.store


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        ("Artist Invoice", "music.sqlite/Artist music.sqlite/Invoice"),
        ("Artist INVOICE", "music.sqlite/Artist erp.sqlite/INVOICE"),
        ("invoice artist", "music.sqlite/Invoice music.sqlite/Artist"),
        ("party invoice Customer", "erp.sqlite/PARTY erp.sqlite/INVOICE erp.sqlite/Customer"),
        ("invoice region", "erp.sqlite/INVOICE erp.sqlite/Region"),
        ("lake/Region.csv customer", "lake/Region.csv lake/Customer.csv"),
    ],
)
def test_a_name_goes_by_its_case_and_then_by_the_source_of_the_others(store, names, ids):
    assert resolve_tables(store, names.split()) == ids.split()
    assert tables_named(store, names.split()) == ids.split()


@pytest.mark.parametrize("names", ["Region", "Region Customer", "Region Artist", "Region Region"])
def test_a_name_that_stays_ambiguous_is_refused_with_its_candidates(store, names):
    with pytest.raises(UnknownDomain) as refusal:
        resolve_tables(store, names.split())
    assert str(refusal.value) == (
        "2 tables have the name 'Region': 'erp.sqlite/Region', 'lake/Region.csv'. "
        "Give the id of one."
    )


def test_names_follow_the_tables_as_they_come_and_go(index, store):
    assert table_named(store, "artist") == "music.sqlite/Artist"
    add(index, [f"copies/{number}/Artist.csv" for number in range(30)])
    with pytest.raises(UnknownDomain, match=r"31 tables have .* and 21 more"):
        table_named(store, "artist")
    for table in [*TABLES, *(f"copies/{number}/Artist.csv" for number in range(1, 30))]:
        index.delete(f"{table}#id")
    index.flush()
    assert table_named(store, "artist") == "copies/0/Artist.csv"
    with pytest.raises(UnknownDomain, match="No table has the name"):
        table_named(store, "party")
    assert table_named(store, "party", gone=TABLES) == "erp.sqlite/PARTY"


def test_short_names_do_not_end_where_misspelt_ones_do(store, monkeypatch):
    monkeypatch.setattr(table_names, "_MOST_COMPARED", 2)
    assert table_named(store, "artist") == "music.sqlite/Artist"
