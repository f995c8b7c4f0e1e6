"""The domains topic, written by a plain producer and read by ingest workers."""

import json
import random

from kafka import TopicPartition

from joinable_index.sketches.signature import Hashing, Signature
from joinable_ingest.streams import consumer
from joinable_ingest.streams.consumer import IngestWorker
from joinable_ingest.streams.pieces import Piece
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


def test_a_worker_does_not_rest_while_a_backlog_waits(topics, broker, index, start, monkeypatch):
    monkeypatch.setattr(consumer, "_QUICK_PER_SECOND", 0)
    monkeypatch.setattr(consumer, "_GATHERING_SECONDS", 3_600)
    rng = random.Random(0)
    for number in range(300):  # They fill several fetches.
        topics.publish(f"d{number}", {"values": [rng.randbytes(20_000).hex()]})
    start(IngestWorker(index.store, broker))
    eventually(lambda: index.stats().domains == 300)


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


def test_a_waiting_worker_is_alive_but_not_ready(topics, broker, index, ingesting):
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


def test_records_that_the_log_has_lost_are_counted(topics, broker, index, start, caplog):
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


def test_a_remove_takes_values_out_and_one_that_is_refused_is_a_dead_letter(
    opener, broker, topics, client
):
    index = opener(profile="compact", shards=2)
    for id, op, values in [
        ("large", "upsert", range(999)),
        ("small", "upsert", range(9)),
        ("large", "remove", [1]),
        ("small", "remove", [1]),
    ]:
        topics.publish(id, {"op": op, "values": list(values)})
    with running(IngestWorker(index.store, broker)):
        topics.await_ingest(index)
        client.remove("small", [2, 3])
        client.flush()
        topics.await_ingest(index)
    assert (size_of(index, "large"), size_of(index, "small")) == (999, 6)
    [letter] = topics.read(broker.dead_letters_topic, 1)
    assert b"keeps only 256 of its 999" in dict(letter.headers)["joinable_reason"]
