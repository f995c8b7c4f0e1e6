"""Whether links' SQL and `join` give the rows that the index promises, and how fast `join` is.

python benchmarks/joins.py rows FOLDER...    each SQLite file below them, or each folder of files
python benchmarks/joins.py speed [SCALE [COMMIT]]
    TPC-H's lineitem and orders, against DuckDB and perhaps an earlier commit of this project
"""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import chdir, closing, nullcontext
from pathlib import Path
from statistics import median

import duckdb

import joinable
from earlier import checked_out
from joinable.joining.bridges import Bridges
from joinable.joining.join import Join
from joinable.joining.links import pairs_of
from joinable.joining.lookup import Lookup
from joinable.joining.options import JoinOptions
from joinable.joining.plans import prepared
from joinable.joining.rows import Parent, Reader
from joinable.joining.tables import Tables

ROUNDS = 3
# A share of rows that comes from a sample of 200 is known to about this much.
SAMPLE_ERROR = 0.1
DUCKDB = """
import sys, duckdb
duckdb.sql(f"COPY (FROM 'lineitem.{sys.argv[1]}' LEFT JOIN 'orders.{sys.argv[1]}' "
           f"ON l_orderkey = o_orderkey) TO '../peer.{sys.argv[1]}'")
"""


def joined(index, link):
    """The report of a join along just this link."""
    tables = Tables(index.store, ())
    child, parent = Reader(tables, link.child), Parent(Reader(tables, link.parent), "parent")
    route = prepared(child, parent, pairs_of(link), link, Bridges(None, None))
    Join(child, [lookup := Lookup(parent, route, None, "first")], JoinOptions(), None).run()
    return lookup.report(0, is_drafted=False)


def verdict(index, link, database):
    report = joined(index, link)
    has_many = link.plan.child.keys[0].has_many
    if link.row_coverage is not None and not (link.window or has_many):
        share = report.matched / (report.rows - report.empty)
        if abs(share - link.row_coverage) > (1e-9 if link.rows_exact else SAMPLE_ERROR):
            return "JOIN DIFFERS" if not link.caveats else "join differs, with a caveat"
    if not link.sql:
        return "no SQL, with a reason"
    try:
        [(rows,)] = database.execute(f"SELECT COUNT(*) FROM ({link.sql})").fetchall()
    except (sqlite3.Error, duckdb.Error) as error:
        print(error)
        return "SQL FAILS"
    if rows == report.matched:
        return "agree"
    is_told = link.caveats or has_many
    return "more rows, as the link says" if rows > report.matched and is_told else "SQL DIFFERS"


def rows(*folders):
    found = Counter()
    files = [file for folder in folders for file in sorted(Path(folder).rglob("*.sqlite"))]
    for place in [path.resolve() for path in files or map(Path, folders)]:
        with (
            tempfile.TemporaryDirectory() as scratch,
            joinable.open(scratch) as index,
            chdir(place.parent if files else place),
            closing(
                sqlite3.connect(f"file:{place}?mode=ro", uri=True) if files else duckdb.connect()
            ) as database,
        ):
            index.index(place)
            for link in index.relationship_report().relationships:
                found[said := verdict(index, link, database)] += 1
                if said.isupper():
                    print(said, link.ends, link.sql, sep="\n")
    print(f"{found.total():,} links: {dict(found)}")
    return any(map(str.isupper, found))


def measured(*command):
    """Its seconds, and its peak memory in MB."""
    started, process = time.perf_counter(), subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert not status
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def speed(scale="1", commit=None):
    tools = Path(sys.executable).parent
    for format in ("parquet", "csv"):
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            generate = [tools / "tpchgen-cli", format, "-s", scale, "--tables", "lineitem,orders"]
            subprocess.run([*generate, "--output-dir", "lake"], check=True, capture_output=True)
            os.chdir("lake")
            measured(tools / "joinable", "index", ".")
            ours = [tools / "joinable", "join", "lineitem", "orders", "--out", f"../ours.{format}"]
            commands = [ours, [sys.executable, "-c", DUCKDB, format]]
            with checked_out(commit) if commit else nullcontext() as earlier:
                if earlier:
                    setting = f"PYTHONPATH={earlier['PYTHONPATH']}"
                    commands.append(["env", setting, *ours[:-1], f"../earlier.{format}"])
                runs = [[measured(*command) for command in commands] for _ in range(ROUNDS)]
            (own, own_mb), (peer, peer_mb), *earlier = (
                map(median, zip(*side, strict=True)) for side in zip(*runs, strict=True)
            )
            summed = (
                "SELECT COUNT(*), SUM(o_custkey::BIGINT * l_linenumber::BIGINT) FROM '../{}.{}'"
            )
            [sums] = {
                duckdb.sql(summed.format(who, format)).fetchall()[0] for who in ("ours", "peer")
            }
            print(f"{format}: {sums[0]:,} rows in {own:.1f} s and {own_mb:.0f} MB")
            print(f"  DuckDB: {peer:.1f} s and {peer_mb:.0f} MB; {own / peer:.1f}x")
            for seconds, megabytes in earlier:
                print(f"  earlier: {seconds:.1f} s and {megabytes:.0f} MB; {own / seconds:.2f}x")
            duckdb.sql(
                f"COPY (FROM 'lineitem.{format}' LIMIT {sums[0] // 6}) TO '../part.{format}'"
            )
            Path(f"../part.{format}").replace(f"lineitem.{format}")
            print(f"  with a sixth of the child: {measured(*ours)[1]:.0f} MB")


if __name__ == "__main__":
    sys.exit({"rows": rows, "speed": speed}[sys.argv[1]](*sys.argv[2:]))
