"""Writing through HTTP and Kafka, and following topics of rows."""

import multiprocessing
import time
import uuid
from contextlib import closing
from itertools import cycle

from kafka import TopicPartition

import following
import joinable
from cases.bench import client_of, clocked, wait_for
from cases.case import Row, case, require
from cases.indexing import columns_in
from cases.programs import Run, peak_mb
from joinable.local.process import free_port
from joinable_index.kafka.broker import Broker
from joinable_ingest.streams.rows.state import TableState
from lakes import generated, some_ids
from timing import p50, p99, timed

BATCH_VALUES = 200_000
PER_SECOND = 50


def new_name():
    return uuid.uuid4().hex[:8]


def domains_of(bench):
    """The small lake is written in one batch, which shows no rate, so these are generated."""
    if bench.size == "large":
        return bench.domains
    return dict(generated(0, 5 * bench.count(4_000, None), bench.seed))


def write_directly(bench, domains):
    with joinable.open(bench.redis.url, name=new_name()) as index:
        return clocked(index.upsert_many, domains.items())()


def steady_ms(count_done, total, process):
    """The time for all at the rate from the first batch on, which leaves out joining the group."""
    first = wait_for(count_done, process, 0.005)
    started = time.perf_counter()
    require(first < total, "All came in one batch, which shows no rate. Raise --scale.")
    wait_for(lambda: count_done() >= total, process)
    return 1_000 * (time.perf_counter() - started) * total / (total - first)


def rates(count, noun, ours, peer):
    return f"{1_000 * count / ours.ms:,.0f} and {1_000 * count / peer.ms:,.0f} {noun} a second"


@case("ingest", "http")
def ingest_over_http(bench):
    domains, batches, values = bench.once(domains_of, bench), [[]], 0
    for id, own in domains.items():
        if values > BATCH_VALUES or len(batches[-1]) == 5_000:
            batches, values = [*batches, []], 0
        batches[-1].append({"id": id, "values": own})
        values += len(own)

    def post():
        options = "--index", bench.redis.url, "--name", new_name(), "--port", free_port()
        with (
            bench.serve("serve", "--api-only", *options) as server,
            client_of(server, options[-1]) as http,
        ):
            requests = [
                http.build_request("POST", "/v1/domains", json={"events": one}) for one in batches
            ]
            took, _ = timed(lambda: [http.send(one).raise_for_status() for one in requests])
            return Run(took, http.get("/v1/stats").json()["domains"])

    ours, peer = bench.in_turns(post, lambda: write_directly(bench, domains))
    require(ours.answer == len(domains), f"{ours.answer:,} of {len(domains):,} were stored.")
    yield Row(ours.ms, "Python", peer.ms, 2, rates(len(domains), "domains", ours, peer))


def records_in(broker):
    with closing(broker.consumer()) as consumer:
        numbers = consumer.partitions_for_topic(topic := broker.domains_topic)
        return sum(consumer.end_offsets([TopicPartition(topic, n) for n in numbers]).values())


@case("ingest", "kafka", reach=True)
def ingest_from_topic(bench):
    """One worker stores a topic that is already filled."""
    domains, hosts, prefix = bench.once(domains_of, bench), bench.shared.kafka.hosts, new_name()
    with joinable.connect(hosts, prefix=prefix) as client:
        client.upsert_many(domains.items())
        client.flush()
        records = records_in(client.broker)

    def work():
        options = "--kafka", hosts, "--prefix", prefix, "--index", bench.redis.url
        with (
            joinable.open(bench.redis.url, name=(name := new_name())) as index,
            bench.serve("ingest-worker", *options, "--name", name) as worker,
        ):
            took = steady_ms(lambda: sum(index.store.positions().values()), records, worker)
            return Run(took, index.stats().domains, peak_mb(worker.pid))

    ours, peer = bench.in_turns(work, lambda: write_directly(bench, domains))
    require(ours.answer == len(domains), f"{ours.answer:,} of {len(domains):,} were stored.")
    note = f"{rates(len(domains), 'domains', ours, peer)}; {ours.peak_mb:.0f} MB"
    yield Row(ours.ms, "Python", peer.ms, 1 / 0.75, note)


@case("publish of the lake", "command")
def publish(bench):
    lake, hosts = bench.lake, bench.shared.kafka.hosts

    def send():
        options = "--kafka", hosts, "--prefix", new_name(), "--state", bench.folder() / "state"
        return bench.now.command("publish", ".", *options, cwd=lake.folder)

    ours, peer = bench.in_turns(send, lambda: lake.index(bench.now))
    require(columns_in(ours) == columns_in(peer), f"{ours.answer} But: {peer.answer}")
    yield Row(ours.ms, "the index command", peer.ms, 1.5, f"{columns_in(ours):,} columns")


def at_rate(per_second, turns, action):
    """Milliseconds from when each call was due, so that a slow one also delays those after it."""
    started, waits = time.perf_counter(), []
    for turn in range(turns):
        due = started + turn / per_second
        time.sleep(max(0, due - time.perf_counter()))
        action(turn)
        waits.append(1_000 * (time.perf_counter() - due))
    return waits


def publish_steadily(hosts, prefix, columns):
    with joinable.connect(hosts, prefix=prefix) as client:
        at_rate(
            PER_SECOND, 10**9, lambda n: client.upsert(f"steady {n}", columns[n % len(columns)])
        )


@case("search while domains arrive", "kafka", sizes=["large"])
def under_ingest(bench):
    """Fifty searches and fifty published domains a second."""
    domains, hosts, name = bench.domains, bench.shared.kafka.hosts, new_name()
    columns = [domains[id] for id in some_ids(domains, 500, bench.seed)]
    asked, turns = cycle(columns), bench.count(None, 400)
    options = "--kafka", hosts, "--prefix", name, "--index", bench.redis.url, "--name", name
    spawn = multiprocessing.get_context("spawn")
    writer = spawn.Process(target=publish_steadily, args=(hosts, name, columns))

    def search(_):
        require(index.search(next(asked)).hits, "A domain did not find itself.")

    def appear(turn):
        client.upsert(f"fresh {turn}", [f"fresh {turn}"])
        wait_for(lambda: index.search([f"fresh {turn}"]).hits, worker, 0.002)

    with (
        joinable.open(bench.redis.url, name=name) as index,
        joinable.connect(hosts, prefix=name) as client,
        bench.serve("ingest-worker", *options) as worker,
    ):
        index.upsert_many(domains.items())
        at_rate(10**6, len(columns), search)
        quiet = at_rate(PER_SECOND, turns, search)
        writer.start()
        try:
            wait_for(lambda: index.store.domain("steady 0"), worker)
            busy, fresh = at_rate(PER_SECOND, turns, search), at_rate(10, turns // 8 + 1, appear)
        finally:
            writer.kill()
            writer.join()
    note = f"from publishing to searchable: p50 {p50(fresh):.1f} ms, p99 {p99(fresh):.1f} ms"
    yield Row(p50(busy), "when none do", p50(quiet), 2, note, "p50")
    yield Row(p99(busy), "when none do", p99(quiet), 3, figure="p99")


@case("following 900 columns", "kafka", reach=True, is_wide=True)
@case("following Debezium with schemas", "kafka", sizes=["large"], form="Debezium with schemas")
@case("following Debezium", "kafka", sizes=["large"], form="Debezium")
@case("following 10 columns", "kafka")
def follow(bench, form="plain JSON", is_wide=False):
    """The bare consumer only parses the JSON of the same records."""
    records = bench.count(2_000, 8_000) if is_wide else bench.count(30_000, 100_000)
    broker, row = Broker(bench.shared.kafka.hosts), following.wide_row if is_wide else following.row
    topic = following.filled(broker, form, range(records), row, bench.seed)

    def work():
        options = "--kafka", broker.hosts, "--index", bench.redis.url, "--name", new_name()
        with (
            joinable.open(bench.redis.url, name=options[-1]) as index,
            bench.serve("follow", topic, *options) as follower,
        ):

            def head():
                return TableState(index.store, topic).head

            took = steady_ms(lambda: head().positions.get("0", 0), records, follower)
            require(head().rows == records, f"{head().rows:,} rows of {records:,} were kept.")
            columns = 900 if is_wide else 10
            wait_for(lambda: index.stats().domains >= columns, follower)
            return Run(took, None, peak_mb(follower.pid))

    def consume():
        return Run(1_000 * records / max(following.bare_rate(broker, topic, records) for _ in "12"))

    ours, peer = bench.in_turns(work, consume)
    note = f"{rates(records, 'rows', ours, peer)}; {ours.peak_mb:.0f} MB"
    yield Row(ours.ms, "a bare consumer", peer.ms, 1 / 0.2 if is_wide else 1 / 0.4, note)
