"""Ten million domains on a Redis Cluster, written through Kafka: python benchmarks/scale.py

One index grows, and is measured at each size. All parts share this machine's cores.
"""

import argparse
import multiprocessing
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import joinable
from joinable.local import LocalCluster, LocalKafka
from joinable.local.cluster import command
from lakes import accuracy, generated
from timing import p50, p99, timed

WORKERS, SHARDS, QUERIES, THRESHOLD = 2, 3, 1_000, 0.5
TOPIC_DOMAINS = 5


def publish(hosts, start, stop):
    with joinable.connect(hosts) as client:
        client.upsert_many(generated(start, stop))


def stored(index):
    return sum(shard.command("HLEN", "entries") for shard in index.store.shards)


def resident_megabytes(pid="self"):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1_024


def ingest(hosts, url, start, stop):
    """The seconds from the first record sent until the last is stored, and a worker's memory."""
    role = [sys.executable, "-m", "joinable", "ingest-worker", "--index", url, "--kafka", hosts]
    with ExitStack() as running, joinable.open(url) as index:
        workers = [subprocess.Popen(role, stderr=subprocess.DEVNULL) for _ in range(WORKERS)]
        for worker in workers:
            running.callback(worker.wait)
            running.callback(worker.terminate)
        started = time.perf_counter()
        publisher = multiprocessing.get_context("spawn").Process(
            target=publish, args=(hosts, start, stop)
        )
        publisher.start()
        while (count := stored(index)) < stop:
            assert all(one.poll() is None for one in workers) and not publisher.exitcode
            print(
                f"{count:,} after {time.perf_counter() - started:.0f} s", end="\r", file=sys.stderr
            )
            time.sleep(1)
        seconds = time.perf_counter() - started
        publisher.join()
        return seconds, max(resident_megabytes(one.pid) for one in workers)


def cases(domains, seed):
    """Queries with their true matches. Hot values are too few to match, so only a topic's can."""
    for number in random.Random(seed).sample(range(domains), QUERIES):
        first = number - number % TOPIC_DOMAINS
        topic = {id: set(values) for id, values in generated(first, first + TOPIC_DOMAINS)}
        own = topic[f"d{number}"]
        yield list(own), {id for id, v in topic.items() if len(own & v) >= THRESHOLD * len(own)}


def search(url, domains, cache_bytes):
    """In a process of its own. No query is asked twice."""
    with joinable.open(url, cache_bytes=cache_bytes) as index:
        first, _ = timed(index.search, ["a", "b"])
        for seed in range(4):
            asked = list(cases(domains, seed))
            runs = [timed(index.search, values, THRESHOLD, None) for values, _ in asked]
    times = [took for took, _ in runs]
    found = ({hit.id for hit in result.hits} for _, result in runs)
    precision, recall, _ = accuracy(zip(found, (true for _, true in asked), strict=True))
    print(
        f"  cache of {cache_bytes / 2**20:,.0f} MiB: first search {first / 1_000:.1f} s, then p50 "
        f"{p50(times):.2f} ms and p99 {p99(times):.1f}; precision {precision:.4f}, recall "
        f"{recall:.4f}; the process takes {resident_megabytes():,.0f} MB",
        flush=True,
    )


def measure(cluster, domains):
    with joinable.open(cluster.url) as index:
        merging, _ = timed(index.repartition)
        segments = sum(len(shard.state()[0].split()) for shard in index.store.shards)
    size = sum(command(node, "INFO", "memory")["used_memory"] for node in cluster.nodes)
    print(
        f"  {merging / 1_000:.0f} s to repartition and merge; {segments} segments; Redis holds "
        f"{size / 1e6:,.0f} MB, {size / domains:.0f} bytes a domain",
        flush=True,
    )
    for cache_bytes in (2 * size, size // 10):
        reader = multiprocessing.get_context("spawn").Process(
            target=search, args=(cluster.url, domains, cache_bytes)
        )
        reader.start()
        reader.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[1_000_000, 10_000_000])
    parser.add_argument("--wait", action="store_true", help="keep the cluster until Enter")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalKafka(Path(folder, "kafka")) as kafka,
        LocalCluster(Path(folder, "redis")) as cluster,
    ):
        joinable.open(cluster.url, shards=SHARDS).close()
        for start, stop in zip([0, *options.sizes], options.sizes, strict=False):
            seconds, megabytes = ingest(kafka.hosts, cluster.url, start, stop)
            print(
                f"{stop:,} domains: the last {stop - start:,} came at "
                f"{(stop - start) / seconds:,.0f} a second; a worker takes {megabytes:,.0f} MB",
                flush=True,
            )
            measure(cluster, stop)
        if options.wait:
            input(f"The index is at {cluster.url}. Enter ends it.")


if __name__ == "__main__":
    main()
