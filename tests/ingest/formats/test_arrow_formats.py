import bz2
import datetime as dt
import io
import lzma
from decimal import Decimal

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import feather, orc

from joinable import normalise
from joinable_ingest.cleaning.dialect import Signing
from joinable_ingest.columns.builder import BATCH_BYTES, TableBuilder, arrow_table
from joinable_ingest.tables import Dialect, Unreadable, read_upload

RECORDS = [
    {"id": 1, "price": Decimal("12.50"), "day": dt.date(2024, 3, 1), "to": {"tags": ["a", "b"]}},
    {"id": 2, "price": Decimal("3.00"), "day": dt.date(2024, 3, 1), "to": {"tags": []}},
]
EXPECTED = {"id": {"1", "2"}, "price": {"12.5", "3"}, "day": {"2024-03-01"}, "to.tags": {"a", "b"}}


def record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def write_avro(table, file):
    price = {"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 2}
    to = record("to", tags={"type": "array", "items": "string"})
    day = {"type": "int", "logicalType": "date"}
    fastavro.writer(file, record("r", id="long", price=price, day=day, to=to), table.to_pylist())


def write_stream(table, file):
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write(table)


WRITERS = {
    "parquet": pq.write_table, "orc": orc.write_table, "feather": feather.write_feather,
    "arrows": write_stream, "avro": write_avro,
}  # fmt: skip
WRAPPERS = {
    "": bytes, ".bz2": bz2.compress, ".xz": lzma.compress,
    ".zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}  # fmt: skip


def values(table):
    return {column.name: set(map(normalise, column.values)) - {None} for column in table.columns}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_gives_the_same_domains_in_each_wrapper(suffix, wrapper):
    WRITERS[suffix](pa.Table.from_pylist(RECORDS), file := io.BytesIO())
    data = WRAPPERS[wrapper](file.getvalue())
    for name in (f"t.{suffix}{wrapper}", "unnamed"):
        assert values(*read_upload(data, name)) == EXPECTED
    with pytest.raises(Unreadable):
        read_upload(data[:-21], f"t.{suffix}{wrapper}")


@given(
    st.one_of(
        st.lists(st.none() | cells, min_size=1)
        for cells in [
            st.floats(), st.integers(-(2**63), 2**63 - 1), st.booleans(), st.dates(), st.times(),
            st.decimals(-(10**20), 10**20, places=8), st.datetimes(), st.binary(max_size=20),
            st.datetimes(timezones=st.just(dt.UTC)), st.uuids(),
            st.timedeltas(-dt.timedelta(9_999), dt.timedelta(9_999)),
        ]
    )
)  # fmt: skip
def test_an_arrow_cell_is_the_value_of_its_python_twin(cells):
    table = arrow_table("t", [pa.record_batch({"c": cells})], Dialect())
    assert values(table).get("c", set()) == set(map(normalise, cells)) - {None}


def test_repeated_rows_take_no_more_memory():
    cells = [f"value {n % 100:094}" for n in range(20_000)]
    builder, before = TableBuilder(Dialect(signing=Signing(threads=1))), pa.total_allocated_bytes()
    for _ in range(100):
        builder.add(pa.record_batch({"c": cells}))
    assert pa.total_allocated_bytes() - before < 6 * BATCH_BYTES
    assert builder.table("t").columns[0].rows == 2_000_000
