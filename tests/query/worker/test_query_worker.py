"""The queries topic, written by a plain producer and answered by a query worker."""

import json

from joinable_index.sketches.signature import Hashing, Signature
from joinable_index.store.changes import now_ms
from joinable_query.worker import consumer
from joinable_query.worker.consumer import QueryWorker
from pipeline import counted, running


def replies(topics, count):
    records = topics.read(topics.broker.replies_topic, count)
    return {record.key.decode(): json.loads(record.value) for record in records}


def test_values_a_signature_and_an_id_are_answered(topics, index, answering):
    index.upsert("a", ["x", "y", 3])
    index.upsert("b", ["x", "y"])
    topics.request({"values": ["X", 3.0], "threshold": 0.4, "limit": None}, key="values")
    topics.request({"signature": Signature.of(["x"], Hashing()).to_text()}, key="signature")
    topics.request({"id": "b", "explain": True}, key="id")
    expected = {
        "values": index.search(["x", 3], 0.4, None).to_dict(),
        "signature": index.search(["x"]).to_dict(),
        "id": index.search(id="b", explain=True).to_dict(),
    }
    assert replies(topics, 3) == expected
    assert all(result["hits"] for result in expected.values())


def test_spring_headers_route_the_reply(topics, broker, index, start):
    mine = f"{broker.prefix}.mine"
    start(QueryWorker(index.store, broker, reply_topics=[mine]))
    correlation = ("kafka_correlationId", b"\x00\xff")
    route = [("kafka_replyTopic", mine.encode()), ("kafka_replyPartition", b"\0\0\0\1")]
    topics.request({"values": ["x"]}, [correlation, *route], key="k")
    (reply,) = topics.read(mine, 1)
    assert (reply.key, reply.partition, reply.headers) == (b"k", 1, [correlation])
    assert json.loads(reply.value)["total"] == 0


def test_a_bad_request_gets_an_error_reply(topics, broker, answering):
    good = {"values": ["x"]}
    cases = {
        "not JSON": ("invalid_input", b"{", []),
        "JSON: Expecting": ("invalid_input", None, []),
        "no values": ("invalid_input", {"values": [None]}, []),
        "exactly one": ("invalid_input", {**good, "id": "a"}, []),
        "threshold": ("invalid_input", {**good, "threshold": 1.5}, []),
        "limit": ("limit_exceeded", {**good, "limit": 10**9}, []),
        "absent": ("unknown_domain", {"id": "absent"}, []),
        "seed": ("mismatch", {"signature": Signature.of(["x"], Hashing(1)).to_text()}, []),
        "may not go": (
            "invalid_input",
            good,
            [("kafka_replyTopic", broker.domains_topic.encode())],
        ),
        "4 bytes": ("invalid_input", good, [("kafka_replyPartition", b"\0\0\0\x09")]),
    }
    for cause, (_, request, headers) in cases.items():
        topics.request(request, headers, key=cause)
    for cause, reply in replies(topics, len(cases)).items():
        assert reply["error"]["code"] == cases[cause][0]
        assert cause in reply["error"]["message"]
    assert topics.read(broker.domains_topic, 0) == []


def test_an_expired_request_is_dropped_and_counted(topics, index, answering):
    request = {"values": ["x"]}
    topics.request(request, [("joinable_deadline", b"%d" % (now_ms() - 1))], key="late")
    topics.request(request, key="old", timestamp_ms=now_ms() - 2 * consumer.LIFETIME_MS)
    topics.request(request, key="fresh")
    assert list(replies(topics, 1)) == ["fresh"]
    assert counted("joinable_queries_total", index, outcome="expired") == 2


def test_a_reply_too_large_becomes_an_error_and_stops_no_later_one(
    topics, broker, index, answering, monkeypatch
):
    index.upsert_many((f"d{n}", ["x"]) for n in range(200))
    topics.configure(broker.replies_topic, "max.message.bytes", 2_000)
    monkeypatch.setattr(consumer, "EXCHANGE_BYTES", 15_000)
    for key, limit in (("for joinable", None), ("for the topic", 100), ("small", 1)):
        topics.request({"values": ["x"], "limit": limit}, key=key)
    answers = replies(topics, 3)
    assert "limit is 15,000" in answers["for joinable"]["error"]["message"]
    assert "takes fewer" in answers["for the topic"]["error"]["message"]
    assert answers["small"]["total"] == 200


def test_a_worker_that_is_ready_has_its_partitions(topics, broker, index):
    for number in range(1, 6):
        with running(QueryWorker(index.store, broker)):
            topics.request({"values": ["x"]}, key=str(number))
            assert len(replies(topics, number)) == number
    assert len(topics.read(broker.replies_topic, 5)) == 5  # A clean stop answers nothing twice.
