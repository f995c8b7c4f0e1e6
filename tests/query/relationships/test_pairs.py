"""Work on many pairs of columns at once gives what each pair would get by itself."""

from itertools import product
from random import Random

import pytest

from joinable_index.sketches.signature import Hashing, Signature
from joinable_query.inference import coverage, key_index, names, naming
from joinable_query.inference.candidates import candidates_of
from joinable_query.inference.clues import clues_of, with_clues
from joinable_query.inference.conventions import learn
from joinable_query.inference.key_index import KeyIndex
from joinable_query.inference.links import proposed
from joinable_query.inference.pairs import Pairs
from joinable_query.inference.tables import Column, Table
from joinable_query.inference.weights import log_odds, shipped_model

WORDS = (
    "order orders ord ordr status orderstatus review reviewer reviewee person people cust customer "
    "dept dpt department type mgr manager os category categories user заказ заказы статусзаказа "
    "状态 订单状态 line orderline lines item items ol"
)


def random_name(rng):
    return tuple(rng.choices(WORDS.split(), k=rng.choice([1, 1, 2, 3])))


@pytest.fixture
def values():
    """The values of each column of some tables with like names."""
    rng, found = Random(5), {}
    for number in range(14):
        table = Table(f"db{number % 5}/{'_'.join(random_name(rng))}.csv")
        for name in sorted(
            {"id", *("_".join(random_name(rng)) + rng.choice(["", "_id"]) for _ in range(4))}
        ):
            pool = rng.choice([range(40), range(300), [f"word {n}" for n in range(90)]])
            own = set(map(str, rng.sample(pool, rng.randint(1, len(pool)))))
            column = Column(table, f"{table.id}#{name}", name, len(own), rng.random() < 0.6, None)
            column.set_values(Signature.of(own, Hashing()))
            found[column] = own
    learn(list({column.table: None for column in found}))
    return found


def test_names_that_agree_share_a_mark(monkeypatch):
    rng = Random(1)
    pairs = [(random_name(rng), random_name(rng)) for _ in range(20_000)]
    quickly = [names.agreement.__wrapped__(*pair) for pair in pairs]
    for marks in ("stem_marks", "thing_marks"):
        monkeypatch.setattr(names, marks, lambda _: frozenset("a"))
    assert quickly == [names.agreement.__wrapped__(*pair) for pair in pairs]
    assert len(set(quickly)) == 7  # Each step of agreement, and none.


def test_columns_whose_names_relate_share_a_mark(values):
    pairs = list(product(values, values))
    together = zip(*naming.naming_of(Pairs.of(pairs)), strict=True)
    alone = [naming._naming(*pair) for pair in pairs]
    assert list(together) == alone
    assert 0.02 < sum(map(any, alone)) / len(alone) < 0.9


@pytest.mark.parametrize("most_numbered", [0, 60, 1_000])
def test_overlaps_are_those_of_the_sets(values, monkeypatch, most_numbered):
    monkeypatch.setattr(coverage, "_MOST_NUMBERED", most_numbered)
    pairs = Random(2).sample(list(product(values, values)), 900)
    shared, is_exact = coverage.overlaps_of(Pairs.of(pairs))
    assert shared.tolist() == [len(values[child] & values[parent]) for child, parent in pairs]
    assert is_exact.all()


def test_the_size_of_a_block_changes_no_pair(values, monkeypatch):
    def found():
        blocks = KeyIndex(values).pairs_of(list(values))
        return [
            pair
            for one in blocks
            for pair in zip(one.child.marked(), one.parent.marked(), strict=True)
        ]

    at_once = found()
    monkeypatch.setattr(key_index, "_BLOCK_CHILDREN", 3)
    assert found() == at_once
    assert len(at_once) > 200


def test_a_candidate_has_the_same_clues_among_others(values):
    candidates = with_clues(candidates_of(Random(3).sample(list(product(values, values)), 400)))
    assert len(candidates) > 50
    for one in candidates:
        assert one.clues == pytest.approx(clues_of(one))


def test_the_least_odds_only_leave_out_candidates(values):
    columns = sorted(values, key=lambda column: column.order)
    every, likely = (list(proposed(columns, None, least)) for least in (-1_000, -7))
    weights = shipped_model().first
    assert [(one.ends, one.clues) for one in likely] == [
        (one.ends, one.clues) for one in every if log_odds(one.clues, weights) > -7
    ]
    assert 0 < len(likely) < len(every)
