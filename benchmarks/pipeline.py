"""A whole pipeline on loopback, each part in a process of its own."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import joinable
from joinable.local import LocalKafka, LocalRedis


@dataclass
class Pipeline:
    kafka: LocalKafka
    redis: LocalRedis
    index: joinable.Index
    stack: ExitStack

    @property
    def hosts(self):
        return self.kafka.hosts

    def start(self, role, *options):
        command = [sys.executable, "-m", "joinable", role, "--index", self.redis.url]
        process = subprocess.Popen(
            [*command, "--kafka", self.hosts, *options],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.terminate)
        return process


@contextmanager
def running_pipeline(folder, roles=("ingest-worker", "query-worker")):
    with ExitStack() as stack:
        kafka = stack.enter_context(LocalKafka(Path(folder, "kafka")))
        redis = stack.enter_context(LocalRedis(Path(folder, "redis")))
        pipeline = Pipeline(kafka, redis, stack.enter_context(joinable.open(redis.url)), stack)
        for role in roles:
            pipeline.start(role)
        yield pipeline
