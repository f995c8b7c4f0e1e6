"""Transactions, added partitions, logs that expire, and a cluster that loses a broker."""

import json
from contextlib import ExitStack, closing

from kafka import KafkaProducer, TopicPartition
from scene import QUERY, Scene

import joinable
from joinable.local import LocalKafka
from joinable_index.kafka.broker import Broker
from joinable_ingest.streams.consumer import IngestWorker
from joinable_ingest.streams.rows.follower import Follower
from oracle import assert_holds, scores
from pipeline import Topics, counted, found, running
from waiting import eventually


def test_lag_reaches_zero_past_markers_and_aborted_records(broker, index, prefix):
    rows = f"{prefix}.rows"
    with (
        Topics(broker) as topics,
        running(IngestWorker(index.store, broker)),
        running(Follower(index.store, broker, [f"{prefix}.ro*"])),
        closing(KafkaProducer(bootstrap_servers=broker.hosts, transactional_id=prefix)) as producer,
    ):
        topics.admin.create_topics({rows: {"num_partitions": 1}})
        producer.init_transactions()
        for name, end in [
            ("kept", producer.commit_transaction),
            ("no", producer.abort_transaction),
        ]:
            producer.begin_transaction()
            producer.send(broker.domains_topic, b'{"values":["x"]}', name.encode(), partition=0)
            producer.send(rows, json.dumps({name: "x"}).encode(), name.encode())
            producer.flush()
            end()
        for role, topic in [("ingest", broker.domains_topic), ("follow", rows)]:
            group, partition = broker.group(role, index.store.name), TopicPartition(topic, 0)

            def committed(group=group, partition=partition):
                offsets = topics.admin.list_group_offsets(group)[group]
                return partition in offsets and offsets[partition].offset

            eventually(lambda: committed() == 4)  # Two records and two markers.
        topics.await_ingest(index)
        assert counted("joinable_consumer_lag_records", index, partition="0") == 0
        assert counted("joinable_follow_lag_records", index, topic=rows, partition="0") == 0
        assert found(index, ["x"]) == {"kept", f"{rows}#kept"}


def test_an_id_that_moves_to_an_added_partition_keeps_its_newest_data(scene):
    scene.publish()
    scene.start()
    scene.assert_current()
    scene.topics.admin.create_partitions({scene.broker.domains_topic: 5})
    with joinable.connect(scene.broker.hosts, prefix=scene.broker.prefix) as scene.client:
        scene.publish(200)
    with Topics(scene.broker) as scene.topics:
        assert all(scene.topics.ends(scene.broker.domains_topic).values())
        scene.assert_current()


def test_a_rebuild_keeps_the_newest_data_whichever_partition_is_read_first(broker, index):
    with Topics(broker) as topics:
        for age, partitions in enumerate([{"a": 0, "b": 1}, {"a": 1, "b": 0}]):
            for id, partition in partitions.items():
                topics.publish(
                    id, {"values": [age]}, partition=partition, timestamp_ms=10**12 + age
                )
        with running(IngestWorker(index.store, broker)):
            topics.await_ingest(index)
    assert_holds(index, {"a": {1}, "b": {1}})


def test_a_topic_that_expires_is_warned_of(broker, index, caplog):
    with broker.admin() as admin:
        admin.create_topics({broker.domains_topic: {"num_partitions": 1}})
    with running(IngestWorker(index.store, broker)):
        assert "expires (retention.ms=604800000)" in caplog.text


def test_an_export_and_the_logs_tail_rebuild_an_index(scene, model, redis_url, name, tmp_path, cli):
    def trim():
        topic = scene.broker.domains_topic
        scene.topics.admin.delete_records(scene.topics.ends(topic))

    def doctor(export):
        where = "--kafka", scene.broker.hosts, "--prefix", scene.broker.prefix
        return cli("doctor", *where, "--export", tmp_path / export)

    scene.start()
    for export in ("old", "new"):
        scene.publish(150)
        scene.assert_current()
        scene.index.export(tmp_path / export)
    trim()
    scene.publish(30)
    assert (doctor("old").status, doctor("new").status) == (1, 0)
    assert "The export needs 150 records" in doctor("old").out
    for copy in ("new", "none"):
        with joinable.open(redis_url, name=f"{name}.{copy}") as rebuilt:
            if copy == "new":
                rebuilt.import_(tmp_path / copy)
            with running(IngestWorker(rebuilt.store, scene.broker)):
                scene.topics.await_ingest(rebuilt)
            assert bool(rebuilt.stats().warnings) == (copy == "none")
            if copy == "new":
                assert_holds(rebuilt, model.domains)


def test_one_of_three_brokers_is_killed(index, redis_url, tmp_path, model, cli):
    defaults = {"default.replication.factor": 3, "offsets.topic.replication.factor": 3}
    defaults |= {"min.insync.replicas": 2, "broker.session.timeout.ms": 3_000}
    defaults |= {"broker.heartbeat.interval.ms": 500}
    with ExitStack() as stack:
        servers = []
        for number in range(3):
            first = servers[0] if servers else None
            servers.append(LocalKafka(tmp_path / str(number), properties=defaults, joining=first))
            stack.callback(servers[-1].start().kill)
        broker = Broker(",".join(server.hosts for server in servers), partitions=3)
        scene = stack.enter_context(Scene(index, redis_url, broker, tmp_path, model))
        for topic in scene.topics.admin.describe_topics(broker.own_topics):
            assert {len(one["replica_nodes"]) for one in topic["partitions"]} == {3}
        scene.start("serve")
        scene.publish()
        scene.assert_current()
        scene.client.write(model.writes(300))
        servers[2].kill()
        scene.publish()
        scene.assert_current()
        assert scores(scene.client.search(QUERY)).keys() == model.domains.keys()
        assert "has 2 of 3 replicas in sync" in cli("doctor", "--kafka", broker.hosts).out


def test_a_new_topic_is_awaited_where_a_broker_does_not_know_it_yet(kafka, prefix, monkeypatch):
    broker, late_answers = Broker(kafka.hosts, prefix=prefix), iter(range(3))
    with broker.admin() as admin:
        wait, describe = admin.wait_for_topics, admin.describe_topics

        def lagging(topics):
            return describe(topics) if next(late_answers, None) is None else []

        def wait_and_then_lag(topics):
            wait(topics)
            monkeypatch.setattr(admin, "describe_topics", lagging)

        monkeypatch.setattr(admin, "wait_for_topics", wait_and_then_lag)
        assert broker.topic_ids(admin).keys() == set(broker.own_topics)
    assert next(late_answers, None) is None
