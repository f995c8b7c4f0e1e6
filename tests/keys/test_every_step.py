"""Each step makes the same keys equal on every path that takes steps.

A step needs one line in `CASES`. A path needs one test, which counts the child's rows that find a
parent under `case.terms`.
"""

import re
from contextlib import chdir, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pytest

import joinable
from engines import Engine
from followed import Partition, domain_of
from joinable.counting.counter import DatabaseCounter
from joinable_index.decisions import Decision
from joinable_index.keys.key import KeyColumn
from joinable_index.keys.steps import KINDS, KeyStep, stepped
from joinable_index.keys.terms import Side, Terms
from joinable_index.store.key_domains import KeyDomains
from joinable_index.values.storage import Layout
from joinable_ingest.cleaning.dialect import Selection
from joinable_ingest.columns.row_builder import Rows
from joinable_ingest.keys.hashing import KeyHasher
from joinable_ingest.sources.locations import source_at
from joinable_query.model.figures import Obstacle
from joinable_query.output.joins_file.writing import lines
from joinable_query.sql.conditions import standalone
from joinable_query.sql.plan import End, Plan, PlanColumn
from shop import save_csv, save_sqlite

# Each spelling is filled with each number. The child has one more, which must find no parent.
NUMBERS, ORPHAN = range(11, 29), 10
MATCHES = len(NUMBERS)
UUID = "{}3e4567-e89b-12d3-a456-426614174000"
TABLES = ("child", "parent")
ALL_SQL = ("duckdb", "sqlite", "postgres")


class Case(NamedTuple):
    """Two spellings that a step makes equal. The child takes it, and with `both` the parent too.

    `no_sql` has the dialects that must refuse it, and `searched` is what a search calls it.
    """

    child: str
    parent: str
    argument: str = ""
    both: bool = False
    no_sql: tuple[str, ...] = ()
    searched: str = ""
    name: str = ""

    @property
    def step(self):
        return KeyStep(self.name, self.argument).checked()

    @property
    def cells(self):
        """The child's column and the parent's."""
        ends = (self.child, [ORPHAN, *NUMBERS]), (self.parent, NUMBERS)
        return [[spelling.replace("{}", str(n)) for n in numbers] for spelling, numbers in ends]

    @property
    def terms(self):
        side = Side((KeyColumn("k", steps=(self.step,)),))
        return Terms(side, side if self.both else Side())

    def link(self, child="child", parent="parent"):
        return Decision("confirm", child, ("k",), parent, ("k",), terms=self.terms)

    def create_in(self, engine):
        for table, cells in zip(TABLES, self.cells, strict=True):
            engine.create(table, {"k": "text"}, [(cell,) for cell in cells])


CASES = {
    "split": Case("|a{}|", "a{}", "|"),
    "json": Case('{"a": [{"b": "k{}"}, {"b": null}]}', "k{}", "$.a[*].b"),
    "text": Case("a{}", "a{}"),
    "integer": Case(" +0{}", "{}", both=True),
    "uuid": Case(UUID.upper().replace("-", ""), UUID, both=True, no_sql=("sqlite",)),
    "timestamp": Case("2024-03-{}T10:30:00", "2024-03-{} 10:30:00", both=True),
    "instant": Case("2024-03-{}T12:30:00+02:00", "2024-03-{}T10:30:00Z", both=True),
    "clean": Case("a\xa0b\u200b{}", "a b{}", "\xa0\u200b"),
    "single-spaces": Case("a   b{}", "a b{}"),
    "trim": Case("  a{} ", "a{}"),
    "drop-formula": Case('="0{}"', "0{}"),
    "compose": Case("e\u0301{}", "\xe9{}", no_sql=("sqlite",)),
    "lower": Case("AÉß{}", "aéss{}", "Éß"),
    "upper": Case("ab{}", "AB{}"),
    "drop-decimal-zeros": Case("{}0.00", "{}0"),
    "drop-exponent": Case("1.{}E+4", "1{}00", no_sql=ALL_SQL),
    "drop-midnight": Case("2024-03-{}T00:00:00", "2024-03-{}"),
    "uuid-digits": Case(f"urn:uuid:{UUID}", UUID.replace("-", "")),
    "decimal-comma": Case("{},5", "{}.5"),
    "drop-unit": Case("{} kg", "{}", no_sql=ALL_SQL),
    "local-date": Case("{}/03/2024", "2024-03-{} 00:00:00", "dmy|%d/%m/%Y", no_sql=ALL_SQL[1:]),
    "serial-date": Case("340{}", "1993-02-{}", no_sql=ALL_SQL),
    "drop-prefix": Case("CUS-7{}3", "7{}3", "4", searched="removing the prefix 'CUS-'"),
    "drop-ending": Case("7{}3-EU", "7{}3", "3", searched="removing the ending '-EU'"),
    "drop-accents": Case("{}ãø", "{}ao", "ãø", searched="dropping accents"),
    "drop-spaces": Case("a {} b", "a{}b", searched="dropping spaces"),
    "drop-punctuation": Case("a.{}/b", "a{}b", "./", searched="dropping punctuation"),
    "space-punctuation": Case("a-{}", "a {}", "-", searched="writing spaces for punctuation"),
    "digits": Case("(0{}) 55-a", "0{}55", no_sql=("sqlite",)),
    "strip-zeros": Case("007{}0", "7{}0", searched="stripping leading zeros"),
    "pad-zeros": Case("7{}3", "007{}3", "6", searched="padding with zeros to 6 digits"),
    "head": Case("a{} bcd", "a{}", "4"),
    "cut": Case("7{}3-1204", "7{}3", "????-0000"),
    "utc-date": Case("2024-03-{}T02:00:00+02:00", "2024-03-{}", no_sql=ALL_SQL),
    "round-float": Case("1.{}23456789012345e+18", "1{}2345678901234501", both=True),
    "round-digits": Case("1{}2345678901230000", "1{}2345678901234567", both=True),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]._replace(name=request.param)


def test_every_step_has_a_case():
    assert CASES.keys() == KINDS.keys()


def test_the_manual_lists_every_step():
    page = (Path(__file__).parents[2] / "docs/reference/steps.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `([a-z-]+)` \|", page, re.MULTILINE)) == sorted(KINDS)


def test_the_step_itself(case):
    child, parent = case.cells
    assert case.name == "text" or not set(child) & set(parent)
    ours, theirs = (
        stepped(cells, key.columns[0].steps)
        for cells, key in zip(case.cells, case.terms.keys(case.link()), strict=True)
    )
    assert not ours.refused
    assert sum(key in theirs.keys for key in ours.keys) == MATCHES


@pytest.mark.parametrize("odd", [[], [""], ["a\0 b."]])
def test_a_cell_gives_the_same_keys_alone_and_among_others(case, odd):
    for cells in (odd, odd + case.cells[0]):
        alone = [key for cell in cells for key in stepped([cell], [case.step]).keys]
        assert stepped(cells, [case.step]).keys == alone


@pytest.mark.parametrize("dialect", ["duckdb", "sqlite"])
def test_its_sql(case, dialect, tmp_path):
    ends = (
        End(table, (PlanColumn("k", "text"),), name=table, in_database=True, layout=Layout(dialect))
        for table in TABLES
    )
    on = standalone(Plan(*ends).under(case.terms))
    assert (on is None) == (dialect in case.no_sql)
    if on:
        engine = Engine(dialect, ":memory:")
        with engine.connected():
            case.create_in(engine)
            assert engine.run(f"SELECT COUNT(*) FROM child, parent WHERE {on}") == [(MATCHES,)]


def test_a_tally_of_rows(case):
    ours, theirs = (
        KeyHasher().tally(Rows(len(cells), {"k": pa.array(cells)}, {}), key, {"k": "k"})
        for cells, key in zip(case.cells, case.terms.keys(case.link()), strict=True)
    )
    assert ours.rows[np.isin(ours.ids, theirs.ids)].sum() == MATCHES


def test_the_tallies_of_a_follower(case, index):
    keys = case.terms.keys(case.link())
    index.store.companion(KeyDomains).want(keys)
    for table, cells in zip(TABLES, case.cells, strict=True):
        partition = Partition(index, topic=table)
        for at, cell in enumerate(cells):
            partition.add({"id": at}, {"id": at, "k": cell})
        partition.take()
    ours, theirs = (domain_of(index, key) for key in keys)
    assert ours.rows[np.isin(ours.ids, theirs.ids)].sum() == MATCHES


def test_a_count_in_postgresql(case, postgresql):
    case.create_in(Engine("postgres", postgresql.url, postgresql.connection))
    with closing(source_at(postgresql.url, None, Selection())) as database:
        tables = sorted(map(database.id_of, database.list_tables()))
        found = DatabaseCounter(database).figures(case.link(*tables))
    assert isinstance(found, Obstacle) == ("postgres" in case.no_sql), found
    if "postgres" not in case.no_sql:
        assert found.keys - found.lost_keys == MATCHES


@pytest.fixture(params=["csv", "sqlite"])
def joins(request, case, tmp_path):
    """A joins file with the case's link, beside its tables in the current folder."""
    tables = {name: {"k": cells} for name, cells in zip(TABLES, case.cells, strict=True)}
    if request.param == "csv":
        save_csv(tmp_path, tables)
        link = case.link("child.csv", "parent.csv")
    else:
        save_sqlite(tmp_path / "data.sqlite", tables)
        link = case.link("data.sqlite/child", "data.sqlite/parent")
    (file := tmp_path / "joins.yml").write_text("".join(lines([link])), encoding="utf-8")
    with chdir(tmp_path):
        yield file


def test_verifying_a_joins_file(joins):
    [link] = joinable.verify(joins).broken
    assert "duplicate-parents" not in link.problems
    assert link.row_coverage == pytest.approx(MATCHES / (MATCHES + 1), abs=0.001)


def test_a_join_on_a_confirmed_link(case, joins, index):
    index.index(".", jobs=1)
    [link] = index.confirm_file(joins)
    found = index.join(link.child, link.parent).columns[-1].combine_chunks()
    assert len((found.flatten() if case.step.unpacks else found).drop_null()) == MATCHES


@pytest.mark.parametrize("case", [n for n in CASES if KINDS[n].only_respells], indirect=True)
def test_a_search_sees_through_a_step_that_only_respells(case, index):
    child, parent = case.cells
    index.upsert("parent#k", parent)
    assert [hit.overlap for hit in index.search(child).hits] == [MATCHES]


@pytest.mark.parametrize("case", [n for n in CASES if CASES[n].searched], indirect=True)
def test_a_search_names_a_step_that_it_tries(case, index):
    child, parent = case.cells
    index.upsert("parent#k", parent)
    [miss] = index.search(child).near_misses
    assert (miss.change, round(miss.score * len(child))) == (case.searched, MATCHES)
