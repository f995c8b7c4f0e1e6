"""Running a worker, and using the topics as a program in another language would."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from kafka import TopicPartition
from kafka.admin import ConfigResource
from prometheus_client import REGISTRY

from joinable import Unavailable
from joinable_index.errors import UnknownDomain
from waiting import eventually


@contextmanager
def running(worker):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(worker.run, stop)
        try:
            eventually(lambda: worker.ready.is_set() or outcome.done())
            yield worker
        finally:
            stop.set()
            outcome.result()


def found(index, values):
    """The ids of the domains that hold all these values."""
    return {hit.id for hit in index.search(values, threshold=1, limit=None).hits}


def size_of(index, id):
    try:
        return index.search(id=id, limit=1).query_size
    except UnknownDomain:
        return 0


def counted(metric, index, **labels):
    return REGISTRY.get_sample_value(metric, {"index": index.store.name, **labels}) or 0


class Topics:
    def __init__(self, broker):
        self.broker = broker
        self.admin = broker.admin()
        broker.topic_ids(self.admin)
        self._producer = broker.producer()
        self._consumer = broker.consumer(fetch_max_wait_ms=20)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for client in (self._producer, self._consumer, self.admin):
            client.close()

    def send(self, topic, key, value, headers=(), partition=0, **settings):
        if isinstance(value, dict):
            value = json.dumps(value).encode()
        key = key.encode() if isinstance(key, str) else key
        return self._producer.send(topic, value, key, list(headers), partition, **settings).get(20)

    def publish(self, key, value, headers=(), **settings):
        return self.send(self.broker.domains_topic, key, value, headers, **settings)

    def request(self, value, headers=(), key=None, **settings):
        return self.send(self.broker.queries_topic, key, value, headers, **settings)

    def ends(self, topic):
        numbers = self._producer.partitions_for(topic)
        return self._consumer.end_offsets([TopicPartition(topic, number) for number in numbers])

    def read(self, topic, count):
        """All of a topic, once it has at least `count` records."""
        eventually(lambda: sum(self.ends(topic).values()) >= count)
        ends = self.ends(topic)
        self._consumer.assign(list(ends))
        for partition in ends:
            self._consumer.seek(partition, 0)
        records, deadline = [], time.monotonic() + 20
        while len(records) < sum(ends.values()) and time.monotonic() < deadline:
            records += [record for run in self._consumer.poll(200).values() for record in run]
        return records

    def await_ingest(self, index):
        """Wait until the index holds the whole domains topic."""
        topic = self.broker.domains_topic
        topic_id = eventually(self._topic_ids)[topic]
        ends = {f"{topic_id}:{at.partition}": end for at, end in self.ends(topic).items() if end}
        eventually(lambda: ends.items() <= index.store.positions().items())

    def _topic_ids(self):
        with suppress(Unavailable):  # After a restart, the client may still be backing off.
            return self.broker.topic_ids(self.admin)

    def configure(self, topic, setting, value):
        resource = ConfigResource("topic", topic, {setting: str(value)})
        self.admin.alter_configs([resource])

        def current():
            described = self.admin.describe_configs([ConfigResource("topic", topic)])
            return described["topic"][topic].get(setting, {}).get("value")

        eventually(lambda: current() == str(value))
