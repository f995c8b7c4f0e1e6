"""A profile stays with its column for as long as it is true."""

import pytest

import joinable
from shop import profiles_of, profiles_read, put, save_csv, shop

ID = "orders.csv#customer_id"


@pytest.fixture
def read(index, tmp_path):
    put(index, save_csv(tmp_path / "lake", shop()))
    return profiles_read(tmp_path / "lake")


def test_profiles_outlast_tags_and_repartitions(index, read):
    index.tag("orders.csv", ["sales"])
    assert index.repartition(partitions=3).moved
    assert profiles_of(index) == read
    assert index.check().problems == []


def test_an_export_carries_them_to_another_index(index, read, redis_url, name, tmp_path):
    index.export(tmp_path / "export")
    with joinable.open(redis_url, name=f"{name}-copy", shards=3) as copy:
        copy.import_(tmp_path / "export")
        assert profiles_of(copy) == read
        assert copy.relationships() == index.relationships()


def test_new_values_without_a_profile_drop_the_old_one(index, read):
    index.add(ID, shop()["orders"]["customer_id"][:3])
    assert profiles_of(index) == read
    index.add(ID, [999])
    index.upsert("orders.csv#id", range(1_000, 1_120))
    assert profiles_of(index) == read | {ID: None, "orders.csv#id": None}


def test_a_new_column_does_not_inherit_the_profile_of_a_deleted_one(index, read):
    index.delete(ID)
    index.upsert(ID, range(read[ID].distinct))
    assert profiles_of(index)[ID] is None
