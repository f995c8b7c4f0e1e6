"""A Kafka that restarts, and a log that is read again, replaced or cut short."""

import threading
from contextlib import closing

import pytest
from kafka import TopicPartition
from scene import QUERY, Model, Scene

from joinable import Unavailable
from joinable.local import LocalKafka
from joinable.local.process import free_port
from joinable_index.kafka.broker import Broker
from oracle import scores
from waiting import eventually


def test_workers_and_clients_carry_on_after_kafka_is_killed(index, redis_url, tmp_path, model):
    with (
        LocalKafka(tmp_path / "kafka") as kafka,
        Scene(index, redis_url, Broker(kafka.hosts, partitions=2), tmp_path, model) as scene,
    ):
        server = scene.start("serve")
        scene.publish()
        scene.assert_current()
        assert scores(scene.client.search(QUERY)).keys() == model.domains.keys()
        scene.publish(600)
        kafka.kill()
        kafka.start()
        scene.publish()
        scene.assert_current()
        assert scores(scene.client.search(QUERY)).keys() == model.domains.keys()
        assert server.poll() is None


@pytest.mark.parametrize("model", [Model(versioned=True)], ids=["versioned"])
def test_reading_the_whole_topic_again_takes_no_domain_back(scene):
    scene.publish(1_200)
    worker = scene.start()
    scene.assert_current()
    for shard in scene.index.store.shards:
        shard.command("DEL", "positions")
    scene.await_log(worker, "Reading them again")
    scene.assert_current()


def test_a_topic_made_anew_is_read_from_its_start(scene):
    scene.publish()
    worker = scene.start()
    scene.assert_current()
    scene.topics.admin.delete_topics([scene.broker.domains_topic])
    scene.await_log(worker, "made anew")
    scene.publish(200)  # More than before, so that the old positions exist in the new log.
    scene.assert_current()


def test_a_log_that_no_longer_reaches_back_is_reported_and_the_rest_is_read(scene):
    for n in range(3):
        scene.topics.publish(f"lost{n}", {"values": ["x"]})
    scene.topics.admin.delete_records({TopicPartition(scene.broker.domains_topic, 0): 3})
    scene.publish()
    worker = scene.start()
    scene.assert_current()
    eventually(lambda: "ERROR" in scene.log(worker))
    assert "3 records are lost" in scene.log(worker)


def test_a_partition_without_a_known_leader_is_an_outage(topics, broker):
    known, unknown = (TopicPartition(broker.domains_topic, number) for number in (0, 99))
    with closing(broker.consumer()) as consumer:
        assert consumer.end_offsets([known]) == {known: 0}
        with pytest.raises(Unavailable), broker.reaching("find the end"):
            consumer.end_offsets([known, unknown], 3_000)


@pytest.mark.parametrize("kind", ["admin", "consumer", "producer"])
def test_a_client_that_cannot_connect_leaves_no_thread(kind):
    broker = Broker(f"127.0.0.1:{free_port()}", connect_seconds=0.1)
    before = set(threading.enumerate())
    with pytest.raises(Unavailable):
        getattr(broker, kind)()
    eventually(lambda: set(threading.enumerate()) <= before, 5)
