import pytest

from joinable_index.store.catalogue import table_names
from joinable_ingest.sync import pool, sync
from joinable_query.relationships.outline import outline_of

TABLES = ["data/customers.csv", "data/orders.csv"]


@pytest.fixture
def shop(lake, on_redis):
    (folder := lake / "data").mkdir()
    write_customers(folder, 200)
    orders = "".join(f"{number},C{number % 200:04}\n" for number in range(600))
    (folder / "orders.csv").write_text(f"id,customer_id\n{orders}")
    return folder


def write_customers(folder, count):
    rows = "".join(f"C{number:04},name {number}\n" for number in range(count))
    (folder / "customers.csv").write_text(f"id,name\n{rows}")


@pytest.mark.parametrize("way", ["root", "inside", "outside", "link"])
def test_a_file_keeps_its_id_and_its_link_is_still_checked(
    cli, shop, lake, index, monkeypatch, way
):
    cli("index", "data")
    assert cli("confirm", "orders.customer_id", "customers.id").status == 0
    write_customers(shop, 100)
    (lake / "link").symlink_to(shop)
    folder, *arguments = {
        "root": (lake, "data", "--root", "data"),
        "inside": (shop, "."),
        "outside": (lake / "wildlife", shop),
        "link": (lake, "link", "--root", "link"),
    }[way]
    monkeypatch.chdir(folder)
    outcome = cli("index", *arguments, "--prune")
    assert outcome.status == 0 and "start a new index" in " ".join(outcome.err.split())
    assert table_names(index.store) == TABLES
    verified = cli("verify", "--json")
    assert verified.status == 1 and '"orphans"' in verified.out


def test_other_processes_and_datasets_keep_names_too(shop, index, monkeypatch):
    (shop / "events/day=1").mkdir(parents=True)
    (shop / "events/day=1/part-0.csv").write_text("kind\nclick\n")
    index.index("data")
    monkeypatch.setattr(pool, "LEAST_BYTES", 0)
    monkeypatch.setattr(pool, "_batches", lambda files: [([file], 1) for file in files])
    assert index.index("data", root="data", force=True, jobs=2).tables == 3
    assert table_names(index.store) == sorted([*TABLES, "data/events"])


def test_a_new_file_does_not_take_a_name_that_is_kept(shop, lake, index):
    index.index("data", root="data")
    (lake / "orders.csv").write_text("other\nthing\n")
    for _ in range(2):
        index.index("orders.csv", "data")
        assert table_names(index.store) == [str(lake / "orders.csv"), "customers.csv", "orders.csv"]
        assert sorted(outline_of(index.store).names_in("orders.csv")) == ["customer_id", "id"]


def test_second_ids_of_an_earlier_release_are_marked_and_then_pruned(shop, index, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(sync, "keep_names", lambda *_: [])
        earlier.setattr(sync.Sync, "removals", lambda *_: [])
        index.index("data")
        index.index("data", root="data")
    for root in (None, "data"):
        index.index("data", root=root)
        assert outline_of(index.store).absent.keys() == {"customers.csv", "orders.csv"}
    index.index("data", root="data", prune=True)
    assert table_names(index.store) == TABLES and not outline_of(index.store).absent
