"""A Redis that is killed, goes back in time, is emptied or is full."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from scene import Reader

import joinable
from oracle import assert_holds
from waiting import eventually


@pytest.fixture
def scene(scene_on_own_redis):
    return scene_on_own_redis


def test_a_redis_restarted_from_an_older_snapshot_catches_up(scene, own_redis, control):
    scene.publish()
    worker = scene.start()
    scene.assert_current()
    scene.publish(600)
    control.save()  # Most likely in the middle of a write.
    scene.publish()
    scene.assert_current()
    with scene.reader.excusing(data_loss=True):
        own_redis.kill()
        own_redis.start()
    scene.assert_current()
    assert worker.poll() is None


def test_an_emptied_redis_is_built_again_without_new_traffic(scene, control):
    scene.publish()
    scene.send(scene.model.upsert("split", 120_000))
    worker = scene.start()
    scene.assert_current()
    with scene.reader.excusing(data_loss=True):
        control.flushall()
    scene.assert_current()
    assert "Building it again" in scene.log(worker)
    assert scene.dead_letters() == []


def test_a_redis_that_fills_up_is_waited_for_and_blames_no_record(scene, control):
    scene.publish()
    worker = scene.start()
    scene.assert_current()
    control.config_set("maxmemory", control.info("memory")["used_memory"] + 2**20)
    scene.topics.publish("bad", b"x")
    scene.send(scene.model.upsert("large", 250_000))
    scene.publish()
    scene.await_log(worker, "out of memory")
    scene.reader.await_answer()
    control.config_set("maxmemory", 0)
    scene.assert_current()
    assert [letter.key for letter in scene.dead_letters()] == [b"bad"]


def test_an_embedded_server_killed_during_writes_loses_none(tmp_path, model):
    def server_pid():
        return int((tmp_path / "server.pid").read_text() or 0)

    def kill_at(delays):
        for delay in delays:
            time.sleep(delay)
            os.kill(pid := server_pid(), signal.SIGKILL)
            eventually(lambda killed=pid: server_pid() not in (killed, 0))
            reader.await_answer()

    with (
        joinable.open(tmp_path) as index,
        Reader(index, model).running() as reader,
        ThreadPoolExecutor(1) as pool,
    ):
        killing = pool.submit(kill_at, [model.random.uniform(0.05, 0.3) for _ in range(4)])
        while not killing.done():
            index.write(list(model.writes(40)))
        killing.result()
    with joinable.open(tmp_path) as index:
        assert_holds(index, model.domains)
