import shutil
import socket
import sys
from contextlib import closing

import pytest
import redis
from kafka import KafkaAdminClient
from kafka.admin import NewTopic

import joinable
from joinable.local import LocalKafka, LocalRedis
from joinable.local.jars import kafka_jars
from joinable.local.process import free_port
from joinable_index.errors import JoinableError
from processes import python_process, running
from waiting import eventually

OWNER = """
import sys
from joinable.local import LocalRedis
server = LocalRedis(sys.argv[1]).start()
print(server.pid, flush=True)
sys.stdin.read()
"""


def test_redis_starts_again_on_its_port_after_a_kill(tmp_path):
    with LocalRedis(tmp_path, arguments=["--appendonly", "yes"]) as server:
        with redis.Redis.from_url(server.url) as client:
            client.set("city", "Oslo")
            assert client.config_get("bind") == {"bind": "127.0.0.1"}
        server.kill()
        with redis.Redis.from_url(server.url) as client:
            with pytest.raises(redis.ConnectionError):
                client.ping()
            pid = server.start().pid
            assert client.get("city") == b"Oslo"
    assert not running(pid)


@pytest.mark.skipif(not shutil.which("redis-server"), reason="redis-server is not installed")
def test_an_index_works_on_the_systems_own_redis(tmp_path):
    with LocalRedis(tmp_path, binary="redis-server") as server, joinable.open(server.url) as index:
        index.upsert("cities.csv#name", ["Oslo", "Lima", "Bern"])
        assert [hit.id for hit in index.search(["oslo", "lima"]).hits] == ["cities.csv#name"]
        assert not index.check().problems


def test_a_server_does_not_outlive_a_killed_owner(tmp_path):
    with python_process(OWNER, tmp_path) as (_, pid):
        assert running(pid)
    eventually(lambda: not running(pid))


def test_a_server_that_cannot_start_says_why(tmp_path):
    with pytest.raises(JoinableError, match="no-such-setting"):
        LocalRedis(tmp_path, arguments=["--no-such-setting", "1"]).start()
    with pytest.raises(JoinableError, match="no-such-binary"):
        LocalRedis(tmp_path, binary=tmp_path / "no-such-binary").start()


def test_a_later_kafka_on_the_same_folder_has_its_topics(tmp_path):
    folder = tmp_path / "my kafka"
    with (
        LocalKafka(folder) as first,
        closing(KafkaAdminClient(bootstrap_servers=first.hosts)) as admin,
    ):
        admin.create_topics([NewTopic("cities", 1, 1)])
    with (
        LocalKafka(folder) as later,
        closing(KafkaAdminClient(bootstrap_servers=later.hosts)) as admin,
    ):
        assert admin.list_topics() == ["cities"]


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux is known to keep the port aside")
def test_a_free_port_is_kept_for_the_server_that_names_it():
    ports = {free_port() for _ in range(200)}
    assert len(ports) == 200
    for _ in range(1000):
        with socket.create_server(("127.0.0.1", 0)) as other:
            assert other.getsockname()[1] not in ports
    for port in ports:
        socket.create_server(("127.0.0.1", port)).close()


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        with pytest.raises(JoinableError, match=f"port {port}"):
            LocalKafka(tmp_path, port=port).start()


def test_missing_java_or_maven_is_reported_with_the_command_that_installs_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setattr("joinable.local.jars._HOMEBREW_JAVAS", ())
    with pytest.raises(JoinableError, match=r"needs Java 17.*apt-get install"):
        LocalKafka(tmp_path / "kafka").start()
    with pytest.raises(JoinableError, match=r"needs Maven.*apt-get install"):
        kafka_jars()
