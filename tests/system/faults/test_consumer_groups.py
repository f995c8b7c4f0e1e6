"""Every kind of group consumer, through an added partition and when it is stuck."""

from collections.abc import Callable
from typing import NamedTuple

import pytest
from kafka.consumer.fetcher import Fetcher
from kafka.coordinator.consumer import ConsumerCoordinator

from joinable_index.kafka.broker import POLL_MS, Broker
from joinable_ingest.streams.consumer import IngestWorker
from joinable_ingest.streams.rows.follower import Follower
from joinable_query.worker.consumer import QueryWorker
from pipeline import found
from serving import served
from waiting import eventually


class Consuming(NamedTuple):
    """A worker, its topic, a record for that topic, and a test of whether the record was taken."""

    worker: object
    topic: str
    record: dict
    is_taken: Callable[[], object]


@pytest.fixture
def broker(kafka, prefix):
    return Broker(kafka.hosts, prefix, partitions=1, options={"metadata_max_age_ms": 500})


@pytest.fixture(params=["ingest worker", "follower", "query worker"])
def consuming(request, index, broker, topics, start):
    def is_stored():
        return found(index, ["x"])

    def is_answered():
        return any(topics.ends(broker.replies_topic).values())

    if request.param == "ingest worker":
        worker = start(IngestWorker(index.store, broker))
        return Consuming(worker, broker.domains_topic, {"values": ["x"]}, is_stored)
    if request.param == "follower":
        topic = f"{broker.prefix}.rows"
        topics.admin.create_topics({topic: {"num_partitions": 1}})
        topics.admin.wait_for_topics([topic])
        worker = start(Follower(index.store, broker, [topic]))
        return Consuming(worker, topic, {"a": "x"}, is_stored)
    worker = start(QueryWorker(index.store, broker))
    return Consuming(worker, broker.queries_topic, {"values": ["x"]}, is_answered)


@pytest.fixture
def slow_joins(monkeypatch):
    """The poll in which a leader assigns the partitions always ends before the join does."""
    join = ConsumerCoordinator._do_join_and_sync_async

    async def slow_join(coordinator):
        assignment = await join(coordinator)
        await coordinator._net.sleep(1.5 * POLL_MS / 1_000)
        return assignment

    monkeypatch.setattr(ConsumerCoordinator, "_do_join_and_sync_async", slow_join)


@pytest.fixture
def failing(index, consuming, monkeypatch):
    """Gives what `/livez` names, with seconds in place of its minutes."""
    monkeypatch.setattr("joinable.web.health.STUCK_SECONDS", 2)
    monkeypatch.setattr("joinable_index.kafka.groups._CHECK_SECONDS", 0.1)
    with served(index, roles={"worker": consuming.worker}) as http:
        yield lambda: http.get("/livez").json()["failing"]


def test_an_added_partition_is_read_although_a_poll_ends_amid_the_join(
    consuming, slow_joins, topics
):
    topics.admin.create_partitions({consuming.topic: 2})
    eventually(lambda: len(topics.ends(consuming.topic)) == 2)
    topics.send(consuming.topic, "key", consuming.record, partition=1)
    eventually(consuming.is_taken)


def test_a_consumer_that_leaves_records_unread_is_not_alive(
    consuming, failing, topics, monkeypatch
):
    with monkeypatch.context() as stuck:
        polls = []
        stuck.setattr(Fetcher, "fetch_records", lambda *_, **__: (polls.append(1) or {}, True))
        eventually(lambda: polls)
        topics.send(consuming.topic, "key", consuming.record)
        eventually(lambda: failing() == ["worker"])
    eventually(consuming.is_taken)
    beat = consuming.worker.last_beat
    eventually(lambda: consuming.worker.last_beat > beat + 1 and not failing())


@pytest.mark.parametrize("consuming", ["ingest worker"], indirect=True)
def test_a_consumer_that_never_ends_its_join_is_not_alive(
    consuming, slow_joins, failing, topics, monkeypatch
):
    monkeypatch.setattr(ConsumerCoordinator, "request_rejoin", lambda coordinator: None)
    topics.admin.create_partitions({consuming.topic: 2})
    eventually(lambda: failing() == ["worker"])
