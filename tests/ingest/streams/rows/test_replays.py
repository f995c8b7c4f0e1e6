"""A connector that restarts sends its last changes again, and no key may make that harmless."""

import pytest

from followed import Partition, hashes, refreshed
from joinable_ingest.streams.rows import replays
from joinable_ingest.streams.rows.head import Reading
from joinable_ingest.streams.rows.state import TableState


def from_postgresql(op, before, after, at, **more):
    return {"op": op, "before": before, "after": after, "source": {"lsn": at}, "ts_ms": 1, **more}


def from_mysql(op, before, after, at):
    source = {"file": "binlog.000001", "pos": 400, "row": at}
    return from_postgresql(op, before, after, at, source=source)


def flattened(op, before, after, at):
    return (after or before) | {"__op": op, "__lsn": at}


def rows_in(index):
    return TableState(index.store, "t").head.rows


@pytest.mark.parametrize("batch", [1, 100])
@pytest.mark.parametrize("message", [from_postgresql, from_mysql, flattened])
def test_a_replayed_insert_or_delete_counts_once(index, message, batch):
    log, one, two = Partition(index), {"id": 1}, {"id": 2}
    # A transaction that began earlier may commit later.
    for _ in range(2):
        log.add(None, message("c", None, one, 20))
        log.add(None, message("c", None, two, 10))
    assert log.take(batch) == hashes({"id": [1, 2]})
    assert refreshed(log)["id"].repeats == 0
    log.add(None, message("c", None, two, 30))
    for _ in range(2):
        log.add(None, message("d", one, None, 40))
        log.add(None, message("d", two, None, 50))
    assert (log.take(batch), rows_in(index)) == (hashes({"id": [2]}), 1)


def test_a_replayed_parent_is_no_duplicate_and_leaves_no_ghost(index):
    parents, children = Partition(index), Partition(index, topic="orders")

    def problems():
        for log in (parents, children):
            log.take()
            refreshed(log)
        return [link.problems for link in index.verification().broken]

    for id in range(1, 21):
        parents.add(None, from_postgresql("c", None, {"id": id}, id))
        children.add(id, {"t_id": id})
    problems()
    index.confirm("orders", "t_id", "t", "id")
    parents.add(None, from_postgresql("c", None, {"id": 20}, 20))
    assert problems() == []
    parents.add(None, from_postgresql("d", {"id": 20}, None, 21))
    assert problems() == [("orphans",)]


def test_a_replayed_update_counts_once(index):
    log = Partition(index)
    log.add(None, from_postgresql("c", None, {"id": 1}, 1))
    for _ in range(2):
        log.add(None, from_postgresql("u", {"id": 1}, {"id": 2}, 2))
    log.add(None, from_postgresql("d", {"id": 2}, None, 3))
    assert log.take(1) == {}


def test_an_appended_change_counts_once(index):
    log = Partition(index, reading=Reading(append=True))
    for _ in range(2):
        log.add(1, from_postgresql("c", None, {"id": 1}, 1))
    log.take()
    assert rows_in(index) == 1


@pytest.mark.parametrize("batch", [1, 100])
def test_the_rows_of_one_copy_share_their_place_and_all_count(index, batch):
    log = Partition(index)
    for start_us in (5, 5, 30 * 10**6):  # The producer tries again, and the connector restarts.
        for at, id in enumerate([1, 2, 2]):
            log.add(None, from_postgresql("c", None, {"id": id}, 7, ts_us=start_us + 40 * at))
    log.take(batch)
    assert rows_in(index) == 3


def test_only_the_latest_changes_are_remembered(index, monkeypatch):
    monkeypatch.setattr(replays, "_GENERATION_CHANGES", 10)
    log = Partition(index)
    for at in [*range(1, 46), *range(36, 46)]:
        log.add(None, from_postgresql("c", None, {"id": at}, at))
    log.take(5)
    head = TableState(index.store, "t").head
    assert head.rows == 45
    assert sum(one.records for one in head.recent) <= 20
