import random
import subprocess
import sys

import pytest

import joinable
from joinable_index.kafka.broker import Broker
from joinable_ingest.streams.consumer import IngestWorker
from joinable_query.worker.consumer import QueryWorker
from pipeline import running
from serving import served
from waiting import eventually

COLUMNS = {
    "cities": ["Paris", "Berlin", "Madrid", "Vienna", "Prague", "Lisbon"],
    "fruit": ["apple", "banana", "cherry", "mango", "peach", "plum"],
    "animals": ["tiger", "horse", "rabbit", "wolf", "zebra", "otter"],
    "years": range(1990, 2020),
    "shares": [n / 37 for n in range(1, 37)],
    "millions": range(10**6, 10**8, 10**6),
}
OTHER_CITIES = ["Rome", "Warsaw", "Budapest", "Dublin", "Athens", "Oslo"]
OTHER_FRUIT = ["pear", "apricot", "grape", "melon", "orange"]


@pytest.fixture
def index(opener):
    index = opener(semantic=True)
    index.upsert_many(COLUMNS.items())
    return index


def ranked(index, values, **options):
    return [hit.id for hit in index.search(values, 0, measure="semantic", **options).hits]


def test_columns_of_one_kind_match_without_a_shared_value(index):
    assert index.search(OTHER_CITIES, 0).hits == []
    assert ranked(index, OTHER_CITIES)[0] == "cities"
    assert ranked(index, iter(OTHER_FRUIT))[0] == "fruit"
    assert set(ranked(index, OTHER_FRUIT, exact=True)) == {"cities", "fruit", "animals"}


def test_a_whole_table_is_ranked_by_meaning_without_shared_values(index):
    assert index.search_table({"x": OTHER_FRUIT}, 0, measure="semantic").tables[0].table == "fruit"


def test_numbers_match_by_their_distribution_and_apart_from_text(index):
    assert ranked(index, range(1960, 1990))[0] == "years"
    assert ranked(index, [n / 41 for n in range(1, 41)])[0] == "shares"
    assert set(ranked(index, range(1960, 1990), exact=True)) <= {"years", "shares", "millions"}


@pytest.mark.parametrize("values", [list(range(900)), [f"street {n}" for n in range(900)]])
def test_the_vector_does_not_depend_on_the_order_of_rows(index, values):
    assert index.sign(values) == index.sign(random.Random(0).sample(values, len(values)))


def test_shared_values_raise_the_combined_score(index):
    def score(values, measure):
        return index.search(values, 0, 1, measure=measure).hits[0].score

    half = [*OTHER_CITIES, "Paris", "Berlin"]
    assert score(half, "semantic") < score(half, "combined") < 1
    assert score(OTHER_CITIES, "semantic") == score(OTHER_CITIES, "combined")


def test_meaning_follows_updates_additions_deletes_moves_and_an_export(index, tmp_path):
    index.upsert("cities", ["lemon", "lime"])
    index.add("cities", OTHER_FRUIT)
    index.delete("fruit")
    index.repartition(3)
    assert ranked(index, COLUMNS["fruit"])[0] == "cities"
    assert index.check().problems == []
    index.export(tmp_path / "backup")
    with joinable.open(tmp_path / "new", semantic=True) as restored:
        restored.import_(tmp_path / "backup")
        assert ranked(restored, COLUMNS["fruit"]) == ranked(index, COLUMNS["fruit"])


def test_kafka_and_http_give_the_same_meaning(index, kafka, prefix):
    broker = Broker(kafka.hosts, prefix)
    with (
        running(IngestWorker(index.store, broker)),
        running(QueryWorker(index.store, broker)),
        joinable.connect(kafka.hosts, prefix=prefix) as client,
        served(index) as http,
    ):
        client.upsert("colours", ["red", "green", "blue", "yellow"])
        query = ["purple", "pink", "brown"]
        eventually(lambda: ranked(client, query)[:1] == ["colours"])
        direct = index.search(query, measure="semantic")
        assert client.search(query, measure="semantic") == direct
        asked = {"values": query, "measure": "semantic"}
        assert http.post("/v1/search", json=asked).json() == direct.to_dict()


def test_what_does_not_fit_is_refused_by_name(index, opener, tmp_path):
    with pytest.raises(joinable.Mismatch, match="no vector"):
        index.upsert("c", joinable.sign(["a"]))
    with pytest.raises(joinable.Mismatch, match="model="):
        opener(model="other/model")
    with pytest.raises(joinable.Unavailable, match="Cannot load the model"):
        joinable.open(tmp_path / "new", semantic=True, model=str(tmp_path))
    with (
        joinable.open(tmp_path / "plain") as plain,
        pytest.raises(joinable.InvalidInput, match="--semantic"),
    ):
        ranked(plain, ["a"])


def test_without_the_extra_the_core_runs_and_says_what_to_install(tmp_path):
    script = """
import sys
sys.modules.update(onnxruntime=None, tokenizers=None, huggingface_hub=None)
import joinable
with joinable.open("plain") as index:
    index.upsert("t#c", ["Oslo", "Lima"], table="t")
    print(index.similar({"mine": ["Oslo", "Lima"]}).tables[0].table)
joinable.open("other", semantic=True)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "t\n"
    assert "pip install '.[semantic]'" in done.stderr
    assert not (tmp_path / "other").exists()


def test_tables_are_similar_by_meaning(opener):
    index = opener(semantic=True)
    for table, names in {
        "markets": ["cities", "fruit"],
        "zoos": ["cities", "animals", "years"],
    }.items():
        for name in names:
            index.upsert(f"{table}#{name}", COLUMNS[name], table=table, column=name)
    best, second = index.similar({"town": OTHER_CITIES, "crop": OTHER_FRUIT}).tables
    assert (best.table, second.table) == ("markets", "zoos")
    assert {p.column: p.hit.column for p in best.matching} == {"town": "cities", "crop": "fruit"}
