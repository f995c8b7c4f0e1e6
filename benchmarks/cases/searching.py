"""Searching with one column beside the peers, and with a whole table beside an earlier commit."""

import gc
import random
import resource
from contextlib import ExitStack
from functools import partial
from statistics import mean

import pyarrow.parquet as pq

import peers
from cases import calls
from cases.case import NO_SLOWER, Problem, Row, case, require
from joinable.local import LocalRedis
from lakes import accuracy, some_ids, true_matches, true_overlaps
from timing import embedded, memory_bytes, p50, p99, timed

THRESHOLD = 0.5
# Each peer's builder, and our targets beside it for the build, the p50 and the p99.
PEERS = {
    "datasketch": (peers.datasketch, (1 / 4, 1 / 4, 1 / 4)),
    "SetSimilaritySearch": (peers.set_similarity_search, (1, 1, 1)),
    "DuckDB": (peers.duckdb_join, (2.5, 1, 1)),
}


class Contender:
    """Every clock starts at a list of strings, so it covers hashing."""

    def __init__(self, built_ms, search, note=""):
        self.built_ms, self.search, self.built_note = built_ms, search, note
        self.times, self.answers = [], []

    @property
    def quality(self):
        return "precision {:.3f}, recall {:.3f}".format(*accuracy(self.answers))


def built(stack, domains, profile="default"):
    index, client = stack.enter_context(embedded(profile=profile))
    took, _ = timed(index.upsert_many, domains.items())
    index.repartition()
    used, values = memory_bytes(client), sum(map(len, domains.values()))
    note = (
        f"{len(domains):,} domains; {used / values:.1f} B a value, {used / len(domains):,.0f} each"
    )
    return Contender(
        took, lambda values: {hit.id for hit in index.search(values, THRESHOLD, None).hits}, note
    )


def race(contenders, domains, queries, seed):
    """Each query goes to every contender in shuffled order, and all must return every match."""
    overlaps, draw = true_overlaps(domains, some_ids(domains, queries, seed)), random.Random(seed)
    gc.collect()
    gc.freeze()  # Otherwise every contender would pay for sweeping the peers' millions of objects.
    for one in contenders:  # A first search imports what it needs.
        one.search(next(iter(domains.values())))
    for id in overlaps:
        true = true_matches(domains, id, overlaps, THRESHOLD)
        for one in draw.sample(contenders, len(contenders)):
            took, found = timed(one.search, domains[id])
            one.times.append(took)
            one.answers.append((found - {id}, true))
    require(any(true for _, true in contenders[0].answers), "No query has a match.")
    require(accuracy(contenders[0].answers)[2] > 0.995, f"We had {contenders[0].quality}.")


def rows(ours, name, peer, targets):
    note = f"{ours.quality}; its {peer.quality}"
    yield Row(ours.built_ms, name, peer.built_ms, targets[0], ours.built_note, "build")
    yield Row(p50(ours.times), name, p50(peer.times), targets[1], note, "p50")
    yield Row(p99(ours.times), name, p99(peer.times), targets[2], figure="p99")


@case("search", "python", reach=True)
def column_search(bench):
    domains, others = bench.domains, {}
    with ExitStack() as stack:
        ours, compact = built(stack, domains), built(stack, domains, "compact")
        for name, (build, _) in PEERS.items():
            gc.freeze()
            try:
                build(dict.fromkeys("ab", ("a", "b")), THRESHOLD)  # Imports are not on the clock.
            except ModuleNotFoundError as error:
                yield Problem(f"needs {error.name}", is_failure=False)
            else:
                others[name] = Contender(*timed(build, domains, THRESHOLD))
        race([ours, compact, *others.values()], domains, bench.count(200, 500), bench.seed)
    for name, peer in others.items():
        yield from rows(ours, name, peer, PEERS[name][1])
    for row in rows(compact, "the default profile", ours, (3, 3, 3)):
        yield row._replace(figure=f"compact, {row.figure}")


@case("search of 100 domains", "python", sizes=["small"])
def beside_datasketch_on_redis(bench):
    """The peer is too slow for more."""
    ids = some_ids(bench.domains, bench.count(100, None), bench.seed)
    domains = {id: bench.domains[id] for id in ids}
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65_536), most_files))
    with ExitStack() as stack:
        server = stack.enter_context(
            LocalRedis(bench.folder(), arguments=["--maxclients", "60000"])
        )
        peer = Contender(*timed(peers.datasketch_on_redis, domains, THRESHOLD, server.port))
        race([ours := built(stack, domains), peer], domains, 30, bench.seed)
    yield from rows(ours, "datasketch on Redis", peer, (1 / 10, 1 / 10, 1 / 10))


def table_searches(bench, tables, warming, files):
    """Our runs and the earlier commit's. No process is asked about one file twice."""
    releases = bench.now, bench.shared.earlier
    with ExitStack() as stack:
        sessions = [
            stack.enter_context(one.session(tables.indexed(one), tables.folder)) for one in releases
        ]
        searches = [partial(call, calls.search_table) for call in sessions]
        runs = [[search(file) for search in searches] for file in [*warming, *files]]
    ours, theirs = zip(*runs[len(warming) :], strict=True)
    found, expected = (sum(len(run.answer) for run in side) for side in (ours, theirs))
    require(found and found >= expected / 2, f"{found:,} tables were found, of {expected:,}.")
    return ours, theirs


@case("search_table, warm", "python", reach=True)
def table_search(bench):
    files = [table.name for table in bench.query_tables(bench.count(30, 80))]
    warming = len(files) // 4
    ours, theirs = table_searches(bench, bench.lake, files[:warming], files[warming:])
    bridges = [via for run in ours for _, via in run.answer]
    note = f"{len(ours)} queries, {len(bridges):,} tables, {sum(map(bool, bridges)):,} by a bridge"
    for figure, summary in (("mean", mean), ("p50", p50)):
        own, peer = (summary([run.ms for run in side]) for side in (ours, theirs))
        yield Row(own, bench.options.earlier, peer, bench.pick(NO_SLOWER, 1 / 5), note, figure)


@case("search_table with a wide table", "python")
def wide_search(bench):
    wide, file = bench.wide, bench.folder() / "results.parquet"
    pq.write_table(wide.make(wide.count, bench.seed)["exams"], file)
    [ours], [peer] = table_searches(bench, wide, [], [file])
    note = f"{wide.count:,} columns; {ours.peak_mb:.0f} and {peer.peak_mb:.0f} MB"
    yield Row(ours.ms, bench.options.earlier, peer.ms, NO_SLOWER, note)
