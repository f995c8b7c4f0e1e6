"""What Kafka adds to writes and searches: python benchmarks/streaming.py LAKE"""

import argparse
import gc
import multiprocessing
import tempfile
import time
from itertools import cycle

from kafka import TopicPartition

import joinable
from joinable_index.kafka.broker import Broker
from lakes import LAKE_HELP, read_lake, some_ids
from pipeline import running_pipeline
from timing import p50, p99, timed

WARMING_REQUESTS = 3_000
WRITES_PER_SECOND, QUERIES_PER_SECOND, STEADY_SECONDS = 50, 50, 20


def ingest(pipeline, client, lake):
    """The worker's clock starts at its first write, so it leaves out joining the group."""
    with joinable.open(pipeline.redis.url, name="direct") as direct:
        took, _ = timed(direct.upsert_many, lake.items())
    pipeline.redis.kill()
    pipeline.redis.start()
    pipeline.index.store.ensure()
    client.upsert_many(lake.items())
    client.flush()
    pipeline.start("ingest-worker")
    while not any(shard.command("EXISTS", "entries") for shard in pipeline.index.store.shards):
        time.sleep(0.005)
    started = time.perf_counter()
    while pipeline.index.stats().domains < len(lake):
        time.sleep(0.2)
    through, direct = len(lake) / (time.perf_counter() - started), 1_000 * len(lake) / took
    print(f"ingest: {through:,.0f} domains/s, direct {direct:,.0f} ({through / direct:.2f} times)")


def reader_of(broker, topic):
    consumer = broker.consumer()
    consumer.assign([TopicPartition(topic, 0)])
    return consumer


def echo(broker):
    consumer, producer = reader_of(broker, broker.queries_topic), broker.producer(ordered=False)
    while True:
        for records in consumer.poll(500).values():
            for record in records:
                producer.send(broker.replies_topic, record.value, partition=0)


def latency(pipeline, client, queries):
    broker = Broker(pipeline.hosts, "echo", partitions=1)
    broker.create_topics()
    echoer = multiprocessing.get_context("spawn").Process(target=echo, args=(broker,))
    echoer.start()
    consumer, producer = reader_of(broker, broker.replies_topic), broker.producer(ordered=False)

    def bare(_):
        producer.send(broker.queries_topic, bytes(200), partition=0)
        while not consumer.poll(500):
            pass

    try:
        for _ in range(WARMING_REQUESTS):
            bare(None)
        ways = (client.search, bare, pipeline.index.search)
        times = [[timed(way, values)[0] for way in ways] for values in 2 * queries]
    finally:
        echoer.kill()
        consumer.close()
        producer.close()
    through, echoed, direct = map(p50, zip(*times[len(queries) :], strict=True))
    print(
        f"query p50: {through:.2f} ms through Kafka, echo {echoed:.2f} + direct {direct:.2f} "
        f"({through / (echoed + direct):.2f} times)"
    )


def at_rate(per_second, action):
    """Milliseconds from when each call was due, so that a slow one also delays those after it."""
    started, waits = time.perf_counter(), []
    for turn in range(per_second * STEADY_SECONDS):
        due = started + turn / per_second
        time.sleep(max(0, due - time.perf_counter()))
        action(turn)
        waits.append(1_000 * (time.perf_counter() - due))
    return waits


def publish_steadily(hosts, columns):
    with joinable.connect(hosts) as client:
        for start in (0, len(columns) // 2):
            at_rate(WRITES_PER_SECOND, lambda n, at=start: client.upsert(*columns[at + n]))


def steady(pipeline, client, lake, queries):
    index, asked, ids = pipeline.index, cycle(queries), cycle(some_ids(lake, 5_000, seed=1))
    count = 2 * WRITES_PER_SECOND * STEADY_SECONDS
    columns = [(f"steady {turn}", lake[next(ids)]) for turn in range(count)]

    def search(_):
        index.search(next(asked))

    def appear(turn):
        client.upsert(f"fresh {turn}", [f"fresh {turn}"])
        while not index.search([f"fresh {turn}"]).hits:
            time.sleep(0.002)

    quiet = at_rate(QUERIES_PER_SECOND, search)
    spawn = multiprocessing.get_context("spawn")
    writer = spawn.Process(target=publish_steadily, args=(pipeline.hosts, columns))
    writer.start()
    while not index.store.domain("steady 0"):
        time.sleep(0.01)
    busy, fresh = at_rate(QUERIES_PER_SECOND, search), at_rate(5, appear)
    writer.join()
    for name, waits in (("quiet", quiet), ("under ingest", busy), ("publish to searchable", fresh)):
        print(f"{name}: p50 {p50(waits):.1f} ms, p99 {p99(waits):.1f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help=LAKE_HELP)
    lake = read_lake(parser.parse_args().lake)
    gc.freeze()  # The collector's sweeps of the lake itself are no cost of a search.
    queries = [lake[id] for id in some_ids(lake, 500)]
    with (
        tempfile.TemporaryDirectory() as folder,
        running_pipeline(folder, roles=()) as pipeline,
        joinable.connect(pipeline.hosts) as client,
    ):
        ingest(pipeline, client, lake)
        pipeline.start("query-worker")
        latency(pipeline, client, queries)
        steady(pipeline, client, lake, queries)


if __name__ == "__main__":
    main()
