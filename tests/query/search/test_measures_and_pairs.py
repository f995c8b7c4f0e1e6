import csv
import random
from itertools import permutations

import pytest

import joinable
from joinable_index.kafka.broker import Broker
from joinable_ingest.tables import read_tables
from joinable_query.output import graphviz
from joinable_query.worker.consumer import QueryWorker
from oracle import MEASURES, brute_force, scores
from pipeline import running
from serving import served


@pytest.fixture
def domains(index):
    rng = random.Random(0)
    starts = (rng.randrange(300) for _ in range(150))
    made = {f"c{n}": set(range(at, at + rng.randint(3, 90))) for n, at in enumerate(starts)}
    index.upsert_many(made.items())
    return made


def test_a_small_column_inside_a_large_query_is_found_by_the_reverse_search(index):
    index.upsert("A", range(20))
    assert scores(index.search(range(1_000), 0)) == {"A": 0.02}
    assert scores(index.search(range(1_000), 0.9, measure="reverse-containment")) == {"A": 1}
    assert scores(index.search(range(30_000), 0.9, measure="overlap")) == {"A": 1}


def test_a_few_values_in_a_large_column_have_a_small_jaccard(index):
    index.upsert("large", range(20_000))
    assert scores(index.search(range(100), 0, measure="jaccard")) == {"large": 0.005}


@pytest.mark.parametrize(
    ("measure", "probed"),
    [
        ("containment", [40, 100, 1_000]),
        ("reverse-containment", [5, 40, 100]),
        ("jaccard", [100]),
        ("dice", [40, 100]),
        ("overlap", [5, 40, 100, 1_000]),
    ],
)
def test_each_measure_prunes_partitions_by_its_own_bounds(opener, measure, probed):
    index = opener(shards=1)
    index.upsert_many((f"c{size}", range(size)) for size in (5, 40, 100, 1_000))
    plan = index.search(
        range(60 if measure == "containment" else 90), 0.5, measure=measure, explain=True
    ).plan
    assert [step.upper for step in plan if step.method != "skip"] == probed


@pytest.mark.parametrize("measure", MEASURES)
def test_the_self_join_equals_brute_force(index, domains, measure):
    truth = {
        (left, right): score
        for left, values in domains.items()
        for right, score in brute_force(domains, values, 0.7, measure).items()
        if left != right
    }
    found = [((pair.left, pair.right), pair.score) for pair in index.pairs(0.7, measure)]
    if "containment" not in measure:
        found += [(ids[::-1], score) for ids, score in found]
    assert len(found) == len(truth)
    assert dict(found) == pytest.approx(truth)


def test_the_self_join_goes_on_through_deletes_and_a_repartition(index, domains):
    pages = index.pair_pages(0.7)
    found = [*next(pages).pairs]
    index.delete("c140")
    index.repartition(3)
    found += [pair for page in pages for pair in page.pairs]
    ids = [(pair.left, pair.right) for pair in found if "c140" not in (pair.left, pair.right)]
    lasting = permutations(domains.keys() - {"c140"}, 2)
    assert sorted(ids) == sorted(
        (a, b) for a, b in lasting if len(domains[a] & domains[b]) / len(domains[a]) >= 0.7
    )


def test_kafka_and_http_give_the_same_pairs_and_a_tuning(index, domains, kafka, prefix):
    direct = list(index.pairs(0.8, "dice"))
    with (
        running(QueryWorker(index.store, Broker(kafka.hosts, prefix))),
        joinable.connect(kafka.hosts, prefix=prefix) as client,
        served(index) as http,
    ):
        assert list(client.pairs(0.8, "dice")) == direct
        asked, pairs = {"threshold": 0.8, "measure": "dice"}, []
        while asked.get("cursor", True):
            page = http.post("/v1/pairs", json=asked).json()
            asked["cursor"], pairs = page["cursor"], pairs + page["pairs"]
        assert pairs == [pair.to_dict() for pair in direct]
        assert client.tune(sample=10).measured_recall == 1
        assert http.post("/v1/tune", json={"sample": 10}).json()["measured_recall"] == 1
        assert http.put("/v1/tuning/jaccard?b=3&r=3").status_code == 422
        search = {"method": "minhash", "bands": (4, 2), "measure": "jaccard", "explain": True}
        assert client.search(range(50), **search) == index.search(range(50), **search)


def test_a_foreign_key_refers_to_a_unique_column(index):
    for id, count, unique in (("orders", 20, False), ("people", 30, True), ("visits", 30, False)):
        index.write([joinable.Write(id, range(count), labels=joinable.Labels(unique=unique))])
    index.upsert("flags", [0, 1])
    assert {(p.left, p.right) for p in index.foreign_keys()} == {
        ("orders", "people"),
        ("visits", "people"),
    }


def test_every_declared_key_of_wals_is_found(index, data):
    folder = data / "wals-keys"
    tables = list(read_tables(folder / "tables", root=folder / "tables"))
    index.write(write for table in tables for write in table.writes())
    values = {column.id: column.values for table in tables for column in table.columns}
    with (folder / "foreign_keys.csv").open() as file:
        declared = {(f"{a}#{b}", f"{c}#{d}"): s for a, b, c, d, s in list(csv.reader(file))[1:]}
    eligible = {
        (left, right)
        for (left, right), separator in declared.items()
        if len(values.get(left, ())) >= 10 and not separator
    }
    found = {(pair.left, pair.right) for pair in index.foreign_keys()}
    print(f"{len(eligible)} eligible keys; {len(found - declared.keys())} other pairs")
    assert len(eligible) >= 5
    assert eligible <= found


def test_pairs_warn_where_some_may_be_missing(opener):
    index = opener(profile="compact")
    index.upsert_many([("few", range(12)), ("many", range(90_000))])
    with pytest.warns(RuntimeWarning, match="few: Matches may be missing"):
        list(index.pairs())


def test_names_stay_text_in_a_graph():
    pair = joinable.Pair('a" -> "b\\', "&lt;\n", 1, 1, True)
    assert list(graphviz.lines([pair], directed=True))[1] == (
        '  "a\\" -> \\"b\\\\" -> "&amp;lt;&#10;" [label="1.00"]\n'
    )
