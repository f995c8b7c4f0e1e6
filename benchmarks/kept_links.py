"""What stored links cost and save, on 5,000 tables, and whether a monitor keeps up with 125,000.

python benchmarks/kept_links.py [reading] [searching] [ingest]
python benchmarks/kept_links.py million [--tables N] [--seconds N] [--rate N]
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median

import httpx
import numpy as np

import joinable
from joinable.local.process import free_port
from many_tables import million
from pipeline import running_pipeline
from schema_growth import TENANT_TABLES, one_schema, schema, tenants
from timing import p50, p99, timed

TABLES = 5_000
CHANGES = 9
IDLE_SEARCHES = 3_000
INGEST_ROUNDS = 3
COLD = """
import sys, time, joinable
with joinable.open(sys.argv[1]) as index:
    started = time.perf_counter()
    index.relationships(around=sys.argv[2])
    print(time.perf_counter() - started)
"""


def folders(count):
    draw = np.random.default_rng(0)
    return {
        f"shop{n}/{name}": table
        for n in range(count // TENANT_TABLES)
        for name, table in schema(TENANT_TABLES, draw)
    }


def reading():
    for make in (one_schema, tenants, folders):
        tables, rng = make(TABLES), random.Random(1)
        with tempfile.TemporaryDirectory() as folder, joinable.open(folder) as index:
            index.index(tables)
            scratch, links = timed(index.relationships)
            asked = rng.sample(list(tables), 200)
            for _ in range(2):
                around = [timed(index.relationships, around=name)[0] for name in asked]
                searches = [timed(index.search, tables[name]["name"])[0] for name in asked]
            after = {"all links": [], "around it": [], "around it, in a new process": []}
            for name in asked[: 3 * CHANGES]:
                index.index({name: tables[name].slice(1)})
                times = min(after.values(), key=len)
                if times is after["around it, in a new process"]:
                    command = [sys.executable, "-W", "ignore", "-c", COLD, folder, name]
                    times.append(1_000 * float(subprocess.check_output(command)))
                else:
                    scope = {"around": name} if times is after["around it"] else {}
                    times.append(timed(index.relationship_report, **scope)[0])
                index.relationship_report()
        print(f"{make.__name__}: {len(links):,} links from scratch in {scratch / 1_000:.1f} s")
        ratio = p50(around) / p50(searches)
        print(
            f"  around, warm: {p50(around):.2f} ms; a search {p50(searches):.2f} ms; {ratio:.1f}x"
        )
        for way, times in after.items():
            shares = f"1/{scratch / median(times):.0f}, at worst 1/{scratch / max(times):.0f}"
            print(f"  after a change, {way}: {median(times) / 1_000:.2f} s; {shares}", flush=True)


def searching():
    """One client searches without a pause, while another asks for all links from scratch."""
    tables = one_schema(TABLES)
    queries = [table["name"].to_pylist() for table in list(tables.values())[:200]]
    with tempfile.TemporaryDirectory() as folder, running_pipeline(folder, ()) as pipeline:
        pipeline.index.index(tables)
        pipeline.start("query-worker")
        pipeline.start("serve", "--api-only", "--port", str(port := free_port()))
        keep = pipeline.stack.enter_context
        client = keep(joinable.connect(pipeline.hosts, timeout=600))
        http = keep(httpx.Client(base_url=f"http://127.0.0.1:{port}/v1", timeout=600))
        client.search(queries[0])
        time.sleep(3)
        ways = {
            "Kafka": (client.search, lambda: client.verification().checked),
            "HTTP": (
                lambda values: http.post("/search", json={"values": values}).raise_for_status(),
                lambda: http.post("/verify").raise_for_status(),
            ),
        }
        for way, (search, compare) in ways.items():
            for key in ("part_links", "part_wants", "part_holders"):
                pipeline.index.store.shards[0].command("DEL", key)
            for _ in range(2):
                idle = [timed(search, queries[n % 200])[0] for n in range(IDLE_SEARCHES)]
            with ThreadPoolExecutor(1) as thread:
                comparing, busy = thread.submit(timed, compare), []
                while not comparing.done():
                    busy.append(timed(search, queries[len(busy) % 200])[0])
            print(
                f"{way}: search p99 {p99(idle):.1f} ms idle, {p99(busy):.1f} ms during the "
                f"{comparing.result()[0] / 1_000:.0f} s of comparing; {p99(busy) / p99(idle):.1f}x",
                flush=True,
            )


def ingest():
    """Tables that wait in Kafka are stored by `serve`, whose monitor keeps links or does not."""
    with tempfile.TemporaryDirectory() as folder, running_pipeline(folder, ()) as pipeline:
        with joinable.connect(pipeline.hosts) as client:
            columns = client.publish(folders(TABLES), state=f"{folder}/state").columns
        seconds = {"--no-links": [], "--links": []}
        for turn in range(INGEST_ROUNDS):
            for flag, times in seconds.items():
                with joinable.open(pipeline.redis.url, name=f"n{turn}{flag}") as index:
                    server = pipeline.start(
                        "serve", flag, "--name", index.store.name, "--port", "0"
                    )
                    while not index.store.positions():
                        time.sleep(0.02)
                    started = time.perf_counter()
                    while sum(index.store.positions().values()) < columns:
                        time.sleep(0.05)
                    times.append(time.perf_counter() - started)
                    server.terminate()
                    server.wait()
    without, with_links = map(median, seconds.values())
    rounds = {flag: [round(one, 1) for one in times] for flag, times in seconds.items()}
    print(f"{columns:,} columns in {rounds} s; {with_links / without - 1:+.0%} with links")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=["reading", "searching", "ingest"])
    parser.add_argument("--tables", type=int, default=125_000)
    parser.add_argument("--seconds", type=float, default=90, help="For how long tables change.")
    parser.add_argument("--rate", type=int, default=1_000, help="Changed domains a second.")
    given = parser.parse_args()
    runs = {"reading": reading, "searching": searching, "ingest": ingest}
    runs["million"] = lambda: million(given.tables, given.seconds, given.rate)
    for run in given.runs:
        runs[run]()


if __name__ == "__main__":
    main()
