"""The domains topic, written by a plain producer and read by ingest workers."""

import json

import pytest
import redis
from kafka import TopicPartition

import joinable
from joinable.local import LocalRedis
from joinable_index.signature import Hashing, Signature
from joinable_ingest.consumer import IngestWorker
from joinable_ingest.pieces import Piece
from pipeline import counted, found, running, size_of
from waiting import eventually


def pieces_of(event, upload, total=3):
    data = json.dumps(event).encode()
    step = -(-len(data) // total)
    return [(data[n * step :][:step], Piece(upload, n, total).headers()) for n in range(total)]


def test_upserts_adds_deletes_and_tombstones_reach_the_index(topics, index, ingesting):
    topics.publish("a", {"values": ["x", "Y"], "table": "T", "column": "c"})
    topics.publish("a", {"op": "add", "values": [42.0]})
    topics.publish("signed", {"signature": Signature.of(["x"], Hashing()).to_text()})
    for id, removal in (("deleted", {"op": "delete"}), ("nulled", None)):
        topics.publish(id, {"values": ["x"]})
        topics.publish(id, removal)
    topics.await_ingest(index)
    assert found(index, ["x"]) == {"a", "signed"}
    (hit,) = index.search(["x", "y", "42"], threshold=1).hits
    assert (hit.id, hit.table, hit.column, hit.size) == ("a", "T", "c", 3)


def test_a_higher_version_wins_in_any_order(topics, index, ingesting):
    topics.publish("a", {"values": ["new"], "version": 2})
    topics.publish("b", {"op": "delete", "version": 2})
    topics.await_ingest(index)
    for id in "ab":
        topics.publish(id, {"values": ["old"], "version": 1}, partition=1)
    topics.await_ingest(index)
    assert (found(index, ["new"]), found(index, ["old"])) == ({"a"}, set())
    eventually(lambda: counted("joinable_ingest_events_total", index, outcome="stale") == 2)


def test_bad_records_become_dead_letters_and_stop_nothing(topics, broker, index, ingesting):
    other_seed = json.dumps({"signature": Signature.of(["x"], Hashing(seed=1)).to_text()}).encode()
    bad = [(b"a", b"{oops"), (None, b'{"values": [1]}'), (b"\xff", None), (b"b", other_seed)]
    for key, value in bad:
        topics.publish(key, value, [("trace", b"7")])
    topics.publish("good", {"values": ["x"]})
    topics.await_ingest(index)
    letters = topics.read(broker.dead_letters_topic, 0)  # They are there before the offset moves.
    assert found(index, ["x"]) == {"good"}
    assert [(letter.key, letter.value) for letter in letters] == bad
    headers = dict(letters[3].headers)
    assert b"seed=1" in headers.pop("joinable_reason")
    assert int(headers.pop("joinable_timestamp")) > 0
    assert headers == {
        "trace": b"7",
        "joinable_topic": broker.domains_topic.encode(),
        "joinable_topic_id": broker.topic_ids(topics.admin)[broker.domains_topic].encode(),
        "joinable_partition": b"0",
        "joinable_offset": b"3",
        "joinable_error": b"mismatch",
    }


def test_a_dead_letter_too_large_for_its_topic_stops_no_later_one(topics, broker, index, start):
    topics.configure(broker.dead_letters_topic, "max.message.bytes", 2_000)
    topics.publish("large", b"x" * 5_000)
    topics.publish("small", b"x")
    start(IngestWorker(index.store, broker))
    letters = {letter.key: letter for letter in topics.read(broker.dead_letters_topic, 2)}
    assert dict(letters[b"large"].headers)["joinable_omitted_bytes"] == b"5000"
    assert letters[b"small"].value == b"x"


def test_the_worker_waits_while_dead_letters_are_refused(topics, broker, index, ingesting):
    topics.configure(broker.dead_letters_topic, "max.message.bytes", 1)
    topics.publish("bad", b"x")
    topics.publish("good", {"values": ["x"]})
    eventually(lambda: not ingesting.ready.is_set())
    beat = ingesting.last_beat
    eventually(lambda: ingesting.last_beat > beat + 1)
    assert not any(index.store.positions().values())
    topics.configure(broker.dead_letters_topic, "max.message.bytes", 100_000)
    topics.await_ingest(index)
    assert found(index, ["x"]) == {"good"}
    assert len(topics.read(broker.dead_letters_topic, 1)) == 1
    eventually(ingesting.ready.is_set)


def test_a_split_domain_appears_whole_even_across_workers(topics, broker, index):
    *firsts, last = pieces_of({"values": list(range(100))}, "u1")
    topics.publish("a", {"values": ["old"]})
    with running(IngestWorker(index.store, broker)):
        for piece in firsts:
            topics.publish("a", *piece)
        topics.await_ingest(index)
        assert size_of(index, "a") == 1
    with running(IngestWorker(index.store, broker)):
        topics.publish("a", *last)
        topics.await_ingest(index)
        assert size_of(index, "a") == 100
        topics.publish("a", {"values": ["newer"]})
        topics.publish("a", *last)
        topics.await_ingest(index)
    assert found(index, ["newer"]) == {"a"}
    assert topics.read(broker.dead_letters_topic, 0) == []


def test_a_broken_split_domain_is_a_dead_letter(topics, broker, index, ingesting):
    first, _, last = pieces_of({"values": list(range(100))}, "u1")
    for piece in (first, last, *pieces_of({"values": [["nested"]]}, "u2")):
        topics.publish("a", *piece)
    topics.publish("a", b"x", [("joinable_piece", b"0")])
    gap, nested, unnumbered = topics.read(broker.dead_letters_topic, 3)
    assert b"never arrived" in dict(gap.headers)["joinable_reason"]
    assert json.loads(nested.value) == {"values": [["nested"]]}
    assert b"joinable_pieces" in dict(unnumbered.headers)["joinable_reason"]
    assert size_of(index, "a") == 0


def test_a_worker_resumes_from_redis_and_shows_its_offsets_to_kafka(topics, broker, index):
    topics.publish("a", {"values": ["x"]})
    with running(IngestWorker(index.store, broker)):
        topics.await_ingest(index)
    group = broker.group("ingest", index.store.name)
    committed = topics.admin.list_group_offsets({group: None})[group]
    assert committed[TopicPartition(broker.domains_topic, 0)].offset == 1
    topics.admin.delete_groups([group])
    topics.publish("b", {"values": ["x"]})
    with running(IngestWorker(index.store, broker)):
        topics.await_ingest(index)
    assert counted("joinable_ingest_events_total", index, outcome="applied") == 2
    assert counted("joinable_ingest_events_total", index, outcome="stale") == 0


def test_workers_join_and_leave_without_losing_a_write(topics, broker, index, ingesting):
    def publish(numbers):
        for n in numbers:
            topics.publish(f"d{n % 10}", {"op": "add", "values": [n]}, partition=n % 2)

    publish(range(50))
    with running(IngestWorker(index.store, broker)):
        publish(range(50, 100))
    publish(range(100, 150))
    topics.await_ingest(index)
    assert [size_of(index, f"d{n}") for n in range(10)] == [15] * 10
    assert index.check().problems == []


def test_a_topic_made_anew_is_read_from_its_start(topics, broker, index, ingesting):
    for n in range(3):
        topics.publish(f"old{n}", {"values": ["x"]})
    topics.await_ingest(index)
    before = broker.topic_ids(topics.admin)
    topics.admin.delete_topics([broker.domains_topic])
    eventually(lambda: broker.topic_ids(topics.admin) != before)
    for n in range(5):
        topics.publish(f"new{n}", {"values": ["y"]})
    eventually(lambda: len(found(index, ["y"])) == 5)


def test_a_log_that_no_longer_reaches_back_is_reported(topics, broker, index, start, caplog):
    for n in range(5):
        topics.publish(f"d{n}", {"values": ["x"]})
    topics.admin.delete_records({TopicPartition(broker.domains_topic, 0): 3})
    start(IngestWorker(index.store, broker))
    topics.await_ingest(index)
    assert found(index, ["x"]) == {"d3", "d4"}
    assert "3 records are lost" in caplog.text
    assert counted("joinable_ingest_lost_records_total", index) == 3


def test_a_compacted_topic_is_warned_of(topics, broker, index, start, caplog):
    topics.configure(broker.domains_topic, "cleanup.policy", "compact")
    start(IngestWorker(index.store, broker))
    assert "is compacted" in caplog.text


@pytest.fixture
def own_redis(tmp_path):
    with LocalRedis(tmp_path) as server, redis.Redis.from_url(server.url) as control:
        yield server.url, control


def test_an_emptied_redis_catches_up_without_new_traffic(topics, broker, own_redis):
    url, control = own_redis
    with joinable.open(url) as index, running(IngestWorker(index.store, broker)):
        topics.publish("a", {"values": ["x"]})
        topics.await_ingest(index)
        control.flushall()
        eventually(control.dbsize)
        topics.await_ingest(index)
        assert found(index, ["x"]) == {"a"}


def test_a_full_redis_is_waited_for_and_blames_no_record(topics, broker, own_redis):
    url, control = own_redis
    with joinable.open(url) as index, running(IngestWorker(index.store, broker)) as worker:
        control.config_set("maxmemory", 1)
        topics.publish("bad", b"x")
        topics.publish("good", {"values": ["x"]})
        eventually(lambda: not worker.ready.is_set())
        beat = worker.last_beat
        eventually(lambda: worker.last_beat > beat + 1)
        control.config_set("maxmemory", 0)
        topics.await_ingest(index)
        assert found(index, ["x"]) == {"good"}
    assert [letter.key for letter in topics.read(broker.dead_letters_topic, 1)] == [b"bad"]
