"""Searches by a table and by a column, ranked and marked by the evidence of a join."""

from itertools import product
from random import Random
from string import ascii_uppercase

import numpy as np
import pandas as pd
import pytest

from joinable import Profile
from joinable_query.inference.chance import Shapes, are_chance, is_chance, surprise
from joinable_query.inference.pairs import Pairs
from joinable_query.inference.tables import Column, Table
from shop import draws, shop, words

COUNTER = {"id": range(1, 5_001), "word": words(5_000, 7)}
TWO_LETTERS = list(map("".join, product(ascii_uppercase, repeat=2)))


@pytest.fixture
def tables(links_of):
    """The shop, beside a table whose row numbers hold every integer of it."""
    links_of((tables := shop()) | {"languages": COUNTER})
    return tables


def best_pairs(result):
    return {t.table: (t.pairs[0].column, t.pairs[0].direction) for t in result.tables}


def test_a_table_finds_those_that_it_refers_to_and_those_that_refer_to_it(index, tables):
    result = index.search_table(tables["orders"], exclude_tables=["orders.csv"])
    assert best_pairs(result) == {
        "customers.csv": ("customer_id", "refers-to"),
        "order_lines.csv": ("id", "referred-by"),
        "shipments.csv": ("id", "referred-by"),
    }
    assert result.hidden == 2
    assert all(table.pairs[0].reasons for table in result.tables)


def test_a_table_that_refers_to_few_of_my_rows_is_found_below_the_threshold(links_of, index):
    keys = words(400)
    links_of({"complaints": {"n": range(40), "about": draws(keys[:25], 40)}})
    [match] = index.search_table({"key": keys, "n": words(400, 1)}, threshold=0.5).tables
    [pair] = match.pairs
    assert (pair.direction, pair.coverage, pair.hit.score < 0.1) == ("referred-by", 1, True)


def test_chance_is_listed_last_and_marked_when_asked_for(index, tables):
    result = index.search_table(tables["orders"], exclude_tables=["orders.csv"], trivial=True)
    assert {match.table for match in result.tables[-2:]} == {"languages.csv", "products.csv"}
    for match in result.tables[-2:]:
        assert match.evidence == 0
        assert all(pair.trivial and pair.hit.chance for pair in match.pairs)


def test_a_frame_that_is_not_indexed_is_ranked_by_the_same_evidence(index, tables):
    reviews = pd.DataFrame({"product_id": draws(range(1, 41), 90), "stars": draws(range(1, 6), 90)})
    first, *others = index.search_table(reviews).tables
    assert (first.table, first.pairs[0].hit.column) == ("products.csv", "id")
    assert [match.table for match in others] == ["order_lines.csv"]


def test_lengths_that_fall_among_row_numbers_rank_below_shared_codes(links_of, index):
    codes = words(200, 3)
    links_of({"languages": COUNTER, "airports": {"ident": codes[:150], "town": words(150, 4)}})
    runways = {"airport": draws(codes, 600), "length": draws(range(300, 4_000), 600)}
    assert list(best_pairs(index.search_table(runways))) == ["airports.csv"]


def test_a_column_search_keeps_its_order_by_score_and_marks_chance(links_of, index):
    countries = Random(0).sample(TWO_LETTERS, 120)
    links_of({"beacons": {"ident": TWO_LETTERS}, "cities": {"country": countries[:110] * 2}})
    hits = index.search(countries).hits
    assert [(hit.column, hit.score, hit.chance) for hit in hits] == [
        ("ident", 1, True),
        ("country", 110 / 120, False),
    ]


def test_equal_scores_go_by_evidence_also_at_the_limit(index, tables):
    ids = set(tables["order_lines"]["product_id"])
    hits = index.search(ids, threshold=1, name="product_id").hits
    assert [hit.id for hit in hits if not hit.chance] == [hit.id for hit in hits[:2]]
    assert {hit.id for hit in hits[:2]} == {"products.csv#id", "order_lines.csv#product_id"}
    assert len(hits) > 4
    by_id = index.search(id="order_lines.csv#product_id", threshold=1, limit=2).hits
    assert by_id == hits[:2]


def test_shared_text_is_no_chance(index, tables):
    [hit] = index.search(tables["customers"]["name"][:5]).hits
    assert not hit.chance


def column_of(profile):
    return Column(Table("t"), "t#c", "c", profile.distinct, None, profile)


def test_hits_are_judged_as_inference_would_judge_them():
    rng = Random(3)
    pools = [range(60), range(1_990, 2_030), range(10**4, 10**5), TWO_LETTERS, words(99)]
    profiles = [
        Profile.of(set(map(str, rng.sample(pool, rng.randint(1, min(len(pool), 500))))))
        for pool in pools * 12
    ]
    kinds = np.array([profile.kind for profile in profiles])
    fields = ([getattr(one, name) for one in profiles] for name in Shapes._fields[2:])
    shapes = Shapes(kinds == "integer", kinds == "text", *map(np.array, fields))
    sizes = np.array([profile.distinct for profile in profiles])
    for child in profiles:
        shared = np.array(
            [rng.choice([n, rng.randint(1, n)]) for n in sizes.clip(1, child.distinct)]
        )
        pairs = Pairs.of([(column_of(child), column_of(parent)) for parent in profiles])
        nats = surprise(pairs, shared, pairs.child.size)
        expected = [is_chance(child, one, 0) for one in nats.tolist()]
        assert are_chance(child, shapes, shared, sizes).tolist() == expected
