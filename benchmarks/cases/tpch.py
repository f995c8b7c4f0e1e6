"""TPC-H's tables and links, and what DuckDB is asked about them."""

import shutil
import subprocess
import sys
from pathlib import Path

import joinable
from joinable_query.output import joins_file

COLUMNS = 61
LINKS = [
    ("customer", "c_nationkey", "nation", "n_nationkey"),
    ("lineitem", "l_orderkey", "orders", "o_orderkey"),
    ("lineitem", "l_partkey", "part", "p_partkey"),
    ("lineitem", "l_suppkey", "supplier", "s_suppkey"),
    ("lineitem", "l_partkey,l_suppkey", "partsupp", "ps_partkey,ps_suppkey"),
    ("nation", "n_regionkey", "region", "r_regionkey"),
    ("orders", "o_custkey", "customer", "c_custkey"),
    ("partsupp", "ps_partkey", "part", "p_partkey"),
    ("partsupp", "ps_suppkey", "supplier", "s_suppkey"),
    ("supplier", "s_nationkey", "nation", "n_nationkey"),
]
_DUCKDB = """
import duckdb, sys
duckdb.execute("SET enable_progress_bar = false")
for statement in sys.argv[1:]:
    print(duckdb.execute(statement).fetchall())
"""


def generate(folder, format, scale):
    maker = shutil.which("tpchgen-cli") or Path(sys.executable).with_name("tpchgen-cli")
    subprocess.run([maker, format, "-s", str(scale), "-o", folder], check=True, capture_output=True)


def in_duckdb(release, folder, statements, **settings):
    """Runs statements in a new process, as the peer of a command."""
    return release.python("-c", _DUCKDB, *statements, cwd=folder, **settings)


def checks():
    """The statements that count each link's orphans, and its parent's repeats."""
    for child, columns, parent, keys in LINKS:
        ours, theirs = (f"'{table}.parquet'" for table in (child, parent))
        pairs = zip(columns.split(","), keys.split(","), strict=True)
        on = " AND ".join(map(" = ".join, pairs))
        yield f"SELECT COUNT(*) FROM {ours} ANTI JOIN {theirs} ON {on}"
        yield f"SELECT COUNT(*) FROM (SELECT 1 FROM {theirs} GROUP BY {keys} HAVING COUNT(*) > 1)"


def write_joins(folder):
    links = [
        joinable.Decision(
            "confirm", f"{child}.parquet", tuple(columns.split(",")), f"{parent}.parquet",
            tuple(keys.split(",")), tolerance=joinable.Tolerance(empty=0.2), terms=joinable.Terms(),
        )
        for child, columns, parent, keys in LINKS
    ]  # fmt: skip
    (file := folder / "joins.yml").write_text("".join(joins_file.lines(links)))
    return file
