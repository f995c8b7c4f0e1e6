"""Starting a command, reading tables into an index, and saving and loading one."""

import random
import re
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import compute, csv

from cases import tpch
from cases.bench import Files, clocked, tables_below
from cases.case import NO_SLOWER, Row, case, require

BLOCK_ROWS = 10_000


def columns_in(run):
    """How many columns a command says that it has indexed, exported or imported."""
    said = re.search(r"([\d,]+) columns?", run.answer)
    require(said and said[1] != "0", f"No column was written: {run.answer}")
    return int(said[1].replace(",", ""))


@case("start-up", "command")
def start_up(bench):
    """`--help` on the small side, and on the large one the least that opens an index."""
    if bench.size == "small":
        words, floor = ["--help"], "typer"
    else:
        words, floor = ["stats", "--index", bench.lake.indexed(bench.now)], "numpy, redis, typer"
    ours, peer = bench.in_turns(
        partial(bench.now.command, *words), partial(bench.now.python, "-c", f"import {floor}")
    )
    require(ours.answer, "It printed nothing.")
    yield Row(ours.ms, f"importing {floor}", peer.ms, 3, figure=words[0])


def read_with_pyarrow(folder):
    """The least that any index must do: each column's distinct values, on one thread."""
    for file in tables_below(folder):
        with suppress(pa.ArrowInvalid, UnicodeError):
            table = csv.read_csv(
                folder / file,
                csv.ReadOptions(use_threads=False, autogenerate_column_names=True),
                csv.ParseOptions(
                    delimiter="\t" if file.suffix == ".tsv" else ",",
                    newlines_in_values=True,
                    invalid_row_handler=lambda _: "skip",
                ),
            )
            for column in table.columns:
                compute.unique(column)


@case("index of the lake", "command", reach=True)
def index_lake(bench):
    lake, earlier = bench.lake, bench.shared.earlier
    read_with_pyarrow(lake.folder)  # So that no one waits for the disk.
    index = partial(lake.index, bench.now)
    ours, floor, peer = bench.in_turns(
        index, clocked(read_with_pyarrow, lake.folder), partial(lake.index, earlier)
    )
    note = f"{columns_in(ours):,} columns{bench.memory(index)}"
    require(columns_in(ours) > 0.9 * columns_in(peer), f"Only {note}, of {columns_in(peer):,}.")
    yield Row(ours.ms, earlier.name, peer.ms, bench.pick(NO_SLOWER, 1 / 2), note)
    if bench.size == "large":  # Of a few small files, a command's start would be all the ratio.
        yield Row(ours.ms, "pyarrow", floor.ms, 3)


@case("index of an unchanged lake", "command")
def index_again(bench):
    lake, releases = bench.lake, (bench.now, bench.shared.earlier)
    ours, peer = bench.in_turns(*(partial(lake.build, one, lake.indexed(one)) for one in releases))
    require("unchanged" in ours.answer, ours.answer)
    yield Row(ours.ms, releases[1].name, peer.ms, NO_SLOWER)


@case("index of frames", "python", input="schema")
@case("index of SQLite", "command", input="databases")
def index_beside_earlier(bench, input):
    tables, releases = getattr(bench, input), (bench.now, bench.shared.earlier)
    ours, peer = bench.in_turns(*(partial(tables.index, one) for one in releases))
    columns = columns_in(ours) if isinstance(tables, Files) else ours.answer
    require(columns, "No column was written.")
    yield Row(ours.ms, releases[1].name, peer.ms, NO_SLOWER, f"{columns:,} columns")


def beside_duckdb(bench, tables, columns):
    """DuckDB counts the distinct values of every column."""
    files = sorted(file.name for file in tables.folder.iterdir())
    statements = [f"SELECT count(DISTINCT COLUMNS(*)) FROM '{file}'" for file in files]
    commands = (
        partial(tables.index, bench.now),
        partial(tpch.in_duckdb, bench.now, tables.folder, statements),
    )
    ours, peer = bench.in_turns(*commands)
    require(columns_in(ours) == columns, ours.answer)
    megabytes = sum(file.stat().st_size for file in tables.folder.iterdir()) / 1e6
    return Row(
        ours.ms, "DuckDB", peer.ms, 2.5, f"{megabytes:,.0f} MB read{bench.memory(*commands)}"
    )


@case("index of TPC-H in CSV", "command", reach=True, format="csv")
@case("index of TPC-H in Parquet", "command", reach=True, format="parquet")
def index_tpch(bench, format):
    yield beside_duckdb(bench, bench.tpch(format), tpch.COLUMNS)


@case("index of one big key", "command")
def index_key(bench):
    numbers = np.random.default_rng(bench.seed).permutation(bench.count(500_000, 20_000_000))
    pq.write_table(pa.table({"id": numbers}), (folder := bench.folder()) / "keys.parquet")
    yield beside_duckdb(bench, Files(bench, folder), 1)


@case("index of a long CSV of few values", "command", sizes=["large"])
def index_long_file(bench):
    draw = random.Random(bench.seed)
    block = "".join(
        f"customer {draw.randrange(5000):05},{draw.randrange(10**4) / 100},"
        f'2021-03-{draw.randint(1, 31):02},"Harbour Road {draw.randrange(300)}, Tromsø",'
        f"{draw.choice(['paid', 'open', 'returned'])}\n"
        for _ in range(BLOCK_ROWS)
    ).encode()
    with (path := bench.folder() / "rows.csv").open("wb") as file:
        file.write(b"customer,price,day,address,state\n")
        file.writelines([block] * bench.count(None, 500))
    yield beside_duckdb(bench, Files(bench, path.parent), 5)
    path.unlink()


@case("export and import", "command")
def export_and_import(bench):
    releases = bench.now, bench.shared.earlier
    files = {release: bench.folder() / "export" for release in releases}

    def export(release):
        return partial(release.command, "export", files[release], "--index", place(release))

    def import_(release):
        return lambda: release.command("import", files[release], "--index", bench.folder())

    place, counts = bench.lake.indexed, set()
    for figure, action in (("export", export), ("import", import_)):
        ours, peer = bench.in_turns(*map(action, releases))
        counts.add(columns := columns_in(ours))
        require(len(counts) == 1, f"The export and the import differ: {counts} columns.")
        yield Row(ours.ms, releases[1].name, peer.ms, NO_SLOWER, f"{columns:,} columns", figure)
