import re
import shlex
import signal
import socket

import pytest

from waiting import eventually

ISLANDS = ("search", "bakery/orders.csv", "--column", "island", "--json")


@pytest.fixture
def topics(kafka, prefix):
    return ("--kafka", kafka.hosts, "--prefix", prefix)


def test_what_is_published_is_answered_alike_through_kafka_and_the_index(
    cli, python, on_redis, topics
):
    service = python("-m", "joinable", "serve", *topics)
    service.wait_for("Ready")
    publisher = python("-m", "joinable", "publish", ".", *topics)
    publisher.wait_for("Published 22 columns of 6 tables")
    assert publisher.process.wait(30) == 0
    eventually(lambda: cli("stats", "--json").json["domains"] == 22)

    searcher = python("-m", "joinable", *ISLANDS, *topics)
    assert searcher.process.wait(60) == 0
    assert searcher.output == cli(*ISLANDS).out
    assert "absent" in cli("search", "--id", "absent", *topics).error

    assert cli("delete", "harbour/ferries.csv#calls at", *topics).status == 0
    eventually(lambda: len(cli(*ISLANDS).scores) == 2)
    assert service.stop() == 0
    assert service.output.endswith("Stopped.\n")


def test_workers_in_separate_processes_share_a_folder(cli, python, topics, monkeypatch):
    monkeypatch.setenv("JOINABLE_KAFKA", topics[1])
    monkeypatch.setenv("JOINABLE_PREFIX", topics[3])
    workers = [python("-m", "joinable", role) for role in ("ingest-worker", "query-worker")]
    for worker in workers:
        worker.wait_for("Ready")
    cli("publish", ".")
    eventually(lambda: len(cli(*ISLANDS).scores) == 3)
    assert [worker.stop(signal.SIGINT) for worker in workers] == [0, 0]
    # No worker is left to answer, so this shows that the flag outranks JOINABLE_KAFKA.
    assert len(cli(*ISLANDS, "--index", ".joinable", "--timeout", 1).scores) == 3


def test_an_unreachable_broker_is_named(cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        hosts = f"127.0.0.1:{unused.getsockname()[1]}"
        assert hosts in cli("publish", ".", "--kafka", hosts, "--timeout", 1).error


def test_local_runs_the_pipeline_and_its_suggestions_work(cli, python):
    local = python("-m", "joinable", "local")
    local.wait_for("Ctrl-C")
    search, *_, stats = map(shlex.split, re.findall(r"^  joinable (.*)", local.output, re.M))
    assert "harbour/lighthouses.csv" in cli(*search).out
    assert "22 columns" in cli(*stats).out
    assert local.stop() == 0
    host, port = search[-1].split(":")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((host, int(port)))
