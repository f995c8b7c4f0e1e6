"""Joins that need more than equal columns. DuckDB runs each one's SQL."""

import json
from contextlib import chdir
from datetime import date, timedelta
from random import Random

import duckdb
import pytest

import joinable
from shop import columns, draws, put, spelled, words

NEW_YEAR = date(2022, 1, 1)


@pytest.fixture
def rows_of(tmp_path):
    def count(link):
        assert joinable.Relationship.from_dict(json.loads(json.dumps(link.to_dict()))) == link
        with chdir(tmp_path / "lake"), duckdb.connect() as database:
            return len(database.execute(link.sql).fetchall())

    return count


@pytest.mark.parametrize("spell", [str.title, "{}s".format, "App\\Models\\{}".format])
def test_a_type_column_says_which_table_an_id_refers_to(links_of, rows_of, spell):
    sizes, rng = {"photo": 70, "essay": 40}, Random(1)
    kinds = draws(sizes, 150)
    likes = {
        "id": range(1, 151),
        "likeable_type": list(map(spell, kinds)),
        "likeable_id": [rng.randint(1, sizes[kind]) for kind in kinds],
    }
    tables = {f"{kind}s": {"id": range(1, n + 1), kind: words(n, n)} for kind, n in sizes.items()}
    links = links_of(tables | {"likes": likes, "tags": {"id": range(1, 99), "tag": words(98)}})
    assert {(link.parent, link.filter, rows_of(link)) for link in links} == {
        (f"{kind}s.csv", joinable.Filter("likeable_type", spell(kind).lower()), kinds.count(kind))
        for kind in sizes
    }


@pytest.mark.parametrize(("gap", "open_end"), [(0, None), (1, None), (1, date(9999, 12, 31))])
def test_a_history_gives_each_row_the_version_of_its_day(links_of, rows_of, gap, open_end):
    rng, keys, versions = Random(2), words(60), []
    for key in keys:
        starts = [NEW_YEAR + timedelta(n) for n in (0, *sorted(rng.sample(range(5, 40, 3), 2)))]
        ends = [start - timedelta(gap) for start in starts[1:]]
        versions += [(key, *days) for days in zip(starts, [*ends, open_end], strict=True)]
    claims = {
        "claim_id": range(1, 501),
        "policy_id": draws(keys, 500),
        "filed_on": [NEW_YEAR + timedelta(n) for n in draws(range(50), 500, 1)],
    }
    policies = columns(versions, "policy_id", "valid_from", "valid_to")
    [link] = links_of({"dim_policy": policies, "claims": claims})
    assert link.window == joinable.Window("filed_on", "valid_from", "valid_to", bool(gap))
    assert (link.duplicates, rows_of(link)) == (0, 500)


@pytest.mark.parametrize(
    "spell", [",".join, "; ".join, "|".join, json.dumps, lambda keys: "{" + ",".join(keys) + "}"]
)
def test_a_cell_may_list_keys(links_of, rows_of, spell):
    rng, keys = Random(3), words(80)
    lists = [rng.sample(keys, rng.randint(1, 3)) for _ in range(120)]
    [link] = links_of(
        {
            "herbs": {"herb_id": keys, "height": draws(range(90), 80)},
            "teas": {"name": words(120, 1), "herb_ids": list(map(spell, lists))},
        }
    )
    assert spelled([link]) == {"teas.herb_ids > herbs.herb_id"}
    assert (link.nesting.has_many, rows_of(link)) == (True, sum(map(len, lists)))


def test_a_key_may_lie_inside_a_json_cell(links_of, rows_of):
    keys = words(80)
    payloads = [json.dumps({"cart": {"herb_id": key}, "n": 1}) for key in draws(keys, 150)]
    [link] = links_of({"herbs": {"id": keys}, "events": {"id": range(1, 151), "payload": payloads}})
    assert link.nesting == joinable.Nesting("payload", "json", ("cart", "herb_id"))
    assert rows_of(link) == 150


def test_keys_may_lie_in_the_records_of_an_array(index, rows_of, tmp_path):
    rng, keys = Random(4), words(80)
    carts = [[{"herb_id": key} for key in rng.sample(keys, rng.randint(1, 4))] for _ in range(90)]
    tables = {
        "herbs": [{"id": key, "height": n % 7} for n, key in enumerate(keys)],
        "carts": [{"id": n, "lines": lines} for n, lines in enumerate(carts)],
    }
    (tmp_path / "lake").mkdir()
    for name, rows in tables.items():
        (tmp_path / f"lake/{name}.jsonl").write_text("\n".join(map(json.dumps, rows)))
    put(index, tmp_path / "lake")
    [link] = index.relationships()
    assert link.nesting == joinable.Nesting("lines", "nested", (None, "herb_id"))
    assert rows_of(link) == sum(map(len, carts))


@pytest.mark.parametrize("is_copied", [False, True])
def test_a_second_unique_column_has_its_own_link_unless_it_is_a_copy(links_of, is_copied):
    mails, owners = [f"{name}@example.org" for name in words(50)], draws(range(50), 200)
    told = owners if is_copied else draws(range(50), 200, 1)
    parcels = {"user_id": [n + 1 for n in owners], "user_email": [mails[n] for n in told]}
    links = links_of({"users": {"id": range(1, 51), "email": mails}, "parcels": parcels})
    second = set() if is_copied else {"parcels.user_email > users.email"}
    assert spelled(links) == {"parcels.user_id > users.id"} | second


def test_a_parent_with_a_few_duplicate_keys_is_found_and_says_so(links_of):
    keys = words(200)
    customers = {"id": [*keys, *keys[:10]], "name": words(210, 1)}
    [link] = links_of({"customers": customers, "orders": {"customer_id": draws(keys, 600)}})
    assert (link.duplicates, link.confidence > 0.9) == (10, True)
    assert "id is nearly unique: a join repeats rows for 10 of its rows." in link.reasons


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda id: repr(float(id)), "rounding to a float"),
        (lambda id: str(id)[:15] + "0000", "keeping 15 digits"),
    ],
)
def test_long_ids_that_lost_their_last_digits_are_a_near_miss(links_of, rows_of, damage, named):
    ids = Random(5).sample(range(10**18, 9 * 10**18), 90)
    replies = {"text": words(200), "post_id": list(map(damage, draws(ids, 200)))}
    [link] = links_of({"posts": {"post_id": ids, "title": words(90, 1)}, "replies": replies})
    assert (link.near_miss, rows_of(link)) == (named, 200)


def test_ids_that_were_cut_short_are_a_near_miss(links_of, rows_of):
    rng = Random(6)
    hashes = [f"{rng.getrandbits(160):040x}" for _ in range(90)]
    builds = {"log": words(200), "commit_id": [one[:10] for one in draws(hashes, 200)]}
    [link] = links_of({"commits": {"id": hashes, "title": words(90, 1)}, "builds": builds})
    assert (link.near_miss, rows_of(link)) == ("cutting the parent's values short", 200)
