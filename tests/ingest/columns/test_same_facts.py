"""The same rows give the same facts and relationships, whichever way they come."""

import csv
import datetime as dt
import json
import random
import uuid
from dataclasses import replace

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import joinable
from followed import Partition, profiles_in, refreshed
from shop import put, save_csv, words


def random_tables(seed):
    draw = random.Random(seed)
    count = draw.randrange(40, 400)
    mails = [f"{word}@x.example" for word in words(count, seed)]
    mails[1] = mails[0].upper()
    customers = {
        "id": draw.sample(range(1, 2 * count), count),
        "mail": mails,
        "token": [str(uuid.UUID(int=draw.getrandbits(128))) for _ in range(count)],
        "code": [f"CUS-{n:05}" for n in range(count)],
        "land": draw.choices(["NO", "SE", "DK", None], k=count),
        "note": [None] * count,
    }
    lines = [(n, line + 1) for n in range(1, 150) for line in range(draw.randrange(1, 5))]
    ids, weights = (
        [*customers["id"], 10**6, None],
        [draw.paretovariate(1) for _ in range(count + 2)],
    )
    order_lines = {
        "order_id": [order for order, _ in lines],
        "line_no": [line for _, line in lines],
        "customer_id": draw.choices(ids, weights, k=len(lines)),
        "price": [draw.randrange(1, 9_999) / 4 for _ in lines],
        "day": [dt.date(2024, 1, 1) + dt.timedelta(draw.randrange(90)) for _ in lines],
        "paid": [draw.random() < 0.5 for _ in lines],
    }
    shipped = draw.choices(lines, k=300)
    shipments = {
        "id": list(range(1, 301)),
        "order_id": [order for order, _ in shipped],
        "line_no": [line for _, line in shipped],
        "customer_token": draw.choices(customers["token"], k=300),
    }
    return {"customers": customers, "order_lines": order_lines, "shipments": shipments}


def rows_of(table):
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def follow(index, name, table, batch=10**6, draw=None):
    """With `draw`, rows come in any order, and some have been others before."""
    partition, rows = Partition(index, topic=name), list(enumerate(rows_of(table)))
    if draw:
        draw.shuffle(rows)
        for key, row in rows[:30]:
            partition.add(key + 1, dict.fromkeys(row, "Was  Other-7"))
    for key, row in rows:
        partition.add(key + 1, json.dumps(row, default=str).encode())
    partition.take(batch)
    refreshed(partition)
    return partition


def described(index, ids):
    """All facts but those of the source itself: its place, and its name for each type."""
    names = {id: name for name, id in ids.items()}
    profiles = {
        (name, column): (
            replace(one, spelling=()),
            one.normalised,
            one.row_counts,
            one.empty_columns,
        )
        for name, id in ids.items()
        for column, one in profiles_in(index, id).items()
    }
    links = {
        replace(link, child=names[link.child], parent=names[link.parent], on="")
        for link in index.relationships(ids.values())
    }
    return profiles, links


def in_postgresql(database, name, table):
    types = {int: "bigint", float: "float8", bool: "boolean", dt.date: "date"}
    kinds = (
        next((types.get(type(c), "text") for c in cells if c), "text") for cells in table.values()
    )
    columns = ", ".join(map(" ".join, zip(table, kinds, strict=True)))
    database.run(f"CREATE TABLE {name} ({columns})")
    with database.connection.cursor().copy(f"COPY {name} FROM STDIN") as copy:
        for row in zip(*table.values(), strict=True):
            copy.write_row(row)


@pytest.mark.parametrize("seed", range(4))
def test_every_source_gives_the_same_facts_and_relationships(seed, opener, tmp_path, postgresql):
    tables, index, draw = random_tables(seed), opener(seed=9 * (seed % 2)), random.Random(seed)
    for name, table in tables.items():
        with (tmp_path / f"{name}.csv").open("w", newline="") as file:
            cells = (
                [str(c).lower() if isinstance(c, bool) else c for c in row.values()]
                for row in rows_of(table)
            )
            csv.writer(file).writerows([list(table), *cells])
        pq.write_table(pa.table(table), tmp_path / f"{name}.parquet")
        in_postgresql(postgresql, name, table)
        index.index({f"arrow/{name}": pa.table(table), f"polars/{name}": pl.DataFrame(table)})
        index.index({f"pandas/{name}": pd.DataFrame(table)})
        follow(index, name, table, draw.choice([37, 1_000]), draw)
    index.index(tmp_path, postgresql.url, root=tmp_path)
    profiles, links = described(index, {name: f"{name}.csv" for name in tables})
    for form in ("{}.parquet", postgresql.id + "{}", "arrow/{}", "polars/{}", "pandas/{}", "{}"):
        theirs, their_links = described(index, {name: form.format(name) for name in tables})
        assert theirs == profiles, form
        assert their_links == links, form
    assert {(link.child, *link.child_columns) for link in links} == {
        ("order_lines", "customer_id"),
        ("shipments", "customer_token"),
        ("shipments", "order_id", "line_no"),
    }
    mail = profiles_in(index, "customers")["mail"]
    assert (mail.repeats, mail.normalised_repeats) == (0, 1)
    assert profiles_in(index, "customers")["id"].empty_columns == ("note",)
    stored = profiles_in(index, f"{postgresql.id}order_lines")["price"]
    assert (stored.type, stored.place[1:]) == ("double precision", ("public", "order_lines"))
    assert profiles_in(index, "polars/customers")["mail"].type == "string"
    assert profiles_in(index, "order_lines.parquet")["day"].type == "date32[day]"


@pytest.mark.parametrize("batch", [1, 1_000])
@pytest.mark.parametrize(("code", "change"), [("{:05}", "leading zeros"), ("ZIP-{}", "prefix")])
def test_a_followed_parent_shows_its_near_misses(index, tmp_path, code, change, batch):
    numbers = random.Random(0).sample(range(500, 9_000), 60)
    follow(index, "zips", {"zip": [code.format(n) for n in numbers], "town": words(60)}, batch)
    put(index, save_csv(tmp_path, {"shops": {"name": words(90, 1), "zip": (numbers * 2)[:90]}}))
    [link] = index.relationships()
    assert (link.child, link.parent, link.coverage) == ("shops.csv", "zips", 1)
    assert change in link.near_miss


def test_a_composite_key_leads_from_a_file_to_a_topic_under_a_seed(opener, tmp_path):
    index, tables = opener(seed=9), random_tables(0)
    follow(index, "order_lines", tables["order_lines"])
    put(index, save_csv(tmp_path, {"shipments": tables["shipments"]}))
    [link] = index.relationships()
    assert (link.parent, link.parent_columns) == ("order_lines", ("order_id", "line_no"))


def test_a_followed_column_of_text_that_is_updated_to_integers_is_one_of_integers(index):
    partition = follow(index, "t", {"code": words(50)})
    assert profiles_in(index, "t")["code"].kind == "text"
    for key in range(1, 51):
        partition.add(key, {"code": 3 * key})
    partition.take(7)
    assert profiles_in(index, "t")["code"].kind == "integer"
    assert refreshed(partition)["code"] == joinable.Profile.of(
        {str(3 * n) for n in range(1, 51)}, 50
    )


def test_facts_travel_in_exports(opener, tmp_path):
    index = opener()
    index.index({name: pa.table(table) for name, table in random_tables(0).items()})
    index.export(tmp_path / "export")
    with joinable.open(tmp_path / "copy") as copy:
        copy.import_(tmp_path / "export")
        for table in ("customers", "order_lines"):
            ours, theirs = (profiles_in(one, table) for one in (index, copy))
            assert [one.to_dict() for one in ours.values()] == [theirs[n].to_dict() for n in ours]
        assert copy.relationships() == index.relationships()


def test_a_followed_child_is_not_said_to_be_counted_by_rows_until_it_is_refreshed(index):
    index.index({"customers": pa.table({"id": range(100)})})
    partition = follow(index, "orders", {"customer_id": [999, *range(100), *range(99)]})
    for key in range(2, 51):
        partition.add(key, {"customer_id": 999})
    partition.take()
    assert [link.rows_exact for link in index.relationships()] == [False]
    refreshed(partition)
    assert [(x.row_coverage, x.rows_exact) for x in index.relationships()] == [(0.75, True)]
