"""A process that keeps decoded columns answers as one that has read nothing yet."""

import gc
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from joinable_query.inference.tables import HELD_HASHES, Column, Table
from joinable_query.search.column_cache import ColumnCache
from joinable_query.search.garbage import collector_paused
from joinable_query.search.stored_tables import StoredTables
from lands import CODES, NAMES, lake, series, survey
from shop import save_csv, words
from waiting import eventually


@pytest.fixture
def writer(opener, tmp_path):
    index = opener(shards=2)
    index.index(save_csv(tmp_path, lake()), root=tmp_path)
    return index


def answer(index):
    return index.search_table(survey()).to_dict()


def held(index, table):
    tables = StoredTables(index.store).tables([table])
    return {column.name: column.size for one in tables for column in one.columns}


def test_each_write_of_another_process_shows_in_the_next_search(writer, opener, tmp_path):
    def save(tables):
        writer.index(save_csv(tmp_path, tables), root=tmp_path)

    writes = [
        lambda: save({"income": series("income", CODES[:70])}),
        lambda: save({"snow": series("snow", CODES)}),
        lambda: save({"lands": {"code": CODES, "name": NAMES, "anthem": words(120)}}),
        lambda: writer.remove("lands.csv#name", NAMES[:20]),
        lambda: writer.delete("snow.csv#snow"),
        lambda: writer.delete("lands.csv#code"),
    ]
    warm, uncached = opener(), opener(cache_bytes=0)
    before = answer(warm)
    for write in writes:
        write()
        assert before != (before := answer(warm))
        assert before == answer(uncached)


def test_a_write_leaves_the_other_tables_decoded(writer, tmp_path):
    def described():
        return {one.entry.id: one for one in writer.store.companion(ColumnCache).tables(None)}

    before = described()
    writer.add("lands.csv#name", ["Atlantis"])
    writer.store.merge()
    assert [id for id, one in described().items() if one is not before[id]] == ["lands.csv#name"]


def test_a_column_whose_lifetime_is_over_is_left_out_with_no_write(index):
    index.upsert("t#kept", ["a"], table="t", column="kept")
    index.upsert("t#brief", ["b"], table="t", column="brief", ttl=1)
    started = time.monotonic()
    assert "brief" in held(index, "t") or time.monotonic() > started + 0.5
    eventually(lambda: held(index, "t") == {"kept": 1})


def test_a_repair_shows_although_it_leaves_the_manifest(writer):
    for shard in writer.store.shards:
        shard.command("DEL", "columns")
    assert held(writer, "lands.csv") == {}
    writer.check(repair=True)
    assert held(writer, "lands.csv") == {"code": 120, "name": 120}


@pytest.mark.parametrize(
    "values", [["12a", "0", *map(str, range(1, 40))], words(2 * HELD_HASHES), ["1", "2", "x"]]
)
def test_kept_values_give_a_column_all_that_reading_them_does(index, values):
    def fields(column):
        own = vars(column) | {"signature": column.signature.hashes.tolist()}
        own["sample"] = column.sample.hashes[:HELD_HASHES].tolist()
        unlike = ("table", "original", "_fetch", "hashing", "row_hashes")
        return {name: repr(value) for name, value in own.items() if name not in unlike}

    index.upsert("t#c", values, table="t", column="c")
    expected = Column(Table("t"), "t#c", "c", len(values), None, None)
    expected.set_values(index.sign(values))
    for _ in ("read", "kept"):
        [column] = StoredTables(index.store).columns(["t#c"])
        assert fields(column) == fields(expected)


def test_threads_get_one_answer_from_a_cache_that_keeps_overflowing(writer, opener):
    small, expected = opener(cache_bytes=160_000), answer(writer)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(answer, [small] * 8)) == [expected] * 8
    cache = small.store.cache
    assert 0 < cache.budget_bytes - cache.unreserved_bytes() <= cache.budget_bytes / 4
    assert cache.used_bytes <= cache.budget_bytes
    assert gc.isenabled()


def test_the_collector_is_left_as_it_was_found():
    with pytest.raises(ZeroDivisionError), collector_paused():
        _ = 1 / gc.isenabled()
    assert gc.isenabled()
    with collector_paused():
        with collector_paused():
            pass
        assert not gc.isenabled()
    assert gc.isenabled()


def test_columns_with_the_same_values_are_judged_each_by_its_own_name(index, tmp_path):
    pupils = {"id": range(1, 41), "name": words(40)}
    index.index(save_csv(tmp_path, {"pupils": pupils}), root=tmp_path)
    numbers = [*range(1, 31)] * 2
    query = {"shoe_size_code": numbers, "pupil_id": numbers, "height": numbers}
    [found] = index.search_table(query, trivial=True).tables
    chance = {pair.column: pair.hit.chance for pair in found.pairs}
    assert chance == {"shoe_size_code": True, "pupil_id": False, "height": True}
