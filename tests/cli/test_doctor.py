import pytest

import joinable
from joinable.local import LocalRedis
from joinable.local.cluster import command
from joinable.local.process import free_port
from joinable_index.kafka.broker import Broker
from joinable_ingest.streams.consumer import IngestWorker
from joinable_ingest.streams.rows.follower import Follower
from joinable_ingest.streams.rows.table import followed
from joinable_query.worker.consumer import QueryWorker
from pipeline import Topics, running
from waiting import eventually


@pytest.fixture
def server(tmp_path):
    with LocalRedis(tmp_path / "redis", arguments=["--appendonly", "yes"]) as started:
        yield started


@pytest.fixture
def doctor(cli, server, kafka, prefix):
    return lambda *more: cli(
        "doctor", "--index", server.url, "--kafka", kafka.hosts, "--prefix", prefix, *more
    )


def words(outcome):
    return " ".join(outcome.out.split())


def test_a_sound_set_up_has_nothing_to_mend(doctor, server, kafka, prefix):
    broker = Broker(kafka.hosts, prefix, 1)
    with (
        joinable.open(server.url) as index,
        running(IngestWorker(index.store, broker)),
        running(QueryWorker(index.store, broker)),
    ):
        assert [one for one in doctor("--json").json["findings"] if one["level"] != "ok"] == []


def test_an_index_that_the_workers_do_not_feed_is_noticed(doctor, server, kafka, prefix):
    broker = Broker(kafka.hosts, prefix, 1)
    joinable.open(server.url).close()
    with (
        joinable.open(f"{server.url}/1") as other,
        running(IngestWorker(other.store, broker)),
        joinable.connect(kafka.hosts, prefix=prefix) as client,
    ):
        client.upsert("a", [1])
        eventually(lambda: "they write to another" in words(doctor()))
        assert "they write to another" not in words(doctor("--index", f"{server.url}/1"))


def test_followed_tables_need_a_follower(doctor, server, kafka, prefix):
    broker, names = Broker(kafka.hosts, prefix, 1), [f"{prefix}-{n}" for n in range(3)]
    with broker.admin() as admin:
        admin.create_topics({name: {"num_partitions": 1} for name in names})
    with joinable.open(server.url) as index, running(Follower(index.store, broker, names)):
        eventually(lambda: len(followed(index.store)) == 3)
        assert "Running followers: 1" in words(doctor())
    said = words(doctor())
    assert ("No follower runs" in said, said.count("Compact it instead")) == (True, 1)


def test_it_makes_no_key_topic_or_folder(doctor, cli, server, kafka, prefix, lake):
    assert "There is no topic" in words(doctor())
    assert "There is no index" in words(cli("doctor"))
    with Broker(kafka.hosts).admin() as admin:
        assert [topic for topic in admin.list_topics() if prefix in topic] == []
    assert (command(server, "DBSIZE"), (lake / ".joinable").exists()) == (0, False)


def test_each_fault_is_named_with_its_fix(doctor, server, kafka, prefix):
    command(server, "CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", "1gb")
    command(server, "CONFIG", "SET", "appendonly", "no")
    with Topics(Broker(kafka.hosts, prefix, 1)) as topics:
        topics.configure(f"{prefix}.domains", "retention.ms", 60_000)
        topics.configure(f"{prefix}.domains", "max.message.bytes", 1_000)
        topics.configure(f"{prefix}.queries", "cleanup.policy", "compact")
    outcome = doctor()
    assert outcome.status == 1
    for fix in (
        "Set it to noeviction", "Set appendonly yes", "Set that to -1", "Set max.message.bytes",
        "Set cleanup.policy=delete", "Start one with `joinable ingest-worker`",
    ):  # fmt: skip
        assert fix in words(outcome)


def test_one_server_that_is_away_does_not_hide_the_other(cli, kafka):
    away = f"redis://:s3cret@127.0.0.1:{free_port()}"
    said = words(cli("doctor", "--index", away, "--kafka", kafka.hosts))
    assert ("error: Cannot reach" in said, "ok: Kafka" in said, "s3cret" in said) == (1, 1, 0)
