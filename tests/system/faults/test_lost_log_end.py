"""A broker that comes back without its last records, and gives their offsets to new ones."""

import os
from contextlib import ExitStack

import joinable
from followed import hashes, held
from joinable.local import LocalKafka
from joinable_index.kafka.broker import Broker
from joinable_index.store import Span
from joinable_index.store.changes import Change, Origin, now_ms
from joinable_ingest.streams.consumer import IngestWorker
from joinable_ingest.streams.rows.follower import Follower
from pipeline import Topics, counted, found, running
from waiting import eventually

ROWS = "rows"


def send(topics, *writes):
    """Each key gets one value, as a domain and as a row."""
    for key, value in writes:
        topics.publish(key, {"values": [value]})
        topics.send(ROWS, key, {"cell": value})


def holds(index, values):
    domains = {key: index.store.domain(key) for key in values}
    return held(index, ROWS) == hashes({"cell": values.values()}) and all(
        domain and domain.signature.hashes.tolist() == index.sign([values[key]]).hashes.tolist()
        for key, domain in domains.items()
    )


def workers(index, broker):
    with ExitStack() as stack:
        stack.enter_context(running(IngestWorker(index.store, broker)))
        stack.enter_context(running(Follower(index.store, broker, [ROWS])))
        return stack.pop_all()


def test_new_records_at_lost_offsets_are_stored_and_nothing_older_returns(
    redis_url, name, tmp_path
):
    with ExitStack() as stack:
        kafka = stack.enter_context(LocalKafka(tmp_path))
        broker = Broker(kafka.hosts, partitions=1)
        # Workers run throughout, or start while the log is shorter than it was, or longer.
        indexes = steady, early, late = [
            stack.enter_context(joinable.open(redis_url, name=f"{name}-{n}", shards=2))
            for n in range(3)
        ]
        with Topics(broker) as topics:
            topics.admin.create_topics({ROWS: {"num_partitions": 1}})
            send(topics, ("a", "a1"), ("b", "b1"))
            logs = [tmp_path / f"data/{t}-0/{0:020}.log" for t in (broker.domains_topic, ROWS)]
            sizes = [log.stat().st_size for log in logs]
            send(topics, ("a", "a2"), ("c", "c2"), ("b", "b2"))
        values = {"a": "a2", "b": "b2", "c": "c2"}
        stack.enter_context(workers(steady, broker))
        with workers(early, broker), workers(late, broker):
            eventually(lambda: all(holds(index, values) for index in indexes))

        lost_ms = now_ms()
        kafka.kill()
        for log, size in zip(logs, sizes, strict=True):
            os.truncate(log, size)
        kafka.start()

        topics = stack.enter_context(Topics(broker))
        send(topics, ("b", "b3"))
        values["b"] = "b3"
        stack.enter_context(workers(early, broker))
        eventually(lambda: holds(steady, values) and holds(early, values))
        send(topics, *(more := {f"d{n}": f"d{n}" for n in range(4)}).items())
        values |= more
        stack.enter_context(workers(late, broker))
        eventually(lambda: all(holds(index, values) for index in indexes))
        for index in indexes:
            assert counted("joinable_ingest_lost_records_total", index) == 2 * 3

        # A worker that was frozen throughout wakes, with a sixth lost record in hand.
        [first] = (log for log in late.store.positions() if log.endswith(":0"))
        stale = Change("b", "upsert", late.sign(["b1"]), origin=Origin(lost_ms, first, 5))
        assert late.store.write([stale], Span(first, 5, 6)) == [False]

        # A shard that loses its positions reads both generations again, each under its own name.
        positions = steady.store.positions()
        logged = {log: at for log, at in positions.items() if not log.startswith("rows:")}
        steady.store.shards[1].command("HDEL", "positions", *logged)
        eventually(lambda: sorted(map(steady.store.positions().get, logged)) == [2, 7])
        assert holds(steady, values)
        assert not found(steady, ["a1"]) | found(steady, ["b1"])
