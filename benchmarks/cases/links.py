"""Finding the links from scratch, and verifying them in their files."""

from contextlib import chdir
from functools import partial

import duckdb

import joinable
from cases import calls, tpch
from cases.bench import clocked
from cases.case import NO_SLOWER, Row, case, require
from schema_growth import LINKS_A_TABLE

# Releases judge doubtful links differently, so they need not find quite as many.
LEAST_SHARE = 0.8


@case("relationships of two wide tables", "python", input="wide")
@case("relationships of tenants", "python", input="tenants")
@case("relationships of SQLite", "python", input="databases")
@case("relationships of one schema", "python", input="schema", target=1 / 4, reach=True)
@case("relationships of the lake", "python", input="lake", target=1 / 4, reach=True)
def from_scratch(bench, input, target=NO_SLOWER):
    tables, releases = getattr(bench, input), (bench.now, bench.shared.earlier)
    ours, peer = bench.in_turns(*(partial(tables.link, release) for release in releases))
    found, expected = len(ours.answer), len(peer.answer)
    if input == "schema":
        expected = LINKS_A_TABLE * tables.count
        planted = [one for one in ours.answer if one[1][0] == f"{one[2]}_id"]
        require(len(planted) >= 0.95 * expected, f"{len(planted):,} of {expected:,} were found.")
    require(found and found >= LEAST_SHARE * expected, f"{found:,} links, of {expected:,}.")
    note = f"{found:,} and {len(peer.answer):,} links; {ours.peak_mb:.0f} and {peer.peak_mb:.0f} MB"
    yield Row(ours.ms, releases[1].name, peer.ms, bench.pick(NO_SLOWER, target), note)


@case("pairs that are likely keys", "python", sizes=["small"])
def foreign_keys(bench):
    lake, earlier = bench.lake, bench.shared.earlier
    with (
        bench.now.session(lake.indexed(bench.now)) as now,
        earlier.session(lake.indexed(earlier)) as then,
    ):
        ours, peer = now(calls.foreign_keys), then(calls.foreign_keys)
    require(ours.answer >= max(1, LEAST_SHARE * peer.answer), f"{ours.answer} of {peer.answer}.")
    yield Row(ours.ms, earlier.name, peer.ms, NO_SLOWER, f"{ours.answer:,} pairs")


@case("verify of TPC-H", "command")
def verify_command(bench):
    folder, file = bench.tpch("parquet").folder, tpch.write_joins(bench.folder())
    commands = (
        partial(bench.now.command, "verify", file, "--source", ".", cwd=folder, statuses=[0]),
        partial(tpch.in_duckdb, bench.now, folder, list(tpch.checks())),
    )
    ours, peer = bench.in_turns(*commands)
    yield Row(ours.ms, "DuckDB", peer.ms, 2.5, f"{len(tpch.LINKS)} links{bench.memory(*commands)}")


@case("verify of TPC-H", "python")
def verify_in_python(bench):
    folder, file = bench.tpch("parquet").folder, tpch.write_joins(bench.folder())

    def count_in_duckdb():
        with duckdb.connect() as database:
            return [database.execute(one).fetchone()[0] for one in tpch.checks()]

    actions = clocked(joinable.verify, file, folder), clocked(count_in_duckdb)
    with chdir(folder):
        for action in actions:  # Their imports are not on the clock.
            action()
        ours, peer = bench.in_turns(*actions)
    is_sound = ours.answer.checked == len(tpch.LINKS) and not ours.answer.broken
    require(is_sound and not any(peer.answer), "Not all ten links were found to hold.")
    yield Row(ours.ms, "DuckDB", peer.ms, 1.5)
