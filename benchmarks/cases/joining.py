"""Joins: of TPC-H, and of companies by a code, through a bridge and by similar names."""

import io
import json
from contextlib import chdir
from functools import partial
from random import Random

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv
from rapidfuzz import fuzz, process, utils

from cases import tpch
from cases.bench import Files, clocked
from cases.case import Row, case, require
from cases.floors import command_floor_ms, http_floor_ms
from fuzzy import by_skrub
from name_lists import column, misspelled

TRADES = ["Trading", "Foods", "Logistics", "Holdings", "Motors", "Bank", "Energy", "Media"]
CHILDREN = {"plain": "payments.csv", "bridged": "visits.csv", "fuzzy": "letters.csv"}
PARENTS = {"plain": "ratings.csv", "bridged": "ratings.csv", "fuzzy": "companies.csv"}
STATEMENTS = {
    "plain": "FROM 'payments.csv' LEFT JOIN 'ratings.csv' USING (company_code)",
    "bridged": "FROM 'visits.csv' LEFT JOIN 'companies.csv' USING (company) "
    "LEFT JOIN 'ratings.csv' USING (company_code)",
}
LEAST_RECALL = 0.8


@case("join of TPC-H in CSV", "command", format="csv")
@case("join of TPC-H in Parquet", "command", format="parquet")
def join_tpch(bench, format):
    tables, out = bench.tpch(format), bench.folder()
    own, theirs = out / f"ours.{format}", out / f"peer.{format}"
    words = "join", "lineitem", "orders", "--out", own, "--index", tables.indexed(bench.now)
    join = f"FROM 'lineitem.{format}' LEFT JOIN 'orders.{format}' ON l_orderkey = o_orderkey"
    commands = (
        partial(bench.now.command, *words, cwd=tables.folder),
        partial(tpch.in_duckdb, bench.now, tables.folder, [f"COPY ({join}) TO '{theirs}'"]),
    )
    ours, peer = bench.in_turns(*commands)
    summed = "SELECT COUNT(*), SUM(o_custkey::BIGINT * l_linenumber::BIGINT) FROM '{}'"
    sums = [duckdb.sql(summed.format(file)).fetchall()[0] for file in (own, theirs)]
    require(sums[0] == sums[1], f"The rows differ from DuckDB's: {sums}")
    yield Row(ours.ms, "DuckDB", peer.ms, 2.5, f"{sums[0][0]:,} rows{bench.memory(*commands)}")
    own.unlink()
    theirs.unlink()


class Companies(Files):
    """Indexed companies and their ratings, and three children that are not in the index.

    Half of the letters name a company with a typo, and the others name none.
    """

    def __init__(self, bench):
        super().__init__(bench, bench.folder(), ["companies.csv", "ratings.csv"])
        draw, count = Random(bench.seed), bench.count(5_000, 100_000)
        towns, half = (
            column(bench.options.data / "lake/geonames/cities500.csv", "name"),
            count // 20,
        )
        names = {}
        while len(names) < count + half:
            name = " ".join([*draw.sample(towns, 2), draw.choice(TRADES)])
            names[name.lower()] = name
        names = list(names.values())
        self.names, strangers = names[:count], names[count:]
        self.truth = {misspelled(name, draw): name for name in self.names[:half]}
        self.letters = [*self.truth, *strangers]
        codes = [f"K{number:07}" for number in draw.sample(range(10**7), count)]
        picks = draw.choices(range(count), k=3 * count)
        amounts = [draw.randrange(10**6) / 100 for _ in picks]
        tables = {
            "companies.csv": {"company_code": codes, "company": self.names},
            "ratings.csv": {"company_code": codes, "rating": [draw.random() for _ in codes]},
            "payments.csv": {"company_code": [codes[at] for at in picks], "amount": amounts},
            "visits.csv": {"company": [self.names[at] for at in picks], "cost": amounts},
            "letters.csv": {"sender": self.letters, "postage": amounts[: len(self.letters)]},
        }
        for name, columns in tables.items():
            csv.write_csv(pa.table(columns), self.folder / name)

    def join(self, kind):
        options = {"fuzzy": True, "on": "sender=company"} if kind == "fuzzy" else {}
        with chdir(self.folder):
            return self.direct.join(CHILDREN[kind], PARENTS[kind], **options)

    def in_duckdb(self, kind):
        with chdir(self.folder), duckdb.connect() as database:
            return database.sql(STATEMENTS[kind]).to_arrow_table()

    def checked(self, kind, rows):
        """A note on the joined rows, if they are right."""
        if kind == "fuzzy":
            codes = csv.read_csv(self.folder / "companies.csv").to_pydict()
            names = dict(zip(codes["company_code"], codes["company"], strict=True))
            pairs = zip(rows["sender"].to_pylist(), rows["company_code"].to_pylist(), strict=True)
            recall, note = self.scored({one: names[code] for one, code in pairs if code})
            require(recall >= LEAST_RECALL, note)
            return note
        ours, theirs = (
            sorted(one["rating"].cast(pa.float64()).fill_null(-1).to_pylist())
            for one in (rows, self.in_duckdb(kind))
        )
        require(ours == theirs, "The rows differ from DuckDB's.")
        return f"{len(rows):,} rows"

    def scored(self, found):
        right = sum(found.get(value) == name for value, name in self.truth.items())
        recall = right / len(self.truth)
        return recall, f"recall {recall:.3f}, {len(found) - right:,} wrong"


def direct(bench, kind):
    """The join in Python, which the other interfaces are set beside."""
    companies = bench.once(Companies, bench)
    companies.direct.stats()
    if bench.size == "small" or kind != "fuzzy":  # Otherwise imports would be much of its time.
        companies.join(kind)
    return bench.in_turns(clocked(companies.join, kind))[0]


@case("join, bridged", "python", kind="bridged")
@case("join, plain", "python", kind="plain")
def exact_join(bench, kind):
    companies, ours = bench.once(Companies, bench), bench.once(direct, bench, kind)
    [peer] = bench.in_turns(clocked(companies.in_duckdb, kind))
    yield Row(ours.ms, "DuckDB", peer.ms, 2.5, companies.checked(kind, ours.answer))


def by_rapidfuzz(values, names):
    """Compares every pair on every core, a few values at a time."""
    settings = {"scorer": fuzz.ratio, "dtype": "uint8", "workers": -1}
    plain, found = list(map(utils.default_process, names)), {}
    for some in (values[at : at + 1_000] for at in range(0, len(values), 1_000)):
        scores = process.cdist(list(map(utils.default_process, some)), plain, **settings)
        found |= {one: (names[own.argmax()], 1) for one, own in zip(some, scores, strict=True)}
    return found


@case("join, fuzzy", "python")
def fuzzy_join(bench):
    """The peers only match the names, and give every value one."""
    companies, ours = bench.once(Companies, bench), bench.once(direct, bench, "fuzzy")
    values, names = companies.letters, companies.names
    note = (
        f"{len(values):,} values, {len(names):,} names; {companies.checked('fuzzy', ours.answer)}"
    )
    # Comparing all pairs is only a peer where they are many.
    peers = [("rapidfuzz", by_rapidfuzz, 2.5), ("skrub", by_skrub, 1)]
    for name, match, target in bench.pick(peers[1:], peers):
        match(values[:5], names[:50])  # Its imports are not on the clock.
        [peer] = bench.in_turns(clocked(match, values, names))
        _, theirs = companies.scored({value: one for value, (one, _) in peer.answer.items()})
        yield Row(ours.ms, name, peer.ms, target, f"{note}; its {theirs}")


@case("join, fuzzy", "command", kind="fuzzy")
@case("join, bridged", "command", kind="bridged")
@case("join, plain", "command", kind="plain")
def join_command(bench, kind):
    companies, out = bench.once(Companies, bench), bench.folder() / "joined.parquet"
    words = ["join", CHILDREN[kind], PARENTS[kind], "--out", out, "--index", companies.idle]
    if kind == "fuzzy":
        words += ["--fuzzy", "--on", "sender=company"]
    [ours] = bench.in_turns(command := partial(bench.now.command, *words, cwd=companies.folder))
    floor = bench.once(direct, bench, kind).ms + bench.once(command_floor_ms, bench)
    note = companies.checked(kind, pq.read_table(out)) + bench.memory(command)
    yield Row(ours.ms, "Python and its start", floor, 3, note)


@case("join, fuzzy", "http", kind="fuzzy")
@case("join, bridged", "http", kind="bridged")
@case("join, plain", "http", kind="plain")
def join_upload(bench, kind):
    companies = bench.once(Companies, bench)
    parent, query = {"table": PARENTS[kind]}, {"filename": CHILDREN[kind], "format": "parquet"}
    if kind == "fuzzy":
        parent["route"], query["fuzzy"] = ["sender=company"], True
    body = (companies.folder / CHILDREN[kind]).read_bytes()
    query["parent"] = json.dumps(parent)
    [ours] = bench.in_turns(clocked(companies.http.post, "/v1/join", params=query, content=body))
    require(ours.answer.is_success, ours.answer.text)
    floor = bench.once(direct, bench, kind).ms + http_floor_ms(companies.http)
    note = companies.checked(kind, pq.read_table(io.BytesIO(ours.answer.content)))
    yield Row(ours.ms, "Python and a bare request", floor, 2, note)
