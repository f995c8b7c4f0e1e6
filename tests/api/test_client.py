"""`connect`, against `open` on the same input."""

import datetime as dt
import random
import socket
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest

import joinable
from joinable.api.client import connect
from joinable_index.errors import (
    InvalidInput,
    JoinableError,
    LimitExceeded,
    Mismatch,
    Unavailable,
    UnknownDomain,
)
from joinable_index.sketches.signature import Hashing, Signature
from joinable_ingest.streams.consumer import IngestWorker
from joinable_query.worker.consumer import QueryWorker
from pipeline import found, running, size_of

TYPED = ["Oslo", "OSLO", dt.date(2024, 2, 29), Decimal("1.50"), np.int64(7), float("nan"), 10**30]


def write_randomly(target):
    rng = random.Random(3)
    target.upsert("typed", TYPED, table="T", column="c")
    target.upsert("narrow", np.array([0.1, 7], np.float32), version=np.int64(1), ttl=3_600)
    for _ in range(200):
        id, values = f"t{rng.randrange(5)}#{rng.randrange(8)}", rng.sample(range(400), 150)
        version = rng.choice([None, rng.randrange(50)])
        if (verb := rng.choice(["upsert", "upsert", "add", "delete"])) == "delete":
            target.delete(id, version=version)
        else:
            getattr(target, verb)(id, values[: rng.randrange(1, 150)], version=version)
    target.flush()


@pytest.mark.parametrize("settings", [{}, {"keep_case": True, "seed": 5}, {"profile": "classic"}])
def test_kafka_gives_the_same_answers_as_open(redis_url, name, broker, topics, client, settings):
    searches = [
        {"values": TYPED, "threshold": 0},
        {"values": ["oslo", 0.1, "7"], "threshold": 0.3, "exclude_ids": ["narrow"]},
        {"values": range(100), "threshold": 0.2, "limit": None},
        {"values": range(300), "threshold": 0, "limit": 3, "tables": ["t1", "t2"]},
        {"id": "typed", "threshold": 0.1},
    ]
    with (
        joinable.open(redis_url, name=f"{name}-direct", **settings) as direct,
        joinable.open(redis_url, name=name, **settings) as index,
        running(IngestWorker(index.store, broker)),
        running(QueryWorker(index.store, broker)),
    ):
        write_randomly(direct)
        write_randomly(client)
        topics.await_ingest(index)
        assert client.search(iter(TYPED)) == direct.search(TYPED)
        for search in searches:
            assert client.search(**search) == direct.search(**search)
        assert client.search(TYPED, explain=True) == index.search(TYPED, explain=True)
        assert client.search(TYPED).hits[0].id == "typed"


def test_bad_input_is_refused_as_open_refuses_it(client, index, broker, topics):
    for misuse in (
        lambda target: target.upsert("", ["x"]),
        lambda target: target.upsert("a" * 3_000, ["x"]),
        lambda target: target.upsert("a", [None, " "]),
        lambda target: target.upsert("a", "text"),
        lambda target: target.upsert("a", [["x"]]),
        lambda target: target.upsert("a", ["x"], version=-1),
        lambda target: target.add("a", ["x"], ttl=0),
        lambda target: target.add("a", ["x"], table=""),
        lambda target: target.delete(7),
        lambda target: target.search([]),
        lambda target: target.search(["x"], threshold=2),
    ):
        with pytest.raises(JoinableError) as direct:
            misuse(index)
        with pytest.raises(direct.type) as remote:
            misuse(client)
        assert str(remote.value) == str(direct.value)
    client.flush()
    assert topics.read(broker.domains_topic, 0) == []


def test_error_replies_are_raised_as_their_classes(client, answering):
    with pytest.raises(UnknownDomain):
        client.search(id="absent")
    with pytest.raises(Mismatch, match="seed"):
        client.search(Signature.of(["x"], Hashing(seed=9)))


def test_concurrent_searches_each_get_their_own_answer(client, index, answering):
    index.upsert_many((f"d{n}", [n]) for n in range(100))
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda n: found(client, [n]), range(100)))
    assert answers == [{f"d{n}"} for n in range(100)]


def test_a_domain_too_large_for_one_record_is_split(client, broker, topics, index, ingesting):
    values = [f"{n:é>100}" for n in range(15_000)]
    client.upsert("huge", values)
    client.flush()
    topics.await_ingest(index)
    assert sum(topics.ends(broker.domains_topic).values()) == 4
    assert size_of(index, "huge") == 15_000
    assert found(index, values) == {"huge"}


def test_a_huge_query_fits_in_one_record(client, broker, topics, index, answering):
    index.upsert("half", range(10_000))
    query = range(200_000)
    assert client.search(query, 0.01) == index.search(query, 0.01)
    topics.configure(broker.queries_topic, "max.message.bytes", 100_000)
    result = client.search(query, 0.01)
    assert result.query_size == 200_000
    assert result.hits[0].score == pytest.approx(0.05, abs=0.03)
    assert sum(topics.ends(broker.queries_topic).values()) == 2


def test_a_near_miss_comes_through_kafka(client, index, answering):
    index.upsert("fips", ["01001", "01003", "06001"])
    result = client.search([1001, 1003, 6001])
    assert result == index.search([1001, 1003, 6001]) and result.near_misses


def test_a_reply_may_be_larger_than_kafkas_default(client, index, answering):
    index.upsert_many((f"{n:02000}", ["x"]) for n in range(700))
    assert len(found(client, ["x"])) == 700


def test_flush_raises_for_a_rejected_write_and_later_ones_go_on(client, broker, topics):
    topics.configure(broker.domains_topic, "max.message.bytes", 1_000)
    client.upsert("large", range(1_000))
    with pytest.raises(LimitExceeded, match="'large'"):
        client.flush()
    client.upsert("small", ["x"])
    client.flush()
    assert [record.key for record in topics.read(broker.domains_topic, 1)] == [b"small"]


def test_closing_flushes_and_ends_the_client(client, broker, topics):
    client.upsert_many((f"d{n}", [n]) for n in range(10_000))
    client.close()
    assert sum(topics.ends(broker.domains_topic).values()) == 10_000
    with pytest.raises(InvalidInput, match="closed"):
        client.search(["x"])


def test_a_search_without_a_worker_says_so(broker):
    with (
        connect(broker.hosts, prefix=broker.prefix, timeout=1) as client,
        pytest.raises(Unavailable, match="No query worker"),
    ):
        client.search(["x"])


def test_an_unreachable_kafka_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        hosts = f"127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(Unavailable, match=hosts):
            connect(hosts, timeout=1)
