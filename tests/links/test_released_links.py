"""Decisions, watches, exports and joins files of the first release carry on."""

import gzip
import json

import pytest
import redis
from kept_tables import FOLDER, kept_tables

import joinable
from joinable.local import LocalRedis
from joinable_query.output import joins_file
from joinable_query.requests.review import VerifyRequest
from shop import save_csv

JOINS = FOLDER / "joins.yml"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(folder := save_csv(tmp_path / "tables", kept_tables()))
    return folder


@pytest.fixture
def kept(tmp_path, folder):
    with LocalRedis(tmp_path) as server, redis.Redis.from_url(server.url) as client:
        for command, *words in json.loads(gzip.decompress((FOLDER / "keys.json.gz").read_bytes())):
            client.execute_command(command, *(word.encode("latin-1") for word in words))
        with joinable.open(server.url, name="kept") as index:
            yield index


def change(folder, table, column, respell):
    cells = kept_tables()[table]
    save_csv(folder, {table: cells | {column: list(map(respell, cells[column]))}})


def broken(found):
    return {(link.child, *link.problems) for link in found.broken}


def test_watches_and_decisions_hold_and_then_are_held_to_terms(kept, folder):
    before = kept.decisions()
    assert [(one.verdict, one.terms) for one in before] == [
        ("confirm", None), ("reject", None), ("confirm", None),
    ]  # fmt: skip
    found = VerifyRequest().answer(kept.store)
    assert (found.checked, found.broken, len(found.unchecked)) == (6, [], 1)
    assert "normalised" not in kept.joins_file()
    change(folder, "likes", "post_id", lambda key: f"PO{key[1:]}")
    change(folder, "orders", "customer_id", "{}.0".format)
    kept.index(".")
    found = VerifyRequest().answer(kept.store)
    assert broken(found) == {("likes.csv", "respelled"), ("orders.csv", "respelled")}
    assert (found.checked, kept.decisions()) == (7, before)


def test_a_watch_that_broke_before_the_upgrade_is_not_accepted_by_it(kept, folder):
    change(folder, "orders", "customer_id", lambda key: key + 30)
    kept.index(".")
    assert broken(VerifyRequest().answer(kept.store)) == {("orders.csv", "orphans")}
    save_csv(folder, kept_tables())
    kept.index(".")
    assert not VerifyRequest().answer(kept.store).broken


def test_an_export_brings_its_decisions(index, folder, tmp_path):
    (export := tmp_path / "export").write_bytes(
        gzip.decompress((FOLDER / "export.jsonl.gz").read_bytes())
    )
    index.import_(export)
    assert [one.verdict for one in index.decisions()] == ["confirm", "reject", "confirm"]
    assert not index.verify()


@pytest.mark.parametrize("has_index", [False, True])
def test_a_file_of_version_1_goes_by_normalised_values_and_warns(index, folder, has_index):
    def verified():
        if not has_index:
            return joinable.verify(JOINS)
        index.index(".")
        return VerifyRequest(joins_file.read(JOINS)).answer(index.store)

    found = verified()
    assert (found.broken, found.checked) == ([], 6 if has_index else 7)
    assert [one.split(" (")[0] for one in found.warnings] == [
        "A plain = would lose 200 rows of the link from parcels.csv"
    ]
    change(folder, "order_lines", "product_id", "SKU-{}".format)
    change(folder, "likes", "post_id", lambda key: "junk")
    assert broken(verified()) == {("order_lines.csv", "respelled"), ("likes.csv", "orphans")}
