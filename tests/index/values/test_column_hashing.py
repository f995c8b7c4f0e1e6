"""Whole columns hash as their cells do one by one, which the xxhash package does."""

import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from xxhash import xxh3_64_intdigest

import joinable
from joinable_index.values import cell_hashes, hashed

ODD = ["1.50", "-0.0", "1e+3", "2E-2", "2024-03-01 00:00:00", "STRASSE", "Straße", "é", "\x1fa"]


def texts(seed):
    rng = random.Random(seed)
    alphabets = ["abcXYZ", "0123456789", "019.-", "1eE+-0.", "aB \t\n", "aÉ\u00a0ß", "12:- T"]
    made = ("".join(rng.choices(rng.choice(alphabets), k=rng.randint(1, 40))) for _ in range(9_000))
    return [text for text in made if text.strip()] + ODD


def one_by_one(cells, seed=0, keep_case=False):
    spelled = (joinable.normalise(cell, keep_case=keep_case) for cell in cells)
    return [xxh3_64_intdigest(text.encode(), seed) for text in spelled if text]


@pytest.mark.parametrize("keep_case", [False, True])
@pytest.mark.parametrize("seed", [0, 7, 2**64 - 3])
def test_a_long_list(seed, keep_case):
    cells, settings = texts(seed), {"seed": seed, "keep_case": keep_case}
    expected = one_by_one(cells, **settings)
    assert cell_hashes(cells, **settings).tolist() == expected
    for more in ([], ["", None], [" "]):
        assert hashed(cells + more, **settings).tolist() == sorted(set(expected))


@pytest.mark.parametrize(
    "column",
    [
        lambda cells: pa.array(cells),
        lambda cells: pa.array(["skipped", *cells], pa.large_string())[1:],
        lambda cells: pa.chunked_array([cells[:5], [], cells[5:]], pa.string()),
        lambda cells: pa.array(cells).dictionary_encode(),
        lambda cells: pd.Series(cells, dtype="string[pyarrow]"),
    ],
)
def test_arrow_text(column):
    cells = [None, "", *texts(1), "a\0b", None, " "]
    assert hashed(column(cells)).tolist() == sorted(set(one_by_one(cells)))


@pytest.mark.parametrize("kind", [np.int8, np.int64, np.uint64])
def test_arrow_integers(kind):
    limits = np.iinfo(kind)
    cells = [None, limits.min, limits.max, *range(100)]
    column = pa.array(cells, pa.from_numpy_dtype(kind))
    assert hashed(column).tolist() == sorted(set(one_by_one(cells)))


@pytest.mark.parametrize("seed", [0, 2**64 - 3])
def test_every_length_is_hashed_as_the_library_hashes_it(seed):
    """There are enough of each length for its formula to be used."""
    rng = random.Random(0)
    cells = ["".join(rng.choices("ghijk", k=size)) for size in range(1, 100) for _ in range(150)]
    expected = [xxh3_64_intdigest(cell.encode(), seed) for cell in cells]
    assert cell_hashes(cells, seed=seed).tolist() == expected


def test_a_cell_past_the_limit_is_refused_in_any_column():
    for column in (list, pa.array):
        with pytest.raises(joinable.LimitExceeded, match="characters"):
            hashed(column(["a" * 1_000_001, *map(str, range(2_000))]))
