"""TPC-H where it lies: python benchmarks/warehouses.py trino|postgresql [--scale 1]"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psycopg
from trino.dbapi import connect

import joinable
from joinable_index.keys.table_ids import short_name
from servers.databases import LocalPostgreSQL
from servers.trino import LocalTrino

KEYS = {
    "nation regionkey region", "customer nationkey nation", "supplier nationkey nation",
    "orders custkey customer", "partsupp partkey part", "partsupp suppkey supplier",
    "lineitem orderkey orders", "lineitem partkey part", "lineitem suppkey supplier",
    "lineitem partkey+suppkey partsupp",
}  # fmt: skip
# Memory is that of this process and of the index's server, each at its own peak.
RUN = """
import sys, time, redis, joinable
from joinable.local import EmbeddedServer
folder, url, pushdown = sys.argv[1:]
started = time.perf_counter()
with joinable.open(folder) as index, EmbeddedServer(folder) as server:
    report = index.index(url, pushdown=pushdown == "True")
    seconds = time.perf_counter() - started
    assert not report.skipped, report.skipped
    index.relationships()
    pids = "self", redis.Redis.from_url(server.url).info()["process_id"]
    peaks = [int(open(f"/proc/{p}/status").read().split("VmHWM:")[1].split()[0]) for p in pids]
print(seconds, sum(peaks) / 1e3, report.moved_cells, len(report.statements), report.counted_links)
"""


def indexed(url, cells, *, pushdown):
    with tempfile.TemporaryDirectory() as folder:
        said = subprocess.check_output([sys.executable, "-c", RUN, folder, url, str(pushdown)])
        seconds, megabytes, moved, statements, counted = map(float, said.split())
        with joinable.open(folder) as index:
            links = index.relationships()
    found = {
        f"{short_name(x.child)} {'+'.join(c.rpartition('_')[2] for c in x.child_columns)} "
        + short_name(x.parent)
        for x in links
    }
    print(
        f"{'pushed down' if pushdown else 'copied'}: {seconds:.1f} s and {megabytes:,.0f} MB; "
        f"{moved:,.0f} of {cells:,} cells ({moved / cells:.1%}) in {statements:.0f} statements; "
        f"{counted:.0f} links counted there; {len(found & KEYS)} of 10 keys, "
        f"{sum(x.exact for x in links)} exact; false: {sorted(found - KEYS)}",
        flush=True,
    )
    return seconds


def cells_in(cursor, schema):
    cursor.execute(
        "SELECT table_name, count(*) FROM information_schema.columns "
        f"WHERE table_schema = '{schema}' GROUP BY 1"
    )
    cells = 0
    for table, columns in cursor.fetchall():
        cursor.execute(f"SELECT count(*) FROM {table}")
        cells += columns * cursor.fetchall()[0][0]
    return cells


def trino(folder, scales):
    with LocalTrino(folder, heap_gigabytes=8) as server:
        time.sleep(5)  # Until it has found itself as a worker.
        for schema in (f"sf{scale}" for scale in scales):
            with connect("127.0.0.1", server.port, "me", catalog="tpch", schema=schema) as own:
                cells = cells_in(own.cursor(), schema)
            indexed(f"trino://me@{server.address}/tpch/{schema}", cells, pushdown=True)


def load(connection, scale):
    import duckdb

    with tempfile.TemporaryDirectory() as made:
        program = Path(sys.executable).with_name("tpchgen-cli")
        subprocess.run([program, "parquet", "-s", scale, "-o", made], check=True)
        for file in sorted(Path(made).iterdir()):
            rows, text = duckdb.read_parquet(str(file)), Path(made, "rows.csv")
            columns = ", ".join(
                f"{n} {kind}" for n, kind in zip(rows.columns, rows.types, strict=True)
            )
            connection.execute(f"CREATE UNLOGGED TABLE {file.stem} ({columns})")
            rows.write_csv(str(text), header=False)
            command = f"COPY {file.stem} FROM STDIN (FORMAT csv)"
            with connection.cursor().copy(command) as copy, text.open("rb") as source:
                while block := source.read(2**22):
                    copy.write(block)
    connection.execute("VACUUM ANALYZE")


def postgresql(folder, scales, rounds):
    with LocalPostgreSQL(folder) as server, psycopg.connect(server.url(), autocommit=True) as own:
        load(own, scales[0])
        cells = cells_in(own.cursor(), "public")
        for _ in range(rounds):
            pushed, copied = (indexed(server.url(), cells, pushdown=way) for way in (True, False))
            print(f"pushdown is {copied / pushed:.2f} times as fast", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engine", choices=["trino", "postgresql"])
    parser.add_argument("--scale", nargs="+", default=["1"])
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.engine == "trino":
            trino(folder, options.scale)
        else:
            postgresql(folder, options.scale, options.rounds)


if __name__ == "__main__":
    main()
