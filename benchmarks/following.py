"""A follower as its table grows, its freshness and its exactness; and topics of generated rows.

python benchmarks/following.py [growth] [freshness] [debezium]
"""

import base64
import json
import random
import subprocess
import sys
import threading
import time
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psycopg
import redis
from kafka import TopicPartition

import joinable
from joinable.local import LocalKafka, LocalRedis
from joinable_index.kafka.broker import Broker
from joinable_index.values.hashing import hashed
from joinable_ingest.streams.rows.state import TableState
from servers.databases import LocalPostgreSQL
from servers.debezium import LocalDebezium

DECIMAL = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
TYPES = {
    "id": {"type": "int64"},
    "token": {"type": "string", "name": "io.debezium.data.Uuid"},
    "customer_id": {"type": "int32"},
    "product_id": {"type": "int32"},
    "quantity": {"type": "int32"},
    "price": {"type": "bytes", **DECIMAL},
    "day": {"type": "int32", "name": "io.debezium.time.Date"},
    "city": {"type": "string"},
    "status": {"type": "string"},
    "note": {"type": "string"},
}
SOURCE = {
    "version": "3.7.1.Final", "connector": "postgresql", "name": "shop", "ts_ms": 1_700_000_000_000,
    "snapshot": "false", "db": "shop", "sequence": '["24023928","24023928"]',
    "ts_us": 1_700_000_000_000_000, "ts_ns": 1_700_000_000_000_000_000, "schema": "public",
    "table": "orders", "txId": 731, "lsn": 24_023_928, "xmin": None,
}  # fmt: skip


def struct(name, fields):
    listed = [{"optional": True, **kind, "field": field} for field, kind in fields.items()]
    return {"type": "struct", "fields": listed, "optional": True, "name": name}


def compact(value):
    return json.dumps(value, separators=(",", ":")).encode()


ROW = struct("shop.public.orders.Value", TYPES)
PARTS = {"before": ROW, "after": ROW, "op": {"type": "string"}, "ts_ms": {"type": "int64"}}
PARTS["source"] = struct("Source", {name: {"type": "string"} for name in SOURCE})
SCHEMA = compact(struct("shop.public.orders.Envelope", PARTS))


def row(id, rng):
    """Three columns are unique, three have many values, and four have few."""
    cells = (
        id, str(uuid.UUID(int=rng.getrandbits(128))), rng.randrange(50_000), rng.randrange(5_000),
        rng.randrange(20), rng.randrange(20_000), 19_000 + rng.randrange(700),
        f"city {rng.randrange(300)}", rng.choice(["new", "paid", "sent"]),
        f"note {rng.getrandbits(48):x}",
    )  # fmt: skip
    return dict(zip(TYPES, cells, strict=True))


def enveloped(cells):
    cells["price"] = base64.b64encode(cells["price"].to_bytes(2)).decode()
    return compact({"before": None, "after": cells, "source": SOURCE, "op": "c", "ts_ms": 1})


FORMS = {
    "plain JSON": compact,
    "Debezium": enveloped,
    "Debezium with schemas": lambda r: b'{"schema":%s,"payload":%s}' % (SCHEMA, enveloped(r)),
}


def wide_row(id, rng):
    return {f"{name}_{n}": cell for n in range(90) for name, cell in row(id, rng).items()}


def filled(broker, form, ids, row=row, seed=1):
    topic, rng = f"t{uuid.uuid4().hex[:8]}", random.Random(seed)
    with broker.admin() as admin:
        admin.create_topics({topic: {"num_partitions": 1, "replication_factor": 1}})
    producer = broker.producer(timeout_seconds=120)
    for count, id in enumerate(ids):
        producer.send(topic, FORMS[form](row(id, rng)), b'{"id":%d}' % id)
        if count % (20_000 if row is not wide_row else 200) == 0:
            producer.flush()
    producer.close()
    return topic


@contextmanager
def follower(broker, url, name, topic):
    place = "--kafka", broker.hosts, "--index", url, "--name", name, "--log-level", "error"
    with subprocess.Popen([sys.executable, "-m", "joinable", "follow", topic, *place]) as process:
        try:
            yield process
        finally:
            process.terminate()


def progress(broker, url, topic, records):
    """The times at which the follower had stored so many records, and the state's bytes a cell."""
    with joinable.open(url, name=topic) as index, follower(broker, url, topic, topic) as process:
        seen = [(0, 0)]
        while seen[-1][0] < records:
            head = TableState(index.store, topic).head
            if (position := head.positions.get("0", 0)) > seen[-1][0]:
                seen.append((position, time.perf_counter()))
            time.sleep(0.03)
        peak = Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]
        print(f"The follower's memory peaked at {int(peak) / 1e3:,.0f} MB.")
    client = redis.Redis.from_url(url)
    size = sum(client.memory_usage(key, 0) for key in client.scan_iter(f"*:rows:{topic}:*"))
    return np.array(seen[1:]).T, size / (len(TYPES) * head.rows)


def bare_rate(broker, topic, records):
    consumer = broker.consumer(max_poll_records=10_000, max_partition_fetch_bytes=4 * 2**20)
    consumer.assign([partition := TopicPartition(topic, 0)])
    count, started = len(consumer.poll(10_000)[partition]), time.perf_counter()
    first = count
    while count < records:
        count += len([json.loads(one.value) for one in consumer.poll(200).get(partition, ())])
    consumer.close()
    return (records - first) / (time.perf_counter() - started)


def growth(broker, url, rows=2_000_000, updates=200_000):
    topic = filled(
        broker, "plain JSON", [*range(rows), *random.Random(4).sample(range(rows), updates)]
    )
    bare = 1e6 / max(bare_rate(broker, topic, 200_000) for _ in range(2))
    (counts, times), cell_bytes = progress(broker, url, topic, rows + updates)
    spans = [
        (50_000, 250_000),
        (900_000, 1_100_000),
        (rows - 200_000, rows),
        (rows, rows + updates),
    ]
    for low, high in spans:
        start, end = np.interp([low, high], counts, times)
        ours, what = 1e6 * (end - start) / (high - low), "Updates" if low >= rows else "Rows"
        print(f"{what} {low:,} to {high:,}: {ours:.0f} µs a row, ratio {bare / ours:.2f}")
    print(f"Bare: {bare:.0f} µs a row. {cell_bytes:.1f} bytes a cell", flush=True)


def freshness(broker, url, rows=100_000, seconds=30):
    """Half of the records are updates. The clock starts before the producer is handed one."""
    topic, rng, sent, delays = (
        filled(broker, "Debezium with schemas", range(rows)),
        random.Random(2),
        [],
        [],
    )
    producer = broker.producer()

    def produce():
        started = time.perf_counter()
        for count in range(1_000 * seconds):
            time.sleep(max(0, started + count / 1_000 - time.perf_counter()))
            cells = row(id := rows + count if count % 2 else rng.randrange(rows), rng)
            if count % 20 == 1:
                sent.append((cells["note"], time.perf_counter()))
            producer.send(topic, FORMS["Debezium with schemas"](cells), b'{"id":%d}' % id)

    with joinable.open(url, name=topic) as index, follower(broker, url, topic, topic):
        while TableState(index.store, topic).head.rows < rows:
            time.sleep(0.2)
        (thread := threading.Thread(target=produce)).start()
        while thread.is_alive() or sent:
            if sent and index.search([sent[0][0]], 1).hits:
                delays.append(time.perf_counter() - sent.pop(0)[1])
            else:
                time.sleep(0.005)
    producer.close()
    p50, p99 = np.percentile(delays, [50, 99])
    print(f"Freshness over {len(delays):,} rows: p50 {p50:.2f} s, p99 {p99:.2f} s", flush=True)


def debezium(broker, url, changes=100_000):
    rng, topic, kills = random.Random(3), "shop.public.t", 0
    with ExitStack() as stack:
        folders = [stack.enter_context(TemporaryDirectory()) for _ in range(2)]
        server = stack.enter_context(LocalPostgreSQL(folders[0]))
        database = stack.enter_context(psycopg.connect(server.url(), autocommit=True))
        database.execute(
            "CREATE TABLE t (id int PRIMARY KEY, n int, city text, price numeric(8, 2), day date)"
        )
        settings = {"database.dbname": "postgres", "topic.creation.default.partitions": 4}
        stack.enter_context(LocalDebezium(folders[1], broker.hosts, server, {"shop": settings}))
        index = stack.enter_context(joinable.open(url, name="exact"))
        followers = [stack.enter_context(follower(broker, url, "exact", topic)) for _ in range(2)]
        live, next_kill = [], time.monotonic() + 6
        for step in range(changes):
            n, chance = rng.choice([None, *rng.choices(range(30_000), k=5)]), rng.random()
            cells = n, f"c{rng.randrange(9_000)}", rng.randrange(9_000), rng.randrange(4_000)
            new = "%s, %s, %s / 100.0, date '2020-01-01' + %s"
            if chance < 0.45 or not live:
                live.append(step)
                database.execute(f"INSERT INTO t VALUES ({step}, {new})", cells)
            elif chance < 0.8:
                changed = f"(n, city, price, day) = ({new})"
                database.execute(
                    f"UPDATE t SET {changed} WHERE id = %s", (*cells, rng.choice(live))
                )
            else:
                database.execute(
                    "DELETE FROM t WHERE id = %s", [live.pop(rng.randrange(len(live)))]
                )
            if time.monotonic() > next_kill:
                followers.pop(0).kill()
                followers.append(stack.enter_context(follower(broker, url, "exact", topic)))
                kills, next_kill = kills + 1, time.monotonic() + rng.uniform(8, 12)
        expected = {
            name: hashed([v for (v,) in database.execute(f"SELECT DISTINCT {name} FROM t")])
            for name in ("id", "n", "city", "price", "day")
        }
        deadline, equal = time.monotonic() + 120, 0
        while equal < len(expected) and time.monotonic() < deadline:
            time.sleep(1)
            found = {name: index.store.domain(f"{topic}#{name}") for name in expected}
            equal = sum(
                bool(one) and np.array_equal(one.signature.hashes, expected[name])
                for name, one in found.items()
            )
        rows = TableState(index.store, topic).head.rows
        print(
            f"{changes:,} changes, {kills} kills: {equal} of {len(expected)} columns equal "
            f"SELECT DISTINCT; {rows:,} rows of {len(live):,}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, freshness, debezium)}
    with (
        TemporaryDirectory() as folder,
        LocalKafka(f"{folder}/kafka") as kafka,
        LocalRedis(f"{folder}/redis") as server,
    ):
        for name in sys.argv[1:] or parts:
            parts[name](Broker(kafka.hosts), server.url)
