"""PostgreSQL, Debezium, Kafka and a follower, without Docker. `make follow-demo` runs this."""

import json
import subprocess
import sys
import textwrap
import time
from contextlib import ExitStack, closing
from tempfile import TemporaryDirectory

import psycopg
from kafka import KafkaConsumer

import joinable
from joinable.local import LocalKafka, LocalRedis
from servers.databases import LocalPostgreSQL
from servers.debezium import LocalDebezium

SHOP = """
    CREATE TABLE customers (id int PRIMARY KEY, city text);
    CREATE TABLE orders (id int PRIMARY KEY, customer_id int, total numeric(8, 2));
    INSERT INTO customers VALUES (101, 'Oslo'), (102, 'Lima'), (103, 'Oslo'), (104, 'Cairo');
    INSERT INTO orders VALUES (1, 101, 12.50), (2, 103, 8), (3, 102, 30), (4, 104, 4.25)
"""
CONNECTOR = {"database.dbname": "postgres", "topic.creation.default.cleanup.policy": "compact"}
EVENTS = "joinable.relationships"
CITIES = ["Oslo", "Lima", "Cairo", "Hanoi"]
CHANGES = [
    "INSERT INTO customers VALUES (105, 'Hanoi')",
    "UPDATE customers SET city = 'Quito' WHERE id = 102",
    "CREATE TABLE refunds (id int PRIMARY KEY, customer_id int);"
    " INSERT INTO refunds VALUES (1, 103), (2, 105), (3, 103)",
]
BREAK = "DELETE FROM customers WHERE id = 104"


def answers(index):
    hits = [f"{hit.id} has {hit.score:.0%} of the cities" for hit in index.search(CITIES, 0.1).hits]
    return hits + [f"{link.ends}, {link.coverage:.0%} found" for link in index.relationships()]


def show_when(index, is_new):
    started = time.monotonic()
    while not is_new(now := answers(index)):
        if time.monotonic() - started > 90:
            sys.exit("The answers did not change.")
        time.sleep(0.02)
    print(f"  after {time.monotonic() - started:.1f} s:", *now, sep="\n    ", flush=True)
    return now


def show_break(hosts):
    """Read the events as any consumer would, until one says that a link is broken."""
    started, settings = (
        time.monotonic(),
        {"auto_offset_reset": "earliest", "consumer_timeout_ms": 90_000},
    )
    with closing(KafkaConsumer(EVENTS, bootstrap_servers=hosts, **settings)) as events:
        for event in (json.loads(record.value) for record in events):
            if event["event"] == "broken":
                print(f"  after {time.monotonic() - started:.1f} s, on {EVENTS}:")
                return print(textwrap.indent(json.dumps(event, indent=2), "    "), flush=True)
    sys.exit("No link was reported as broken.")


with ExitStack() as stack:

    def start(kind, *settings):
        return stack.enter_context(kind(stack.enter_context(TemporaryDirectory()), *settings))

    print("Starting PostgreSQL, Kafka, Redis and Debezium ...", flush=True)
    postgresql, kafka, redis = start(LocalPostgreSQL), start(LocalKafka), start(LocalRedis)
    database = stack.enter_context(psycopg.connect(postgresql.url(), autocommit=True))
    database.execute(SHOP)
    print(f"{SHOP}\nWe ask how the tables join, and which column has {', '.join(CITIES)}.\n")
    start(LocalDebezium, kafka.hosts, postgresql, {"shop": CONNECTOR})
    index = stack.enter_context(joinable.open(redis.url))
    for role in (["follow", "shop.*"], ["monitor", "--grace", "1"]):
        command = ["joinable", *role, "--kafka", kafka.hosts, "--index", redis.url]
        print("$", *command, flush=True)
        worker = subprocess.Popen([sys.executable, "-m", *command, "--log-level", "error"])
        stack.enter_context(worker)
        stack.callback(worker.terminate)
    shown = show_when(index, lambda now: len(now) > 1)
    for change in CHANGES:
        print(change, flush=True)
        database.execute(change)
        shown = show_when(index, shown.__ne__)
    print("\nThe team confirms the join of orders and customers. Then someone runs:")
    index.confirm("orders", "customer_id", "customers", "id")
    print(BREAK, flush=True)
    database.execute(BREAK)
    show_break(kafka.hosts)
