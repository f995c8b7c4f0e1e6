"""Ingest workers that are killed, frozen, added and taken away."""

import random
import signal
import time

from waiting import eventually

HUGE = 300_000  # Values, which take several records.


def freeze_in_a_write(scene, worker):
    """Stop a worker after it has begun a write, and before its commit."""
    store = scene.index.store

    def progress():
        begun = [shard.command("HGET", "state", "serials") for shard in store.shards]
        return begun, store.positions()

    def caught():
        before = progress()
        worker.send_signal(signal.SIGCONT)
        time.sleep(0.002)
        worker.send_signal(signal.SIGSTOP)
        time.sleep(0.002)
        begun, positions = progress()
        return begun != before[0] and positions == before[1]

    scene.await_log(worker, "Ready")
    deadline = time.monotonic() + 120
    while not caught():
        assert time.monotonic() < deadline
        if random.random() < 0.02:
            scene.publish(200)


def test_workers_killed_at_random_points_lose_and_repeat_nothing(scene):
    for _ in range(3):
        scene.publish(1_200)
        before = scene.index.store.positions()
        worker = scene.start()
        eventually(lambda at=before: scene.index.store.positions() != at)
        time.sleep(scene.model.random.uniform(0, 0.1))
        worker.kill()
    scene.publish()
    scene.start()
    scene.assert_current()
    assert scene.dead_letters() == []


def test_a_worker_killed_inside_a_huge_domain_leaves_it_whole(scene_on_own_redis, control):
    scene = scene_on_own_redis
    worker = scene.start()
    scene.send(scene.model.upsert("huge", HUGE - 1, "old"))
    scene.assert_current()
    scene.send(scene.model.upsert("huge", HUGE))
    deadline = time.monotonic() + 60
    while len(control.keys("*:segment:*")) == 1 and time.monotonic() < deadline:
        pass
    worker.kill()
    control.client_kill_filter(_type="normal")  # Or the socket's buffer would finish the write.
    scene.reader.await_answer()
    scene.start()
    scene.assert_current()
    assert scene.dead_letters() == []


def test_a_frozen_worker_that_wakes_after_its_partitions_moved_on_changes_nothing(scene):
    scene.publish(1_500)
    sleeper = scene.start()
    freeze_in_a_write(scene, sleeper)
    heir = scene.start()
    scene.publish(200)
    scene.assert_current()
    sleeper.send_signal(signal.SIGCONT)
    heir.terminate()
    assert heir.wait() == 0
    scene.publish(5)  # Too few to cover up what the sleeper might write over the rest.
    scene.assert_current()
    assert sleeper.poll() is None


def test_workers_join_and_leave_while_writes_go_on(scene):
    def publish_until(condition):
        eventually(lambda: scene.publish(10) or condition())

    first = scene.start()
    publish_until(lambda: "Ready" in scene.log(first))
    second = scene.start()
    publish_until(lambda: "Ready" in scene.log(second))
    first.terminate()
    publish_until(lambda: first.poll() is not None)
    scene.publish()
    scene.assert_current()
    assert first.returncode == 0
