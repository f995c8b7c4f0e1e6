"""The Kafka records of a client and its workers, which every later release must take and answer.

Run as a program, with `tests/support` on the path, this makes those of the current format.
"""

import gzip
import json
import tempfile
from pathlib import Path

import joinable
from joinable.local import LocalKafka
from joinable_index.definition import FORMAT_VERSION
from joinable_index.kafka.broker import Broker
from joinable_ingest.streams.consumer import IngestWorker
from joinable_query.worker.consumer import QueryWorker
from pipeline import Topics, running
from shop import save_csv, shop


def file_of(version):
    return Path(__file__).parent / f"format-{version}" / "messages.json.gz"


def load(version):
    """By topic, each record's key, value and headers."""

    def raw(text):
        return None if text is None else text.encode("latin-1")

    return {
        topic: [(raw(k), raw(v), [(name, raw(h)) for name, h in headers]) for k, v, headers in own]
        for topic, own in json.loads(gzip.decompress(file_of(version).read_bytes())).items()
    }


def converse(client, folder):
    client.publish(folder, root=folder)
    client.upsert("ports", ["Oslo", "Bergen", "Bodø"], version=7)
    client.add("ports", ["Tromsø"])
    client.remove("ports", ["Bergen"])
    client.upsert("gone", ["Oslo"])
    client.delete("gone")
    client.flush()
    yield
    client.search(["oslo", "bergen", "tromsø"])
    client.search(id="orders.csv#customer_id", threshold=0.9)
    client.search_table({"city": ["Oslo", "Bodø"]})
    client.relationships()
    client.join_path("orders.csv", "customers.csv")
    client.stats()


def make(scratch):
    def text(data):
        return None if data is None else data.decode("latin-1")

    with LocalKafka(scratch / "kafka") as kafka, joinable.open(scratch / "index") as index:
        broker = Broker(kafka.hosts, partitions=1)
        with (
            Topics(broker) as topics,
            running(IngestWorker(index.store, broker)),
            running(QueryWorker(index.store, broker)),
            joinable.connect(kafka.hosts) as client,
        ):
            for _ in converse(client, save_csv(scratch / "shop", shop())):
                topics.await_ingest(index)
            found = {
                name: [
                    (text(one.key), text(one.value), [(n, text(h)) for n, h in one.headers])
                    for one in topics.read(getattr(broker, f"{name}_topic"), 1)
                ]
                for name in ("domains", "queries", "replies")
            }
    file_of(FORMAT_VERSION).write_bytes(gzip.compress(json.dumps(found).encode(), mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        make(Path(folder))
