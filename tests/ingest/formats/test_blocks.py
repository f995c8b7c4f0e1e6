"""Arrow reads blocks of delimited text, and must give what the `csv` module gives."""

import csv
import io
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from joinable_index.values import hashed
from joinable_index.values.packed import Packed
from joinable_ingest.formats import blocks, delimited
from joinable_ingest.tables import Unreadable, read_tables

RAW_CELLS = st.sampled_from(
    [
        *("", " ", "a", " a", "a ", "é", "\xa0", "\ufeffa", "7", "007", "NA", 'a"b'),
        *(
            '""',
            '"a"',
            '" a"',
            ' "a"',
            '"a,b"',
            ' "a,b"',
            '"a\nb"',
            '"a\n b"',
            '"a""b"',
            '"a"b',
            '"',
        ),
    ]
)
KINDS = [
    lambda draw: str(draw.randrange(2_000)),
    lambda draw: f"{draw.randrange(2_000):05}",
    lambda draw: f"{draw.random() * 100:.2f}",
    lambda draw: f'"{draw.randrange(10**7):,}"',
    lambda draw: f"20{draw.randrange(10, 30)}-0{draw.randrange(1, 9)}-1{draw.randrange(9)}",
    lambda draw: f"Tromsø {draw.randrange(3_000)}",
    lambda draw: f'"line {draw.randrange(3_000)}\nand ""more"", too"',
    lambda draw: f" padded {draw.randrange(900)} ",
    lambda draw: draw.choice(["yes", "no"]),
]


@given(st.lists(st.lists(RAW_CELLS, min_size=2, max_size=3), min_size=1, max_size=5))
def test_a_block_is_read_as_the_csv_module_reads_it_or_is_declined(lines):
    block = "".join(",".join(line) + "\n" for line in lines)
    if (columns := blocks.parse_block(block.encode(), ",", len(lines[0]))) is None:
        return
    rows = csv.reader(io.StringIO(block), skipinitialspace=True)
    found = zip(*(cells.to_pylist() for cells in columns), strict=True)
    assert list(map(list, found)) == [row for row in rows if any(map(str.strip, row))]


@pytest.mark.parametrize("block", ["a,b\nc\n", 'a,"b\n', 'a, "b,c"\n'])
def test_ragged_rows_and_doubtful_quotes_are_declined(block):
    assert blocks.parse_block(block.encode(), ",", 2) is None


def described(file):
    try:
        (table,) = read_tables(file, root=file.parent)
    except Unreadable as error:
        return str(error)
    columns = [(c.id, set(c.values), c.rows, c.profile) for c in table.columns]
    return table.rows, table.empty, table.warnings, columns


@pytest.mark.parametrize("seed", range(12))
def test_a_file_gives_the_same_table_with_arrow_and_without(tmp_path, monkeypatch, seed):
    draw = random.Random(seed)
    kinds = draw.sample(KINDS, 5)
    rows = [
        ",".join(draw.choice(["", "NA"]) if draw.random() < 0.02 else kind(draw) for kind in kinds)
        for _ in range(2_500)
    ]
    for odd in draw.sample(["", ",,,,", "short,row", "1,2,3,4,5,6"], 2):
        rows.insert(draw.randrange(200, len(rows)), odd)
    (file := tmp_path / "t.csv").write_text("a,b,c,d,e\n" + "\n".join(rows) + "\n" * (seed % 2))
    parse, taken = blocks.parse_block, []

    def counted(*arguments, **options):
        taken.append(columns := parse(*arguments, **options))
        return columns

    monkeypatch.setattr(delimited, "_BLOCK_CHARS", 2**15 if seed % 3 else 2**12)
    monkeypatch.setattr(blocks, "parse_block", counted)
    with_arrow = described(file)
    assert any(taken)
    monkeypatch.setattr(blocks, "parse_block", lambda *_, **__: None)
    assert with_arrow == described(file)


@given(
    st.sets(st.text("a1 é\0\u2003", min_size=1, max_size=4), min_size=2), st.text("a1é", max_size=2)
)
def test_packed_cells_behave_as_a_set(cells, other):
    column = Packed.of(sorted(cells))
    assert (set(column), len(column), other in column) == (cells, len(cells), other in cells)
    assert np.array_equal(hashed(column), hashed(cells))
