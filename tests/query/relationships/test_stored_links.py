"""Stored links equal those from scratch, and are found again only where a write can matter."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

import joinable
from churn_of_links import Churn
from joinable_query.relationships import part_links, parts, stored
from shop import draws, spelled, words

pytestmark = pytest.mark.filterwarnings("ignore:The link from:RuntimeWarning")


@pytest.fixture(autouse=True)
def in_parts(monkeypatch):
    monkeypatch.setattr(parts, "SMALL_INDEX_TABLES", 0)


@pytest.fixture
def compared(monkeypatch):
    """The folder of each part that is compared from now on."""
    folders, comparison = [], part_links.Comparison

    def noting(tables):
        folders.append(tables[0].source)
        return comparison(tables)

    monkeypatch.setattr(part_links, "Comparison", noting)
    return folders


def divided(tables):
    return dict(parts.Parts(set(tables), tables).tables)


def folder(name, codes=None):
    rows = {"id": range(60), f"{name}_id": draws(range(500, 530), 60)}
    rows |= {"where": draws(codes, 60)} if codes else {}
    return {
        f"{name}/{name}": pa.table({"id": range(500, 530), "name": words(30, name)}),
        f"{name}/{name}_visits": pa.table(rows),
    }


@pytest.fixture
def lake_of_three(index):
    codes = words(25, "codes")
    index.index(
        folder("zoo", codes) | folder("museum") | {"atlas/lands": pa.table({"code": codes})}
    )
    return index


def test_only_the_parts_that_a_write_can_matter_to_are_compared_again(
    lake_of_three, opener, compared
):
    def after(tables):
        compared.clear()
        if tables:
            lake_of_three.index(tables)
        links = spelled(opener().relationships())  # As a new process would.
        return sorted(compared), "zoo_visits.where > lands.code" in links

    assert after({}) == (["atlas", "museum", "zoo"], True)
    assert after({}) == ([], True)
    assert after(folder("museum")) == (["museum"], True)
    assert after({"atlas/lands": pa.table({"code": words(25, 1)})}) == (["atlas", "zoo"], False)
    assert after({"atlas/lands": pa.table({"code": words(25, 2)})}) == (["atlas"], False)
    restored = {"atlas/lands": pa.table({"code": words(25, "codes")})}
    assert after(restored) == (["atlas", "zoo"], True)


def test_a_question_compares_only_the_parts_that_it_is_about(lake_of_three, compared):
    assert len(lake_of_three.relationships(["museum"])) == 1
    assert compared == ["museum"]
    assert spelled(lake_of_three.relationships(around="lands")) == {"zoo_visits.where > lands.code"}
    assert compared == ["museum", "zoo", "atlas"]


def test_in_a_large_index_a_search_says_which_parts_to_compare(
    lake_of_three, compared, monkeypatch
):
    monkeypatch.setattr(stored, "MOST_TABLES", 0)
    assert spelled(lake_of_three.relationships(around="lands")) == {"zoo_visits.where > lands.code"}
    assert compared == ["zoo", "atlas"]


def test_a_parent_in_another_folder_is_found_by_its_name_alone(index):
    users = pa.table({"id": range(1, 41), "login": words(40)})
    index.index({"auth/users": users, "blog/posts": pa.table({"user_id": draws(range(1, 41), 90)})})
    assert spelled(index.relationships()) == {"posts.user_id > users.id"}


def test_askers_in_threads_and_other_processes_share_one_comparison(
    lake_of_three, opener, compared
):
    askers = [lake_of_three] * 3 + [opener() for _ in range(3)]
    together = threading.Barrier(len(askers))

    def ask(index):
        together.wait()
        return index.relationships()

    with ThreadPoolExecutor(len(askers)) as threads:
        first, *others = threads.map(ask, askers)
    assert others == [first] * 5
    assert sorted(compared) == ["atlas", "museum", "zoo"]


def test_a_source_of_too_many_tables_is_divided_by_tenant_and_then_by_name(monkeypatch):
    monkeypatch.setattr(parts, "MOST_TABLES", 100)
    tenants = [f"db.duckdb/t{n}.{name}" for n in range(5) for name in words(10)]
    others = [f"db.duckdb/main.{name}" for name in words(400, 1)]
    before = list(divided(tenants + others).values())
    assert sorted(table for part in before for table in part) == sorted(tenants + others)
    assert all(sorted(tenants[at : at + 10]) in before for at in range(0, 50, 10))
    after = divided([*tenants, *others, "db.duckdb/main.new"]).values()
    assert 1 <= sum(part not in before for part in after) <= 2 < len(before) - 5


@pytest.mark.parametrize("most_tables", [1_000, 3])
def test_stored_links_equal_those_from_scratch_after_random_writes_and_decisions(
    opener, redis_url, name, tmp_path, monkeypatch, most_tables
):
    for setting, value in {
        "MOST_TABLES": most_tables,
        "_SHORTEST_RUN": 1,
        "_CUT_ONE_IN": 2,
    }.items():
        monkeypatch.setattr(parts, setting, value)
    churn, index = Churn(most_tables), opener()
    for turn in range(8):
        for _ in range(12):
            churn.step(index)
        index = opener() if turn % 2 else index
        with joinable.open(redis_url, name=f"{name}-{turn}") as fresh:
            churn.require_same(index, fresh, tmp_path)
    assert churn.counts["links compared"] > 50
    assert churn.counts["links across folders"]


def test_damaged_records_are_made_again(lake_of_three, opener):
    links, shard = lake_of_three.relationships(), lake_of_three.store.shards[0]
    for key in ("part_links", "part_wants", "part_holders"):
        for part, data in shard.whole_hash(key).items():
            shard.command("HSET", key, part, data[:20])
    assert opener().relationships() == links
