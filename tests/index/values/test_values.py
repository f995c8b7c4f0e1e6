import datetime as dt
import unicodedata
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from xxhash import xxh3_64_intdigest

from joinable_index import limits
from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_index.values import hashed, normalise, normalised

PLUS_TWO = dt.timezone(dt.timedelta(hours=2))
SPELLINGS = {
    "oslo": ["Oslo", "OSLO", "  oslo\t\n", "\u00a0Oslo\u2003", b"Oslo", pa.scalar("Oslo")],
    "new york": ["New  York"],
    "caf\u00e9": ["caf\u00e9", "cafe\u0301", "CAFE\u0301"],
    "strasse": ["Straße", "STRASSE"],
    "na": ["NA"],
    "null": ["NULL"],
    "nan": ["NaN"],
    "42": [42, 42.0, "42", "42.0", "42.00", "4.2e+1", Decimal("42.0"), np.int8(42), np.float32(42)],
    "1.5": [1.5, "1.5", "1.50", Decimal("1.500")],
    "0": [0, -0.0, "0.0", "-0.0"],
    "0.00001": [1e-5, "1e-05", "1E-5", "0.00001"],
    "100": [100, 100.0, "100.0", Decimal("1E+2")],
    "007": ["007"],
    "01.50": ["01.50"],
    "+47": ["+47"],
    "1e5": ["1E5"],
    "1,000": ["1,000"],
    "9007199254740993": [2**53 + 1, "9007199254740993.0", np.int64(2**53 + 1)],
    "18446744073709551615": [2**64 - 1, np.uint64(2**64 - 1)],
    "1234567890" * 4: [int("1234567890" * 4), Decimal("1234567890" * 4)],
    "inf": [float("inf"), Decimal("Infinity")],
    "true": [True, np.True_, "TRUE"],
    "2024-03-01": [
        dt.date(2024, 3, 1),
        dt.datetime(2024, 3, 1),
        np.datetime64("2024-03-01"),
        pd.Timestamp("2024-03-01"),
        "2024-03-01 00:00:00",
    ],
    "2024-03-01t09:30:00": [dt.datetime(2024, 3, 1, 9, 30), "2024-03-01 09:30"],
    "2024-03-01t09:30:00.250000": [
        np.datetime64("2024-03-01T09:30:00.250000001"),
        "2024-03-01T09:30:00.25",
    ],
    "2024-03-01t07:30:00z": [
        dt.datetime(2024, 3, 1, 9, 30, tzinfo=PLUS_TWO),
        "2024-03-01T09:30:00+02:00",
        "2024-03-01t07:30z",
    ],
    "0001-01-01t00:00:00+02:00": [
        dt.datetime.min.replace(tzinfo=PLUS_TWO),
        "0001-01-01 00:00+02:00",
    ],
    "2024-13-01 09:30": ["2024-13-01 09:30"],
    "09:30:00": [dt.time(9, 30), "09:30:00"],
    "pt90s": [dt.timedelta(seconds=90), np.timedelta64(90, "s"), pd.Timedelta(seconds=90)],
    "00000000-0000-0000-0000-0000000000ff": [uuid.UUID(int=255)],
    "ff00": [b"\xff\x00"],
}
NULLS = [
    None,
    "",
    " \t",
    b"",
    float("nan"),
    Decimal("NaN"),
    pd.NA,
    pd.NaT,
    np.datetime64("NaT", "s"),
]

COLUMNS = {
    "generator": lambda cells: (cell for cell in cells),
    "numpy": np.array,
    "numpy without nulls": lambda cells: np.array([cell for cell in cells if cell is not None]),
    "arrow": pa.array,
    "arrow chunks": lambda cells: pa.chunked_array([pa.array(cells)] * 2),
    "arrow dictionary": lambda cells: pa.array(cells).dictionary_encode(),
    "pandas": pd.Series,
    "pandas nullable": lambda cells: pd.Series(cells).convert_dtypes(),
    "pandas categories": lambda cells: pd.Series(cells, dtype="category"),
    "pandas index": pd.Index,
    "polars": pl.Series,
}
CELLS = {
    "text": ["Oslo", None, " lima ", "NA", "007"],
    "integers": [1, None, 42, -7],
    "floats": [0.1, None, 42.0],
    "truth": [True, None, False],
    "dates": [dt.date(2024, 3, 1), None],
    "moments": [dt.datetime(2024, 3, 1, 9, 30), None, dt.datetime(2024, 3, 2)],
    "zoned": [dt.datetime(2024, 3, 1, 9, 30, tzinfo=dt.UTC), None],
    "durations": [dt.timedelta(seconds=90), None],
    "decimals": [Decimal("1.50"), None],
}

awkward_text = st.text("aAßİeE\u0301\u0345 \n.:+-01") | st.text(max_size=8)
scalars = awkward_text | st.none() | st.integers() | st.floats() | st.datetimes() | st.dates()


@pytest.mark.parametrize(("text", "spellings"), SPELLINGS.items(), ids=list(SPELLINGS))
def test_every_spelling_of_a_value_becomes_one_text(text, spellings):
    assert [normalise(spelling) for spelling in spellings] == [text] * len(spellings)


@pytest.mark.parametrize("null", NULLS, ids=repr)
def test_nulls_and_empty_text_are_no_values(null):
    assert normalise(null) is None
    assert normalised([null, "a"]) == {"a"}


def test_keeping_case_still_trims_and_composes():
    assert normalised([" Cafe\u0301", "café"], keep_case=True) == {"Caf\u00e9", "caf\u00e9"}


def test_an_integer_too_long_for_str_keeps_every_digit():
    assert normalise(10**5000 + 1) == "1" + "0" * 4999 + "1"


@pytest.mark.parametrize("cells", CELLS.values(), ids=list(CELLS))
@pytest.mark.parametrize("column", COLUMNS.values(), ids=list(COLUMNS))
def test_a_column_of_any_library_has_the_values_of_the_plain_list(column, cells):
    assert normalised(column(cells)) == normalised(cells)


@pytest.mark.parametrize(
    "column",
    [
        np.array([0.1, np.nan], np.float32),
        np.array([0.1], np.float16),
        np.ma.array([0.1, 5], np.float32, mask=[False, True]),
        pa.array([0.1, None], pa.float32()),
        pa.chunked_array([[0.1], [None]], pa.float32()),
        pd.Series([0.1, None], dtype="float32"),
        pd.Series([0.1, None], dtype="Float32"),
        pd.Series([0.1, None], dtype="float32[pyarrow]"),
        pl.Series([0.1, None], dtype=pl.Float32),
    ],
)
def test_narrow_floats_keep_their_short_spelling(column):
    assert normalised(column) == {"0.1"}


@pytest.mark.parametrize("column", [pa.array, pl.Series, lambda cells: pd.array(cells, "Int64")])
def test_long_integers_beside_nulls_are_not_rounded(column):
    assert normalised(column([2**53 + 1, None])) == {"9007199254740993"}


@given(st.lists(scalars), st.booleans())
def test_a_value_does_not_depend_on_its_neighbours(cells, keep_case):
    alone = {normalise(cell, keep_case=keep_case) for cell in cells} - {None}
    assert normalised(cells, keep_case=keep_case) == alone


@given(scalars)
def test_normalising_twice_changes_nothing(cell):
    assert normalise(normalise(cell)) == normalise(cell)


@given(st.integers() | st.floats(allow_nan=False) | st.datetimes() | st.dates() | st.booleans())
def test_a_typed_value_equals_the_text_that_a_csv_writer_makes_of_it(cell):
    assert normalise(str(cell)) == normalise(cell)


@given(awkward_text)
def test_composed_and_decomposed_text_are_one_value(text):
    assert normalise(unicodedata.normalize("NFD", text)) == normalise(text)


@given(st.lists(scalars), st.sampled_from([0, 7, 2**64 - 1]))
def test_hashes_are_the_sorted_xxh3_of_the_normal_texts(cells, seed):
    digests = sorted(xxh3_64_intdigest(text.encode(), seed) for text in normalised(cells))
    assert hashed(cells, seed=seed).tolist() == digests


def test_a_long_stream_of_repeats_gives_each_hash_once():
    texts = [f"v{number}" for number in range(100_000)]
    stream = (text for _ in range(12) for text in texts)
    assert np.array_equal(hashed(stream), hashed(texts))


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        ("Oslo", "single value"),
        (b"Oslo", "single value"),
        (bytearray(b"Oslo"), "single value"),
        (np.array("Oslo"), "single value"),
        (42, "single value"),
        (None, "NoneType"),
        ({"city": ["Oslo"]}, "dict"),
        (np.zeros((2, 2)), "Select a column"),
        (pd.DataFrame({"city": ["Oslo"]}), "Select a column"),
        (pl.DataFrame({"city": ["Oslo"]}), "Select a column"),
        (pa.table({"city": ["Oslo"]}), "Select a column"),
        ([["Oslo"]], "Flatten"),
        (pa.array([{"city": "Oslo"}]), "Flatten"),
        (["\ud800"], "not valid Unicode"),
    ],
)
def test_what_is_no_column_of_scalars_is_refused_with_advice(values, advice):
    with pytest.raises(InvalidInput, match=advice):
        hashed(values)


def test_a_value_may_be_as_long_as_the_limit_and_no_longer():
    assert len(hashed(["x" * limits.VALUE_CHARS, "y"])) == 2
    with pytest.raises(LimitExceeded, match="1,000,001 characters"):
        hashed(["x" * (limits.VALUE_CHARS + 1)])


def test_a_number_that_would_spell_out_past_the_limit_is_refused():
    with pytest.raises(LimitExceeded, match="digits"):
        normalise(Decimal("1e999999999"))
