"""The servers and workers of the fault run, and the ways to strike each."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import redis
from kafka.errors import KafkaError

from fault_load import OUTAGES, ROW_TOPICS, Wrong
from joinable.local import LocalKafka
from joinable.local.cluster import command, wait_until
from joinable.local.process import free_port
from joinable_index.kafka.broker import Broker
from servers.proxy import LocalProxy
from servers.sentinel import LocalSentinel

ROLES = {
    "an ingest worker": ["ingest-worker"],
    "a query worker": ["query-worker"],
    "a follower": ["follow", *ROW_TOPICS],
    "a monitor": ["monitor", "--grace", "0"],
}
# Ingest workers that go by their own record of their place in the log, and not by Redis's.
# They share it in a file, so that neither an outage nor a rebalance leads them back.
UNGUARDED = """
import json, sys
from joinable.cli import main
from joinable_index.store import Span, Store
record, write = open(sys.argv.pop(1), "a+"), Store.write

def unchecked_write(self, changes, span=None, **more):
    applied = write(self, changes, span and Span(span.log, 0, span.end), **more)
    if span:
        print(json.dumps([span.log, span.end]), file=record, flush=True)
    return applied

def recorded_positions(self):
    with open(record.name) as lines:
        return dict(sorted(json.loads(line) for line in lines if line.endswith("\\n")))

Store.write, Store.positions = unchecked_write, recorded_positions
main()
"""


class Worker:
    def __init__(self, arguments, log):
        self.arguments, self.log, self.lock = arguments, log, threading.Lock()
        self.start()

    @property
    def pid(self):
        return self.process.pid

    def start(self):
        with self.log.open("a") as log:
            self._from = log.tell()
            self.process = subprocess.Popen(self.arguments, stdout=log, stderr=log)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def is_ready(self):
        """A worker may end only at its start, where a server that is away is an error."""
        has_ended, was_ready = self.process.poll() is not None, b"Ready:" in self._output()
        if has_ended and (was_ready or b"Traceback" in self._output()):
            status, output = self.process.returncode, self._output().decode()[-3000:]
            raise Wrong(f"A worker ended by itself, with status {status}:\n{output}")
        if has_ended:
            self.start()
        return was_ready

    def _output(self):
        with self.log.open("rb") as log:
            log.seek(self._from)
            return log.read()


class Targets(ExitStack):
    """Two workers of each role. The first is never killed, so that a leak would show in it."""

    def __init__(self, folder, is_guarded):
        super().__init__()
        self._folder, self._is_guarded = Path(folder), is_guarded
        self._kafka_lock, self._redis_lock = threading.Lock(), threading.Lock()
        self._topics_lock = threading.Lock()

    def start(self):
        self.proxy = self.enter_context(LocalProxy(port := free_port()))
        self.hosts = f"127.0.0.1:{self.proxy.port}"
        advertised = {"advertised.listeners": f"PLAINTEXT://{self.hosts}"}
        self.kafka = LocalKafka(self._folder / "kafka", port=port, properties=advertised)
        self.callback(self.kafka.start().kill)
        self.redis = self.enter_context(LocalSentinel(self._folder))

    def start_workers(self):
        unguarded = ["-c", UNGUARDED, str(self._folder / "positions")]
        launch = ["-m", "joinable"] if self._is_guarded else unguarded
        where = ["--index", self.redis.url, "--kafka", self.hosts]
        self.workers = {
            role: [
                Worker([sys.executable, *launch, *words, *where], self._folder / f"{words[0]}{n}")
                for n in range(2)
            ]
            for role, words in ROLES.items()
        }
        for pair in self.workers.values():
            for worker in pair:
                self.callback(worker.kill)

    def faults(self, index, rng):
        """Each kind, with the lock of what it strikes and whether Redis may lose writes by it."""
        seconds = rng.choice([0.3, 1, 2, 4, 8])  # A group gives a silent member six.
        kinds = {}
        for role, pair in self.workers.items():
            either = rng.choice(pair)
            kinds[f"Kill {role}"] = partial(_restart, pair[1]), pair[1].lock, False
            kinds[f"Pause {role}"] = partial(_pause, either, seconds), either.lock, False
        primary, of_kafka, of_redis = self.redis.primary, self._kafka_lock, self._redis_lock
        return kinds | {
            "Kill the broker": (partial(_restart, self.kafka), of_kafka, False),
            "Pause the broker": (partial(_pause, self.kafka, seconds), of_kafka, False),
            "Cut Kafka's connections": (self.proxy.cut, None, False),
            "Kill Redis": (partial(_restart, primary), of_redis, True),
            "Pause Redis": (partial(_pause, primary, seconds), of_redis, True),
            "Cut Redis's connections": (partial(_cut, primary), None, False),
            "Fail over, losing writes": (self._fail_over, of_redis, True),
            "Add partitions": (self._add_partitions, self._topics_lock, False),
            "Repartition": (partial(_repartition, index, rng.randint(2, 16)), None, False),
        }

    def are_ready(self):
        workers = [one for pair in self.workers.values() for one in pair]
        return sum(worker.is_ready() for worker in workers) == len(workers)

    def is_replicated(self):
        """Sentinel would attach a former primary too, but only after ten seconds or more."""
        primary = self.redis.primary
        [replica] = set(self.redis.nodes) - {primary}
        with suppress(redis.RedisError):
            if (role := command(replica, "ROLE"))[0] == b"master" and not self.redis.is_switching():
                command(replica, "REPLICAOF", "127.0.0.1", primary.port)
            return role[0] == b"slave" and role[3] == b"connected"
        return False

    def partitions(self):
        """How many partitions each topic that workers read has, or None while Kafka is away."""
        broker = Broker(self.hosts)
        topics = [broker.domains_topic, broker.queries_topic, *ROW_TOPICS]
        with suppress(*OUTAGES, KafkaError), broker.admin() as admin:
            described = admin.describe_topics(topics)
            counts = {one["name"]: len(one["partitions"]) for one in described}
            return counts if all(counts.values()) else None
        return None

    def _add_partitions(self):
        """One more for each topic, unless another fault has taken Kafka away."""
        if counts := self.partitions():
            with suppress(*OUTAGES, KafkaError), Broker(self.hosts).admin() as admin:
                admin.create_partitions({topic: count + 1 for topic, count in counts.items()})

    def _fail_over(self):
        wait_until(lambda: self.is_replicated() and self.redis.can_fail_over())
        primary = self.redis.primary
        [replica] = set(self.redis.nodes) - {primary}
        command(replica, "CONFIG", "SET", "masterauth", "wrong")
        command(primary, "CLIENT", "KILL", "TYPE", "replica")
        time.sleep(1.5)
        if not self._is_guarded:
            # A worker records a write before it begins the next, so of many some are recorded.
            wait_until(lambda: len(_written_once(primary) - _written_once(replica)) > 2)
        primary.kill()
        command(replica, "CONFIG", "SET", "masterauth", "")
        wait_until(lambda: self.redis.primary is replica)
        primary.start()


def _written_once(node):
    """The domains whose loss no later write can hide."""
    [entries] = command(node, "KEYS", "*:entries")
    return {id for id in command(node, "HKEYS", entries) if id.startswith(b"once")}


def _restart(target):
    target.kill()
    target.start()


def _pause(target, seconds):
    os.kill(pid := target.pid, signal.SIGSTOP)
    time.sleep(seconds)
    os.kill(pid, signal.SIGCONT)


def _cut(node):
    with suppress(redis.RedisError):
        command(node, "CLIENT", "KILL", "TYPE", "normal")


def _repartition(index, partitions):
    with suppress(*OUTAGES):
        index.repartition(partitions)
