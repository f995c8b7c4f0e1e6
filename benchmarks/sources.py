"""TPC-H from each kind of source: the same answers, the time against a plain scan, and memory.

python benchmarks/sources.py [--scale 0.1] [--memory-scale 1]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, write_deltalake
from pyarrow import csv, fs
from pyiceberg.catalog.sql import SqlCatalog

import joinable
from joinable.local import LocalRedis
from joinable_index.keys.table_ids import short_name
from joinable_ingest.sources.source import Item
from servers.databases import LocalPostgreSQL
from servers.s3 import LocalS3

ROUNDS = 3
PEAK = """
import sys, joinable
with joinable.open(sys.argv[1], name=sys.argv[2]) as index:
    assert not index.index(sys.argv[3]).skipped
print(next(int(l.split()[1]) >> 10 for l in open("/proc/self/status") if l.startswith("VmHWM")))
"""


def generate(scale, *options):
    program = Path(sys.executable).with_name("tpchgen-cli")
    subprocess.run([program, "parquet", "-s", str(scale), "-o", "made", *options], check=True)
    tables = {file.stem: pq.read_table(file) for file in sorted(Path("made").iterdir())}
    shutil.rmtree("made")
    return {name: rows.cast(without_views(rows.schema)) for name, rows in tables.items()}


def without_views(schema):
    """Not every writer takes Arrow's string views."""
    return pa.schema(
        (f.name, pa.string() if f.type == pa.string_view() else f.type) for f in schema
    )


def write_everywhere(tables, place, postgresql):
    """Each source's address, and its own library's plain scan of one table."""
    (here := Path(place).resolve()).mkdir()
    (here / "csv").mkdir()
    store = fs.S3FileSystem(
        allow_bucket_creation=True,
        region="us-east-1",
        endpoint_override=os.environ["AWS_ENDPOINT_URL"],
    )
    store.create_dir(place)
    catalog = SqlCatalog("c", uri="sqlite:///:memory:", warehouse=here.as_uri())
    catalog.create_namespace("iceberg")
    with psycopg.connect(postgresql.url(), autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {place}")
    with (
        duckdb.connect(here / "t.duckdb") as file,
        psycopg.connect(postgresql.url(place)) as server,
    ):
        for name, rows in tables.items():
            csv.write_csv(rows, text := here / f"csv/{name}.csv")
            pq.write_table(rows, f"{place}/{name}.parquet", filesystem=store, row_group_size=2**17)
            write_deltalake(here / "delta" / name, rows)
            location = (here / "iceberg" / name).as_uri()
            catalog.create_table(f"iceberg.{name}", rows.schema, location).append(rows)
            file.execute(f"CREATE TABLE {name} AS FROM rows")
            columns = (" ".join(c[:2]) for c in file.execute(f"DESCRIBE {name}").fetchall())
            server.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
            with server.cursor().copy(f"COPY {name} FROM STDIN (FORMAT csv, HEADER)") as copy:
                copy.write(text.read_bytes())

    def from_duckdb(name):
        with duckdb.connect(here / "t.duckdb", read_only=True) as file:
            return file.sql(f"FROM {name}").to_arrow_table()

    def from_postgresql(name):
        with psycopg.connect(postgresql.url(place)) as server:
            return server.execute(f"SELECT * FROM {name}").fetchall()

    return {
        "CSV": (f"{place}/csv", lambda name: csv.read_csv(here / f"csv/{name}.csv")),
        "Parquet on S3": (
            f"s3://{place}",
            lambda name: pq.read_table(f"{place}/{name}.parquet", filesystem=store),
        ),
        "Delta": (
            f"{place}/delta",
            lambda name: pa.table(DeltaTable(here / "delta" / name).scan()),
        ),
        "Iceberg": (
            f"{place}/iceberg",
            lambda name: catalog.load_table(f"iceberg.{name}").scan().to_arrow(),
        ),
        "DuckDB": (f"{place}/t.duckdb", from_duckdb),
        "PostgreSQL": (postgresql.url(place), from_postgresql),
    }


def answers(index):
    entries = [(s, e) for s in index.store.shards for e in s.all_entries()]
    domains = {
        (short_name(e.labels.table), e.labels.column): (e.size, s.domain(e.id).signature.to_bytes())
        for s, e in entries
    }
    links = {
        (short_name(r.child), r.child_columns, short_name(r.parent), r.parent_columns)
        for r in index.relationships()
    }
    return domains, links


def median_seconds(work):
    times = []
    for turn in range(ROUNDS):
        started = time.perf_counter()
        work(turn)
        times.append(time.perf_counter() - started)
    return sorted(times)[ROUNDS // 2]


def compare(tables, sources, redis):
    def ingest(turn):
        with joinable.open(redis.url, name=f"plain{turn}") as index:
            index.upsert_many(
                (f"{name}#{title}", rows[title].unique())
                for name, rows in tables.items()
                for title in rows.column_names
            )

    ingest_seconds, first = median_seconds(ingest), None
    print(f"Ingest of the same columns from memory: {ingest_seconds:.2f} s")
    print("| Source | Same domains | Same links | Scan | `index` | Ratio | Read again |")
    for number, (title, (address, scan)) in enumerate(sources.items()):

        def load(turn, number=number, address=address):
            with joinable.open(redis.url, name=f"s{number}-{turn}") as index:
                assert not index.index(address).skipped

        scan_seconds = median_seconds(lambda _, scan=scan: [len(scan(name)) for name in tables])
        seconds, read, reads = median_seconds(load), Item.read, []
        with joinable.open(redis.url, name=f"s{number}-0") as index:
            domains, links = found = answers(index)
            Item.read = lambda *given, r=read, seen=reads: seen.append(1) or r(*given)
            index.index(address, jobs=1)
            Item.read = read
        first = first or found
        same = sum(domains.get(key) == value for key, value in first[0].items())
        print(
            f"| {title} | {same} of {len(domains)} | {len(links & first[1])} of {len(links)} "
            f"| {scan_seconds:.2f} s | {seconds:.2f} s "
            f"| {seconds / (scan_seconds + ingest_seconds):.2f} | {len(reads)} |"
        )


def peaks(rows, place, postgresql, redis):
    found = {}
    sources = write_everywhere({"lineitem": rows}, place, postgresql)
    for number, (title, (address, _)) in enumerate(sources.items()):
        command = [sys.executable, "-c", PEAK, redis.url, f"{place}{number}", address]
        found[title] = int(subprocess.run(command, capture_output=True, check=True).stdout)
    distinct = sum(len(column.unique()) for column in rows.columns)
    print(f"{len(rows):,} rows, {distinct:,} distinct values; peak MiB: {found}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=0.1)
    parser.add_argument("--memory-scale", type=float, default=0)
    given = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryDirectory() as data,
        LocalRedis(f"{folder}/redis") as redis,
        LocalS3(f"{folder}/s3") as s3,
        LocalPostgreSQL(data) as postgresql,
    ):
        os.chdir(folder)
        os.environ |= s3.variables | {"AWS_EC2_METADATA_DISABLED": "true"}
        if given.scale:
            tables = generate(given.scale)
            compare(tables, write_everywhere(tables, "tpch", postgresql), redis)
        if given.memory_scale:
            rows = generate(given.memory_scale, "--tables", "lineitem")["lineitem"]
            tenth = rows.slice(0, len(rows) // 10)
            peaks(tenth, "tenth", postgresql, redis)
            peaks(pa.concat_tables([tenth] * 10), "repeated", postgresql, redis)
            peaks(rows, "whole", postgresql, redis)
        s3.kill()


if __name__ == "__main__":
    main()
