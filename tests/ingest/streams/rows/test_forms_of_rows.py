"""What real systems send, as small topics: schema changes, truncates, keyless rows, wrappings."""

import datetime as dt
import json
import random
import uuid
from types import SimpleNamespace

import pytest

from followed import Partition, hashes, held
from joinable_ingest.streams.member import Run
from joinable_ingest.streams.rows.events import Shape
from joinable_ingest.streams.rows.logical_types import UNAVAILABLE
from joinable_ingest.streams.rows.renames import compared
from joinable_ingest.streams.rows.state import TableState
from joinable_ingest.streams.rows.table import Log

BATCHES = pytest.mark.parametrize("batch", [1, 100])


def change(op, after=None, before=None, lsn=1, table="t", **source):
    source |= {"lsn": lsn, "table": table}
    return {"before": before, "after": after, "source": source, "op": op}


def notes(log):
    return [one for one in TableState(log.index.store, "t").head.notes if one != "no-schema"]


@pytest.fixture
def log(index):
    return Partition(index)


@BATCHES
def test_a_renamed_key_still_finds_its_rows_and_a_dropped_column_goes(log, batch):
    for id in (1, 2, 3):
        log.add({"id": id}, change("c", {"id": id, "city": f"c{id}", "junk": "x", "n": id}))
    log.add({"no": 1}, change("u", {"no": 1, "city": "new", "n": 1}, lsn=2))
    log.add({"no": 2}, change("d", lsn=3))
    log.add({"no": 2}, None)
    assert log.take(batch) == hashes({"no": [1, 3], "city": ["new", "c3"], "n": [1, 3]})
    log.add({"no": 4}, change("c", {"no": 4, "city": "c4", "n": 4, "junk": "y"}, lsn=4))
    log.add({"no": 3}, change("d", lsn=5))
    assert log.take(batch)["junk"] == hashes({"junk": "y"})["junk"]
    assert notes(log) == []


@BATCHES
def test_changes_that_lost_their_key_just_before_its_rename_still_find_their_rows(log, batch):
    for id in (1, 2, 3):
        log.add(b'{"id":%d}' % id, change("c", {"id": id, "n": id}))
    log.add(None, change("u", {"id": 1, "n": 10}, lsn=2))
    log.add(None, change("d", None, {"id": 2, "n": None}, lsn=3))
    log.add(None, change("c", {"id": 4, "n": 4}, lsn=4))
    log.add(b'{"no":4}', change("u", {"no": 4, "n": 40}, lsn=5))
    assert log.take(batch) == hashes({"no": [1, 3, 4], "n": [10, 3, 40]})
    assert notes(log) == ["lost-key"]
    log.add(b'{"id":3}', change("u", {"id": 3, "n": 30}, lsn=4))
    assert (log.take()["n"], notes(log)[1:]) == (hashes({"n": [10, 30, 40]})["n"], ["moved-key"])


def test_what_cannot_be_told_of_a_schema_change_is_said_once(log, caplog):
    log.add({"id": 1}, change("c", {"id": 1, "code": "a", "old": 5}))
    log.take()
    log.add({"id": 2}, change("c", {"id": 2, "code": "b", "new": 6}, lsn=2))
    for code in "cd":
        log.add({"code": code}, change("c", {"id": 3, "code": code, "new": 7}, lsn=3))
    assert log.take(1)["new"] == hashes({"new": [5, 6, 7]})["new"]
    assert notes(log) == ["renamed new", "new-key"]
    assert caplog.text.count("taken to be renamed") == caplog.text.count("now other columns") == 1


def shape(text):
    return Shape(*zip(*(field.split(":") for field in text.split()), strict=True))


@pytest.mark.parametrize(
    ("old", "new", "renames", "said"),
    [
        ("id:i a:i x:s", "id:i b:l x:s", {"a": "b"}, []),
        ("id:i a:i", "id:i b:l", {"a": ""}, ["replaced b"]),
        ("id:i a:i x:s b:i", "id:i x:s a:i", {"a": "", "b": "a"}, []),
        ("a:i b:i x:s c:l d:l", "x:s a:l b:l", {"a": "", "b": "", "c": "a", "d": "b"}, []),
        ("id:i a:i b:l", "id:i a:l", {"a": "", "b": "a"}, []),
        ("id:i a:i a_new:i", "id:i a:i", {"a_new": ""}, ["replaced a"]),
        ("id:i a:i a_code:i", "id:i a:i", {"a_code": ""}, []),
        ("id:i a:i b:i", "id:i b:i a:i", {}, ["replaced a"]),
    ],
)
def test_two_shapes_tell_which_column_went_where_or_that_they_cannot(old, new, renames, said):
    assert compared(shape(old), shape(new), is_in_order=True) == (renames, said)


@BATCHES
@pytest.mark.parametrize("between", [{"lsn": None}, {"lsn": 10**9, "ts_ms": 1}])
def test_changes_of_schema_are_followed_after_an_incremental_snapshot_or_on_a_new_server(
    log, batch, between
):
    log.add({"id": 1}, change("r", {"id": 1, "a": 1}, **between) | {"ts_us": 10**15})
    later = change("c", {"id": 2, "b": 2}, lsn=5, ts_ms=10**6)
    log.add({"id": 2}, later | {"ts_us": 10**15 + 1})
    assert log.take(batch) == hashes({"id": [1, 2], "b": [1, 2]})


@BATCHES
def test_tables_that_share_a_topic_may_go_back_to_a_shape_and_keep_their_own_columns(log, batch):
    def send(lsn, table, **row):
        log.add({"id": lsn}, change("c", {"id": lsn, **row}, lsn=lsn, table=table))

    send(1, "p1", n=1)
    send(2, "p2", n=2)
    send(3, "p1", n=3, extra=3)
    send(4, "p2", n=4)
    assert "extra" in log.take(batch)
    send(5, "p1", n=5)
    assert ("extra" in log.take(batch), notes(log)) == (False, [])
    send(6, "p1", n=6, own=6)
    send(7, "other")
    assert log.take(batch) == hashes({"id": range(1, 8), "n": range(1, 7), "own": [6]})
    assert notes(log) == ["unlike"]


def test_a_long_value_that_cannot_be_carried_over_is_named(log):
    log.add({"id": 1}, change("u", {"id": 1, "story": UNAVAILABLE}))
    log.add({"id": 2}, change("c", {"id": 2, "story": "long"}))
    assert (log.take()["story"], notes(log)) == (hashes({"s": ["long"]})["s"], ["lost-cell story"])


@BATCHES
def test_a_second_snapshot_replaces_a_table_without_a_key(log, batch):
    for lsn, cells in ((1, [1, 2, 3]), (2, [1, 2])):
        for n in cells:
            log.add(None, change("r", {"n": n}, lsn=lsn, snapshot="first" if n == 1 else "true"))
    log.add(None, change("d", None, {"n": 1}, lsn=3))
    assert (log.take(batch), notes(log)) == (hashes({"n": [2]}), [])
    log.add({"n": 2}, change("d", lsn=4))
    log.take()
    assert notes(log) == ["new-key"]


def test_flattened_rows_without_a_key_or_an_op_are_warned_of(log):
    log.add(None, {"n": 1, "__deleted": "false"})
    log.take()
    assert notes(log) == ["no-key-flat"]


@pytest.mark.parametrize("mark", [{"__deleted": False}, {"__version": None}, {}])
def test_a_plain_row_that_resembles_debeziums_is_still_plain(log, mark):
    row = {"aggregate_type": "order", "additional_data": "x"}
    log.add(1, {"email": "a@b", **row, **mark})
    log.add(2, row | mark)
    assert log.take(1) == hashes({name: [cell] for name, cell in row.items()} | {"email": ["a@b"]})


@BATCHES
def test_a_table_without_a_key_goes_by_its_old_rows(log, batch):
    for lsn, n in enumerate((1, 1, 2, 3), 1):
        log.add(None, change("c", {"n": n}, lsn=lsn))
    log.add(None, change("u", {"n": 4}, {"n": 1}))
    log.add(None, change("d", None, {"n": 2}))
    log.add(None, {"n": 3, "__deleted": "true"})
    assert (log.take(batch), notes(log)) == (hashes({"n": [1, 4]}), [])
    assert TableState(log.index.store, "t").head.rows == 2
    log.add(None, change("d"))
    assert (log.take(), notes(log)) == (hashes({"n": [1, 4]}), ["no-key"])


@pytest.mark.parametrize("seed", range(4))
def test_tables_that_share_a_topic_of_many_partitions_are_truncated_apart(log, seed):
    rng, rows, name = random.Random(seed), {}, "v"
    records = {number: [] for number in range(3)}

    def send(partition, key, value):
        key, value = (one and json.dumps(one).encode() for one in (key, value))
        place = {"topic": "t", "partition": partition, "offset": len(records[partition])}
        records[partition].append(
            SimpleNamespace(**place, timestamp=1, key=key, value=value, headers=[])
        )

    for lsn in range(1, 400):
        id, chance = rng.randrange(45), rng.random()
        table, name = f"part{id // 15}", "w" if lsn > 200 else name
        if chance < 0.03:
            rows = {key: cell for key, cell in rows.items() if key // 15 != id // 15}
            send(rng.randrange(3), None, change("t", lsn=lsn, table=table))
        elif chance < 0.25:
            rows.pop(id, None)
            send(id % 3, {"id": id}, change("d", lsn=lsn, table=table))
            send(id % 3, {"id": id}, None)
        else:
            rows[id] = lsn
            send(id % 3, {"id": id}, change("u", {name: lsn, "id": id}, lsn=lsn, table=table))
    topic = Log("id", lambda _: dict.fromkeys(records, 0))
    while True:
        positions = log.table.open("id").head.positions
        due = {n: at for n, own in records.items() if (at := positions.get(str(n), 0)) < len(own)}
        if not due:
            break
        some = {
            n: records[n][due[n] :][: rng.randrange(20, 90)]
            for n in rng.sample(sorted(due), len(due))[:2]
        }
        log.table.take(
            {n: Run(due[n], due[n] + len(own), own) for n, own in some.items()},
            topic,
            log.dead_letters,
        )
    assert held(log.index, "t") == hashes({"id": rows, "w": rows.values()})


def test_messages_about_no_row_and_fields_that_flattening_adds_are_no_columns(log):
    log.add({"id": "5"}, {"status": "END", "id": "5", "event_count": 1, "data_collections": []})
    signal = {"id": "1", "type": "STARTED", "aggregate_type": "Snapshot", "additional_data": {}}
    log.add(None, signal | {"timestamp": 1})
    log.add(None, {"source": {"server": "s"}, "position": {}, "ddl": "CREATE TABLE t (n int)"})
    log.add(1, {"n": 1, "__table": "t", "__lsn": 7, "__mine": 2})
    assert log.take() == hashes({"n": [1], "__mine": [2]})


def test_mongodbs_extended_json_gives_plain_values(log):
    token = uuid.UUID("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11")
    document = {
        "_id": {"$oid": "596e275826f08b2730779e1f"},
        "n": [{"$numberLong": "9007199254740993"}, {"$numberInt": "4"}, {"$numberDecimal": "1.50"}],
        "at": [{"$date": 86_400_000}, {"$date": {"$numberLong": "0"}}],
        "token": {"$binary": "oO68mZwLTvi7bWu5vTgKEQ==", "$type": "04"},
    }
    message = {"after": json.dumps(document), "source": {"collection": "c"}, "op": "c"}
    log.add(1, message)
    moments = [dt.datetime(1970, 1, day, tzinfo=dt.UTC) for day in (1, 2)]
    expected = {"_id": [document["_id"]["$oid"]], "n": [2**53 + 1, 4, 1.5], "at": moments}
    assert log.take() == hashes(expected | {"token": [token]})


@pytest.mark.parametrize("batch", [1, 10])
def test_only_live_columns_count_against_the_limit(log, batch):
    log.add(1, {f"c{n}": n for n in range(1_000)})
    log.add(1, None)
    log.add(2, {"only": "one"})
    assert log.take(batch) == hashes({"only": ["one"]})
    assert len(TableState(log.index.store, "t").head.columns) == 1_000 or batch > 1
