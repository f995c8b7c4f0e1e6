import csv

import pandas as pd
import pytest

import joinable
from joinable_query.output.spreadsheet import lines, table_rows

TOWNS, RIVERS = [f"town {n}" for n in range(40)], ["Ob", "Po", "Ur"]


def fill(index, tables):
    for table, columns in tables.items():
        for column, values in columns.items():
            index.upsert(f"{table}#{column}", values, table=table, column=column)


def listed(result):
    return [(t.table, [(p.column, p.hit.column) for p in t.pairs]) for t in result.tables]


def test_a_table_that_matches_on_two_columns_is_listed_once_with_both(index):
    fill(index, {"T": {"a": TOWNS, "b": RIVERS}, "few": {"b": RIVERS}, "key": {"a": TOWNS[:36]}})
    result = index.search_table({"town": TOWNS, "river": RIVERS, "empty": [None]})
    assert listed(result) == [
        ("T", [("town", "a"), ("river", "b")]),
        ("key", [("town", "a")]),
        ("few", [("river", "b")]),
    ]
    limited = index.search_table(pd.DataFrame({"town": TOWNS}), limit=1)
    assert (len(limited.tables), limited.total) == (1, 2)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (range(1, 500), [*range(1, 400), 9_999]),
        (["Yes", "no", "NA"], ["yes", "no"]),
        ([3, 4, 5, 17], [3, 4, 5, 2_000]),
        ([150, 420, 777], range(1, 1_000)),
    ],
)
def test_counters_flags_and_small_integers_sink(index, ours, theirs):
    fill(index, {"noise": {"n": theirs}, "real": {"a": TOWNS[:21]}})
    query = {"figure": ours, "town": TOWNS}
    result = index.search_table(query)
    assert (listed(result), result.hidden) == ([("real", [("town", "a")])], 1)
    shown = index.search_table(query, trivial=True).tables
    assert [(t.table, t.pairs[0].trivial) for t in shown] == [("real", False), ("noise", True)]


def test_years_and_integer_keys_whose_names_agree_do_not_sink(index):
    counter = range(1, 90)
    fill(index, {"shop/customers.csv": {"id": counter}, "bills": {"Customer ID": counter}})
    fill(index, {"pets": {"id": counter}, "census": {"when": range(1990, 2020)}})
    result = index.search_table({"customer_id": range(1, 50), "year": range(2000, 2010)})
    assert {table.table for table in result.tables} == {"shop/customers.csv", "bills", "census"}


def test_names_stay_text_in_csv(index):
    fill(index, {"@t()": {"=1+1": TOWNS}})
    header, row = csv.reader(lines(table_rows(index.search_table({'-a,"b\n': TOWNS}))))
    assert dict(zip(header, row, strict=True)).items() >= {
        ("query_column", "'-a,\"b\n"),
        ("table", "'@t()"),
        ("column", "'=1+1"),
        ("score", "1.0"),
    }


@pytest.mark.parametrize(
    "table", [{}, {"a": [None]}, ["a"], pd.DataFrame([[1, 2]], columns=["a", "a"])]
)
def test_a_table_without_values_or_with_repeated_names_is_refused(index, table):
    with pytest.raises(joinable.InvalidInput, match="table"):
        index.search_table(table)
