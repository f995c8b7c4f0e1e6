"""A table of many batches drops its text on the way, and must end as one that was read whole."""

import datetime as dt
import io
import random
import tracemalloc
from dataclasses import replace
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import csv

import joinable
from joinable_index.definition import Definition
from joinable_index.values.row_hashes import RowHashes
from joinable_ingest.cleaning.dialect import Dialect, Signing
from joinable_ingest.columns import builder, column_builder, finishing, row_log
from joinable_ingest.formats import archives, delimited
from joinable_ingest.formats.contents import read_contents
from joinable_ingest.formats.parquet import parquet_batches

ROWS = 6_000
COLUMNS = {
    "order": lambda draw, n: n // 3,
    "line": lambda draw, n: n % 3,
    "id": lambda draw, n: 10**6 + n,
    "sparse": lambda draw, n: draw.choice([None, draw.randrange(-9_000, 9_000)]),
    "zip": lambda draw, n: f"{n * 3:04}",
    "mail": lambda draw, n: draw.choice(["a", "A", " a"]) + f"{draw.randrange(3_000)}@x.example",
    "code": lambda draw, n: f"CUS-{n:06}",
    "regional": lambda draw, n: f"{'NO' if n < 4_000 else 'SE'}-{n}",
    "late_gap": lambda draw, n: "NA" if n == 5_500 else str(n),
    "price": lambda draw, n: Decimal(draw.randrange(-(10**6), 10**6)).scaleb(-2),
    "ratio": lambda draw, n: draw.choice([draw.random(), float(n), -0.0, None]),
    "seen": lambda draw, n: dt.datetime(2020, 1, 1) + dt.timedelta(hours=draw.randrange(9_000)),
    "day": lambda draw, n: dt.date(2020, 1, 1) + dt.timedelta(n % 40),
    "local": lambda draw, n: f"{draw.randrange(900)},{draw.randrange(1, 99)}",
    "late_marks": lambda draw, n: f"{n / 4:,}",
    "nothing": lambda draw, n: None,
}


def saved(format):
    draw, file = random.Random(0), io.BytesIO()
    table = pa.table({name: [one(draw, n) for n in range(ROWS)] for name, one in COLUMNS.items()})
    pq.write_table(table, file, 500) if format == "parquet" else csv.write_csv(table, file)
    return file


def in_small_batches(monkeypatch):
    monkeypatch.setattr(builder, "BATCH_BYTES", 2**15)
    monkeypatch.setattr(delimited, "_BLOCK_CHARS", 2**14)
    monkeypatch.setattr(column_builder, "HELD_CELLS", 600)
    monkeypatch.setattr(column_builder, "_WITNESSES", 50)
    monkeypatch.setattr(finishing, "KEY_HASHES", 500)


def facts(column):
    """The size of a loose form that was sampled in runs is an estimate."""
    rows = RowHashes.from_bytes(column.profile.row_hashes) if column.profile.row_hashes else None
    loose = rows and rows.loose and (*rows.loose[1:5], rows.loose.hashes[:100].tolist())
    profile = replace(column.profile, row_hashes=rows and rows._replace(loose=None).to_bytes())
    return profile, profile.normalised, profile.row_counts, profile.type, loose


@pytest.mark.parametrize("format", ["parquet", "csv"])
@pytest.mark.parametrize("settings", [None, {}, {"seed": 9, "keep_case": True}])
def test_batches_and_threads_change_nothing(format, settings, monkeypatch):
    definition = None if settings is None else Definition.new(**settings)
    dialect = Dialect(signing=Signing(definition, 3))
    [plain] = read_contents(saved(format), f"t.{format}", Dialect(), None)
    [whole] = read_contents(saved(format), f"t.{format}", dialect, None)
    in_small_batches(monkeypatch)
    [long] = read_contents(saved(format), f"t.{format}", dialect, None)
    assert (long.rows, long.empty, long.warnings) == (ROWS, ["nothing"], whole.warnings)
    for text, one, other in zip(plain.columns, whole.columns, long.columns, strict=True):
        assert facts(one) == facts(other), one.name
        if definition:
            assert other.signature == definition.sign(text.values), one.name
        else:
            assert set(other.values) == set(text.values), one.name
    assert not definition or len(long.column("code").values) < ROWS / 5
    assert "1499.75" in plain.column("late_marks").values


def test_a_table_too_long_for_composite_keys_keeps_a_sample_of_whole_rows(monkeypatch):
    in_small_batches(monkeypatch)
    monkeypatch.setattr(row_log, "MOST_ROWS", 2_000)
    monkeypatch.setattr(row_log, "KEY_TUPLES", 1_000)
    dialect = Dialect(signing=Signing(Definition.new(), 2))
    [table] = read_contents(saved("parquet"), "t.parquet", dialect, None)
    ids, codes = (RowHashes.from_bytes(table.column(n).profile.row_hashes) for n in ("id", "code"))

    def short(value):
        return int(joinable.sign([value]).hashes[0]) % 2**32 | 1

    rows = {(short(10**6 + n), short(f"CUS-{n:06}")) for n in range(0, ROWS, 32)}
    assert set(zip(ids.cells.tolist(), codes.cells.tolist(), strict=True)) == rows
    assert not RowHashes.from_bytes(table.column("order").profile.row_hashes).keys


@pytest.mark.parametrize("others", [0, 20_000])
def test_a_long_cell_that_a_small_parquet_file_repeats_is_never_unpacked(others):
    cells = pa.array(["x" * 40_000, *(f"another cell {n}" for n in range(others))])
    codes = pa.array([0] * 20_000 + list(range(others + 1)), pa.int32())
    table, file = pa.table({"c": pa.DictionaryArray.from_arrays(codes, cells)}), io.BytesIO()
    pq.write_table(table, file, store_schema=False, compression="zstd")
    assert max(batch.nbytes for batch in parquet_batches(file, Dialect())) < 2**21
    [read] = read_contents(file, "t.parquet", Dialect(), None)
    assert (read.columns[0].size, read.rows) == (others + 1, others + 20_001)


def test_an_endless_line_is_refused_before_it_is_held(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "LINE_BYTES", 2**20)
    (file := tmp_path / "t.csv").write_bytes(b"a,b\n" + b"x," * 2**24)
    tracemalloc.start()
    try:
        with pytest.raises(joinable.InvalidInput, match="A line is over 1 MiB"):
            list(joinable.read_tables(file))
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("gap", [1, 20_000])
def test_stray_bytes_spoil_no_valid_text_and_their_lines_are_named(tmp_path, gap):
    lines = [
        b"brand",
        "Acme®".encode(),
        *[b"plain"] * gap,
        b"It\x92s \xc2\xae",
        b"a\x8eb",
        b"Z\xc3\xbc",
    ]
    (file := tmp_path / "t.csv").write_bytes(b"\n".join(lines))
    [table] = joinable.read_tables(file)
    assert table.columns[0].values == {"Acme®", "plain", "It\u2019s ®", "aŽb", "Zü"}
    [warning] = table.warnings
    assert f"UTF-8 but for some bytes in lines {gap + 3}, {gap + 4}, which" in warning


def test_a_long_column_of_words_is_left_as_written_throughout(monkeypatch):
    in_small_batches(monkeypatch)
    cells = [f"INV-{n}" for n in range(6_000)] + [f"{n},5" for n in range(6_000)]
    file = io.BytesIO("\n".join(["ref;note", *(f"{cell};x" for cell in cells)]).encode())
    [table] = read_contents(file, "t.csv", Dialect(signing=Signing(threads=1)), None)
    assert set(table.column("ref").values) == set(cells)
    assert "left as written" in table.warnings[0]
