"""A primary is replaced by a replica that lacks its last writes, or comes back slowly."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import redis
from scene import Scene

import joinable
from joinable.local import LocalCluster, LocalRedis
from joinable.local.cluster import command
from joinable_index.store.sentinel import Sentinels
from pipeline import found
from servers.proxy import LocalProxy
from servers.sentinel import LocalSentinel
from waiting import eventually


def starve_replica(primary, replica):
    """Let the replica catch up, and then hear no more."""
    command(primary, "PUBLISH", "any", "thing")
    offset = command(primary, "ROLE")[1]
    eventually(lambda: command(replica, "ROLE")[4] >= offset)
    command(replica, "CONFIG", "SET", "masterauth", "wrong")
    command(primary, "CLIENT", "KILL", "TYPE", "replica")


def lose_writes(scene, primary, replica):
    scene.publish()
    worker = scene.start()
    scene.assert_current()
    starve_replica(primary, replica)
    scene.publish()
    scene.assert_current()
    return worker


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "hung"])
def test_writes_lost_in_a_sentinel_failover_come_back(broker, tmp_path, model, blow):
    with (
        LocalSentinel(tmp_path) as servers,
        joinable.open(servers.url) as index,
        Scene(index, servers.url, broker, tmp_path, model) as scene,
    ):
        primary, replica = servers.nodes
        worker = lose_writes(scene, primary, replica)
        with scene.reader.excusing(data_loss=True):
            os.kill(pid := primary.pid, blow)
            eventually(lambda: servers.primary is replica)
            if blow == signal.SIGSTOP:
                os.kill(pid, signal.SIGCONT)  # It takes itself for the primary still.
            scene.await_log(worker, "Redis has lost writes")
            scene.publish()
            scene.topics.await_ingest(index)
        scene.assert_current()
        assert scene.dead_letters() == []


def test_writes_lost_in_a_cluster_failover_come_back(broker, tmp_path, model):
    with (
        LocalCluster(tmp_path, replicas=1, node_timeout_ms=1_000) as cluster,
        joinable.open(cluster.url) as index,
        Scene(index, cluster.url, broker, tmp_path, model) as scene,
    ):
        primary, replica = cluster.nodes[0], cluster.nodes[3]
        worker = lose_writes(scene, primary, replica)
        with scene.reader.excusing(data_loss=True):
            primary.kill()
            scene.await_log(worker, "Redis has lost writes")
            scene.publish()
            scene.topics.await_ingest(index)
        scene.assert_current()


@pytest.fixture
def pair(own_redis, tmp_path):
    with LocalRedis(tmp_path / "replica") as replica, LocalProxy(own_redis.port) as address:
        command(own_redis, "CONFIG", "SET", "repl-diskless-sync-delay", 0)
        command(replica, "REPLICAOF", "127.0.0.1", own_redis.port)
        eventually(lambda: command(replica, "ROLE")[3] == b"connected")
        yield own_redis, replica, address, f"redis://127.0.0.1:{address.port}"


def test_an_address_that_is_read_only_for_a_while_is_waited_for(pair, broker, tmp_path, model):
    primary, replica, address, url = pair
    with joinable.open(url) as index, Scene(index, url, broker, tmp_path, model) as scene:
        worker = lose_writes(scene, primary, replica)
        with scene.reader.excusing(data_loss=True):
            command(replica, "REPLICAOF", "NO", "ONE")
            command(primary, "REPLICAOF", "127.0.0.1", replica.port)
            scene.publish()
            scene.await_log(worker, "read-only replica")
            address.target_port = replica.port
            scene.topics.await_ingest(index)
        scene.assert_current()
        assert scene.dead_letters() == []


def test_writes_lost_while_the_worker_waits_are_reported_once(pair, broker, tmp_path, model):
    primary, replica, address, url = pair
    with joinable.open(url) as index, Scene(index, url, broker, tmp_path, model) as scene:
        worker = lose_writes(scene, primary, replica)
        with scene.reader.excusing(data_loss=True):
            primary.kill()
            scene.await_log(worker, "Ingest waits")
            command(replica, "REPLICAOF", "NO", "ONE")
            address.target_port = replica.port
            scene.await_log(worker, "Ingest goes on")
            scene.topics.await_ingest(index)
        scene.assert_current()
        assert scene.log(worker).count("Redis has lost writes") == 1


def test_no_reader_serves_its_cache_of_a_lost_history(pair):
    primary, replica, address, url = pair
    with joinable.open(url) as reader, joinable.open(replica.url, create=False) as writer:
        reader.upsert("kept", ["a"])
        starve_replica(primary, replica)
        reader.upsert("lost", ["a", "b"])
        assert found(reader, ["a"]) == {"kept", "lost"}
        command(replica, "REPLICAOF", "NO", "ONE")
        writer.upsert("new", ["a", "c"])  # Each history has now had as many writes as the other.
        address.target_port = replica.port
        address.cut()
        assert found(reader, ["a"]) == {"kept", "new"}
        assert found(reader, ["b"]) == set()


def test_a_server_that_is_loading_is_waited_for(tmp_path, cli):
    slowly = ["--key-load-delay", "1000", "--loading-process-events-interval-bytes", "1024"]
    with LocalRedis(tmp_path / "redis", arguments=slowly) as server, ThreadPoolExecutor() as pool:
        with joinable.open(server.url) as index:
            index.upsert("a", [1, 2])
        command(server, "MSET", *(word for n in range(2_000) for word in (n, os.urandom(99))))
        command(server, "SAVE")
        server.kill()
        starting = pool.submit(server.start)
        eventually(lambda: "still loading" in cli("doctor", "--index", server.url).out)
        with joinable.open(server.url) as index:
            assert found(index, [1]) == {"a"}
        starting.result()


def test_a_sentinel_url_that_is_wrong_says_how(tmp_path):
    with LocalSentinel(tmp_path) as servers:
        with pytest.raises(joinable.InvalidInput, match="is a Sentinel"):
            joinable.open(servers.url.replace("+sentinel", "").removesuffix("/joinable"))
        with pytest.raises(joinable.Unavailable, match="No such master"):
            joinable.open(f"{servers.url}-other")
        with pytest.raises(joinable.InvalidInput, match="option 'timeout'"):
            joinable.open(f"{servers.url}?timeout=5")
        with joinable.open(f"{servers.url}?db=1") as index:
            index.upsert("a", [1])
        assert "db1" in redis.Redis.from_url(servers.primary.url).info("keyspace")


@pytest.mark.parametrize("option", ["ssl_cert_reqs=none", "timeout=5", "decode_responses=True"])
def test_an_option_that_cannot_work_is_named(option):
    with pytest.raises(joinable.InvalidInput, match=option.partition("=")[0]):
        joinable.open(f"redis://127.0.0.1:1?{option}")


def test_a_promoted_primary_is_used_before_every_replica_has_followed_it(tmp_path):
    with LocalSentinel(tmp_path) as servers:
        old, new = servers.nodes
        deaf = "--rename-command", "SLAVEOF", "", "--rename-command", "REPLICAOF", ""
        following = "--replicaof", "127.0.0.1", str(old.port), "--replica-priority", "0"
        servers.enter_context(LocalRedis(tmp_path / "deaf", arguments=[*following, *deaf]))

        def sentinel(*words):
            return command(servers.sentinel, "SENTINEL", words[0], "joinable", *words[1:])

        sentinel("SET", "failover-timeout", 60_000, "down-after-milliseconds", 60_000)
        eventually(lambda: sum(one.count(b"ok") for one in sentinel("replicas")) == 2, 60)
        sentinel("FAILOVER")
        eventually(lambda: servers.primary is new, 60)
        with closing(Sentinels(servers.url)) as asked:
            url = asked.primary_url()
        # Sentinel's own view is still of the old one, and stays so for ten seconds.
        assert str(old.port).encode() in sentinel("master") and f":{new.port}/" in url
