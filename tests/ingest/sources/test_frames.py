import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import joinable
from followed import hashes, held, profiles_in
from shop import SHOP_KEYS, shop, spelled

MAKERS = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
}


def frames(maker):
    return {name: maker({c: list(v) for c, v in table.items()}) for name, table in shop().items()}


@pytest.mark.parametrize("maker", MAKERS.values(), ids=MAKERS)
def test_frames_are_indexed_by_their_keys_and_searched_with(index, maker):
    tables = frames(maker)
    report = index.index(tables)
    assert (report.tables, report.skipped) == (len(tables), [])
    assert spelled(index.relationships()) == SHOP_KEYS
    best = index.search_table(tables["orders"], exclude_tables=["orders"]).tables
    pairs = {(one.table, pair.column, pair.direction) for one in best for pair in one.pairs}
    assert ("customers", "customer_id", "refers-to") in pairs


def test_a_frame_replaces_the_table_of_its_id(index):
    index.index({"t": pd.DataFrame({"a": [1], "b": [2]}), "other": pa.table({"a": [1]})})
    index.index({"t": pl.DataFrame({"a": [3]})}, prune=True)
    assert (held(index, "t"), held(index, "other")) == (hashes({"a": [3]}), hashes({"a": [1]}))


def test_what_only_pandas_has_is_read(index):
    frame = pd.DataFrame(
        {
            "mixed": [1, "a", None],
            7: [1.0, float("nan"), 3.0],
            "kind": pd.Categorical(["x", None, "x"], ["x", "unused"]),
            "month": pd.period_range("2024-01", periods=3, freq="M"),
            "tags": [["p", "q"], [], None],
            "huge": [2**70, 1, 1],
        },
        index=pd.Index([10, 20, 30], name="id"),
    )
    index.index({"t": frame, "unnamed": frame.reset_index(drop=True).iloc[[2, 0], :1]})
    months = ["2024-01", "2024-02", "2024-03"]
    columns = {"mixed": [1, "a"], "7": [1, 3], "kind": "x", "month": months, "tags": "pq"}
    assert held(index, "t") == hashes(columns | {"huge": [2**70, 1], "id": [10, 20, 30]})
    assert profiles_in(index, "t")["7"].nulls == 1
    assert held(index, "unnamed").keys() == {"mixed"}


@pytest.mark.parametrize(
    ("given", "fix"),
    [
        (pd.DataFrame({"a": [1]}), "needs an id"),
        ({"t": [1, 2]}, "must be a frame"),
        ({"t": pl.LazyFrame({"a": [1]})}, "collect"),
        ({7: pa.table({"a": [1]})}, "must be text"),
        ({}, "holds no frame"),
    ],
)
def test_what_is_no_mapping_of_frames_is_refused(index, given, fix):
    with pytest.raises(joinable.InvalidInput, match=fix):
        index.index(given)


@pytest.mark.parametrize(
    "cells",
    [
        [dt.date(2020, 1, 1), dt.datetime(2020, 1, 1, 5), 7],
        [1.5, True, False],
        [dt.datetime(2020, 1, 1, 5), dt.datetime(2020, 1, 1, 6, tzinfo=dt.UTC)],
        [Decimal("1.5"), Decimal("Infinity")],
        [np.datetime64("2020-01-01"), None],
        [uuid.UUID(int=1), uuid.UUID(int=2)],
    ],
)
def test_python_objects_stay_the_values_that_they_are(index, cells):
    in_polars = pl.DataFrame([pl.Series("c", cells, pl.Object), pl.Series("n", range(len(cells)))])
    in_pandas = pd.DataFrame({"c": pd.Series(cells, dtype=object), "n": range(len(cells))})
    index.index({"polars": in_polars, "pandas": in_pandas})
    for name in ("polars", "pandas"):
        assert held(index, name) == hashes({"c": cells, "n": range(len(cells))})


def test_categories_of_periods_and_narrow_decimals_are_read(index):
    months = pd.Series(pd.period_range("2024-01", periods=2, freq="M")).astype("category")
    prices = pa.array([Decimal("1.50")], pa.decimal64(9, 2))
    index.index({"months": pd.DataFrame({"c": months}), "prices": pa.table({"c": prices})})
    assert held(index, "months") == hashes({"c": ["2024-01", "2024-02"]})
    assert held(index, "prices") == hashes({"c": [1.5]})


@pytest.mark.parametrize("cell", ["a\udcff", np.zeros((2, 2)), object()])
def test_a_frame_with_what_is_no_value_is_skipped_with_the_reason(index, cell):
    bad = pd.DataFrame({"c": pd.Series([cell, cell], dtype=object)})
    report = index.index({"bad": bad, "good": pa.table({"c": [1]})})
    assert ([error.path for error in report.skipped], report.tables) == (["bad"], 1)


def test_a_search_gives_the_names_that_the_frame_has(index):
    index.upsert("cities#name", cities := ["Oslo", "Lima", "Bern"])
    for table in (pd.DataFrame({" my city ": cities}), pd.Series({" my city ": cities})):
        assert index.search_table(table).tables[0].pairs[0].column == " my city "
