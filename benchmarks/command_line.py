"""Whole commands, each in a new process: python benchmarks/command_line.py LAKE FILE[#COLUMN]...

`index` is compared with pyarrow, which only reads each file and finds its distinct values, on one
thread. Each FILE, below LAKE, is the query of a search: as a whole table, or by its COLUMN.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa
from pyarrow import compute, csv

from earlier import EARLIER_HELP, checked_out
from timing import p50, timed


def read_with_pyarrow(lake):
    for file in lake.rglob("*.[ct]sv"):
        try:
            table = csv.read_csv(
                file,
                csv.ReadOptions(use_threads=False, autogenerate_column_names=True),
                csv.ParseOptions(
                    delimiter="\t" if file.suffix == ".tsv" else ",",
                    newlines_in_values=True,
                    invalid_row_handler=lambda _: "skip",
                ),
            )
        except (pa.ArrowInvalid, UnicodeError):
            continue
        for column in table.columns:
            compute.unique(column)


def seconds_of(environment, lake, *words):
    command = [sys.executable, "-P", "-m", "joinable", *words]
    took, done = timed(subprocess.run, command, cwd=lake, env=environment, capture_output=True)
    if done.returncode not in (0, 3):
        sys.exit(done.stderr.decode())
    return took / 1_000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", type=Path, help="a folder of CSV and TSV files")
    parser.add_argument("searches", nargs="+", metavar="FILE[#COLUMN]")
    parser.add_argument("--earlier", help=EARLIER_HELP)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    lake = arguments.lake.resolve()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        releases = {"now": os.environ}
        if arguments.earlier:
            releases["earlier"] = stack.enter_context(checked_out(arguments.earlier))
        read_with_pyarrow(lake)
        peer, ours = [], []
        for turn in range(arguments.rounds):
            peer.append(timed(read_with_pyarrow, lake)[0] / 1_000)
            place = scratch / ("now" + "+" * turn)
            ours.append(seconds_of(os.environ, lake, "index", ".", "--index", place))
        print(f"index: {p50(ours):.1f} s, pyarrow {p50(peer):.1f} s", end="")
        print(f" ({p50(ours) / p50(peer):.2f} times)", flush=True)
        if earlier := releases.get("earlier"):
            took = seconds_of(earlier, lake, "index", ".", "--index", scratch / "earlier")
            print(f"index, earlier: {took:.1f} s", flush=True)
        commands = [["--help"]]
        for file, _, column in (search.partition("#") for search in arguments.searches):
            commands.append(["search", file, *(["--column", column] if column else [])])
        for words in commands:
            times = {name: [] for name in releases}
            for name, environment in arguments.rounds * list(releases.items()):
                placed = {**environment, "JOINABLE_INDEX": str(scratch / name)}
                times[name].append(seconds_of(placed, lake, *words))
            print(
                *words, *(f"  {name} {p50(own):.2f} s" for name, own in times.items()), flush=True
            )


if __name__ == "__main__":
    main()
