"""How soon a break is told, and that sound changes tell of none.

python benchmarks/link_health.py [breaks] [pairs] [hour]
"""

import itertools
import json
import math
import random
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from functools import partial

from kafka import TopicPartition

from joinable_index.kafka.broker import Broker
from joinable_index.limits import GRACE_SECONDS
from joinable_query.relationships.health.watches import WatchList
from pipeline import running_pipeline
from timing import p50, p99

CUSTOMERS, ORDERS = "shop.public.customers", "shop.public.orders"
FIRST_CUSTOMERS, FIRST_ORDERS = 10_000, 50_000
ROWS_PER_SECOND, BREAKS = 1_000, 200
SPEED_UP, MOST_LATE_SECONDS = 20, 5


class Shop:
    """Two followed topics, and the events of their link with the time at which each came."""

    def __init__(self, pipeline):
        self.index, self.rng, self.events = pipeline.index, random.Random(1), []
        self.broker, self.orders = Broker(pipeline.hosts), itertools.count()
        with self.broker.admin() as admin:
            admin.create_topics({topic: {"num_partitions": 1} for topic in (CUSTOMERS, ORDERS)})
        self.producer = pipeline.stack.enter_context(closing(self.broker.producer()))
        for id in range(FIRST_CUSTOMERS):
            self.send(*self.customer(id))
        for at in range(FIRST_ORDERS):
            self.send(*self.order(at % FIRST_CUSTOMERS))
        self.producer.flush()

    def customer(self, id):
        return CUSTOMERS, id, self.key("id", id) | {"name": f"name {self.rng.getrandbits(40):x}"}

    def key(self, name, customer):
        return {name: customer}

    def order(self, customer):
        row = {"id": next(self.orders), **self.key("customer_id", customer)}
        row["total"] = self.rng.randrange(9_999)
        return ORDERS, row["id"], row

    def send(self, topic, id, row):
        return self.producer.send(topic, row and json.dumps(row).encode(), b"%d" % id)

    def listen(self, stop):
        partition = TopicPartition(self.broker.create_relationships_topic(), 0)
        with closing(self.broker.consumer()) as consumer:
            consumer.assign([partition])
            while not stop.is_set():
                for record in consumer.poll(200).get(partition, ()):
                    self.events.append((json.loads(record.value)["event"], time.perf_counter()))

    def told(self, kind, count):
        deadline = time.monotonic() + 120
        while len(times := [at for one, at in self.events if one == kind]) < count:
            assert time.monotonic() < deadline, f"No event {kind}: {self.events[-3:]}"
            time.sleep(0.005)
        return times[count - 1]


class ShopOfBranches(Shop):
    """A customer's key is two columns, and neither loses a value when the customer goes."""

    def key(self, name, customer):
        branch = math.isqrt(customer)
        return {"branch_no": 500 + 7 * branch, "customer_no": customer - branch**2}


@contextmanager
def watched_shop(grace_seconds, kind=Shop):
    with tempfile.TemporaryDirectory() as folder, running_pipeline(folder, ()) as pipeline:
        shop, stop = kind(pipeline), threading.Event()
        pipeline.start("follow", "shop.*")
        while not any(t.size == FIRST_ORDERS for t in shop.index.search([0]).hits):
            time.sleep(0.2)
        time.sleep(3)
        pipeline.start("monitor", "--grace", str(grace_seconds))
        (listener := threading.Thread(target=shop.listen, args=[stop])).start()
        try:
            shop.told("appeared", 1)
            yield shop
        finally:
            stop.set()
            listener.join()


def breaks(kind=Shop):
    """From just before a customer's delete is sent until a consumer has the event."""
    with watched_shop(0, kind) as shop:
        stop, waits = threading.Event(), []

        def keep_ordering():
            started = time.perf_counter()
            for count in itertools.count():
                if stop.wait(max(started + count / ROWS_PER_SECOND - time.perf_counter(), 0)):
                    break
                shop.send(*shop.order(shop.rng.randrange(FIRST_CUSTOMERS)))

            print(f"{count / (time.perf_counter() - started):,.0f} rows a second")

        (ordering := threading.Thread(target=keep_ordering)).start()
        for count in range(1, BREAKS + 1):
            time.sleep(shop.rng.uniform(0, 0.3))
            id, sent = shop.rng.randrange(FIRST_CUSTOMERS), time.perf_counter()
            shop.send(CUSTOMERS, id, None)
            waits.append(shop.told("broken", count) - sent)
            shop.send(*shop.customer(id))
            shop.told("recovered", count)
        stop.set()
        ordering.join()
    print(
        f"{BREAKS} breaks: p50 {p50(waits):.2f} s, p99 {p99(waits):.2f} s, worst {max(waits):.2f} s"
    )


def an_hour(shop):
    """Each change with its second. A parent comes after its child, and goes before it."""
    rng, orders_of, ids = shop.rng, {}, itertools.count(FIRST_CUSTOMERS)
    for at in (tick / 25 for tick in range(25 * 3_600)):
        late, kind = rng.uniform(0, MOST_LATE_SECONDS), rng.random()
        if kind < 0.3:
            yield at, (order := shop.order(id := next(ids)))
            yield at + late, shop.customer(id)
            orders_of[id] = order[1]
        elif kind < 0.4 and len(orders_of) > 500:
            yield at, (CUSTOMERS, id := next(iter(orders_of)), None)
            yield at + late, (ORDERS, orders_of.pop(id), None)
        else:
            change = shop.order if kind < 0.9 else shop.customer
            yield at, change(rng.randrange(FIRST_CUSTOMERS))


def hour():
    """The grace period is shortened by as much as the hour is, and the pipeline is no faster."""
    with watched_shop(GRACE_SECONDS / SPEED_UP) as shop:
        changes, looks = sorted(an_hour(shop), key=lambda one: one[0]), []
        started = time.perf_counter()
        for count, (at, change) in enumerate(changes):
            time.sleep(max(started + at / SPEED_UP - time.perf_counter(), 0))
            shop.send(*change)
            if count % 2_000 == 1_000:
                looks.append(bool(shop.index.store.companion(WatchList).current().failing))
        time.sleep(5)
        alerts = sum(kind == "broken" for kind, _ in shop.events)
        shop.send(CUSTOMERS, 0, None)
        shop.told("broken", alerts + 1)
    print(
        f"{len(changes):,} changes: {alerts} alerts, though {sum(looks)} of {len(looks)} looks saw "
        "orphans. A real break after them was told."
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["breaks", "pairs", "hour"]:
        {"breaks": breaks, "pairs": partial(breaks, ShopOfBranches), "hour": hour}[part]()
