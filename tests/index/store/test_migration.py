"""From format 1 to segments: resuming, meeting another process, and the old release's workers."""

import io
import json
import os
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import redis
import stored_formats
from test_stored_formats import assert_whole

import joinable
from joinable.local import LocalRedis
from joinable_index.kafka.broker import Broker
from oracle import assert_holds
from pipeline import Topics
from segments import kill_at
from waiting import eventually

RELEASE = "ab82b84"
KEPT = {"state", "entries", "columns", "due", "positions", "segment"}
OPEN = "import joinable\njoinable.open(sys.argv[1], name=sys.argv[2])"
ANSWERS = """
import joinable, json, sys
with joinable.open(sys.argv[1]) as index:
    if sys.argv[2:]:
        index.upsert_many((f"t{n % 7}#c{n}", range(n, n * n)) for n in range(2, 120))
        index.tag("t3", ["tagged"])
    found = [index.search(range(n, 9 * n), 0.4, None) for n in (3, 40, 110, 900)]
    hits = [[(h.id, h.score, h.overlap, h.size) for h in result.hits] for result in found]
    print(json.dumps([list(map(sorted, hits)), index.stats().to_dict()]))
"""


@pytest.fixture
def server(tmp_path):
    with LocalRedis(tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs Python with the code of the release that wrote format 1."""
    command = ["git", "archive", RELEASE, "joinable", "index", "ingest", "query"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True)
    if archive.returncode:
        pytest.skip(f"This copy has no commit {RELEASE}")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    path = os.pathsep.join(str(folder / part) for part in (".", "index", "ingest", "query"))
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": path}, "text": True}


def kinds_of_key(server):
    with redis.Redis.from_url(server.url) as client:
        return {key.decode().partition("}:")[2].partition(":")[0] for key in client.scan_iter()}


@pytest.mark.parametrize(
    ("profile", "stage"),
    [
        ("compact", "after copying 1"),
        ("default", "after begin 1"),
        ("default", "after commit 2"),
        ("default", "before freeing 1"),
        ("compact", "after freeing 1"),
        ("default", "after UNLINK 1"),
    ],
)
def test_a_killed_migration_resumes_and_frees_the_old_keys_only_at_its_end(server, profile, stage):
    stored_formats.load(server.url, profile)
    kill_at(stage, OPEN, server.url, profile)
    assert "UNLINK" in stage or {"signature", "buckets"} <= kinds_of_key(server)
    with joinable.open(server.url, name=profile, create=False) as index:
        assert kinds_of_key(server) - {"merges"} == KEPT
        assert_whole(index, profile)


def test_processes_that_open_at_once_all_get_the_whole_index_and_see_progress(server, caplog):
    stored_formats.load(server.url, "default")

    def count(_):
        with joinable.open(server.url) as index:
            return index.search(["yes"]).total

    with ThreadPoolExecutor(3) as threads:
        assert set(threads.map(count, range(3))) == {len(stored_formats.CROWD)}
    assert "of 1,034 columns" in caplog.text
    with joinable.open(server.url) as index:
        assert_whole(index, "default")


def test_a_damaged_domain_is_named_and_the_rest_come_through(server, caplog):
    stored_formats.load(server.url, "compact")
    with redis.Redis.from_url(server.url) as client:
        client.set(min(client.keys("*:signature:*")), "noise")
    with joinable.open(server.url, name="compact") as index:
        assert index.stats().domains == len(stored_formats.DOMAINS) - 1
    assert "is damaged. Write that domain again." in caplog.text


def test_a_folder_of_the_release_gives_the_answers_that_it_gave(released, tmp_path):
    command = [sys.executable, "-c", ANSWERS, tmp_path / "index"]
    before = subprocess.check_output([*command, "write"], **released)
    hits, stats = json.loads(subprocess.check_output(command))
    assert stats.pop("normalisation") == 1 and "version 1" in stats["warnings"].pop()
    assert [hits, stats] == json.loads(before)


def test_a_running_worker_of_the_release_stops_and_writes_nothing(released, server, kafka, prefix):
    command = [sys.executable, "-m", "joinable", "ingest-worker", "--index", server.url]
    command += ["--kafka", kafka.hosts, "--prefix", prefix]
    with (
        Topics(Broker(kafka.hosts, prefix)) as topics,
        redis.Redis.from_url(server.url) as client,
        subprocess.Popen(command, stderr=subprocess.PIPE, **released) as worker,
    ):
        try:
            topics.publish("early", {"values": [1]})
            eventually(lambda: client.keys("*:positions"), 90)
            with joinable.open(server.url) as index:
                topics.publish("late", {"values": [2]})
                assert worker.wait(60) == 1
                assert "Open it again" in worker.stderr.read()
                assert_holds(index, {"early": [1]})
        finally:
            worker.kill()
        assert kinds_of_key(server) <= KEPT
        assert topics.read(topics.broker.dead_letters_topic, 0) == []
    again = subprocess.run(command, capture_output=True, **released)
    assert (again.returncode, "Upgrade joinable" in again.stderr) == (1, True)
