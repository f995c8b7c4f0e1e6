"""`postgresql://HOST:PORT/DATABASE`: tables streamed by COPY, and parsed by Arrow."""

import json
import math
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import csv

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.arrays import TEXT
from joinable_ingest.cleaning.dialect import Selection
from joinable_ingest.columns.arrow_text import each_distinct, plain_numbers, typed_field
from joinable_ingest.columns.spelling import clock_text, spelled
from joinable_ingest.engines.postgresql import PostgreSQL as PostgreSQLEngine
from joinable_ingest.engines.relations import ALWAYS, Field, Relation
from joinable_ingest.extras import required
from joinable_ingest.formats.records import leaves
from joinable_ingest.sources.database import TOO_SLOW
from joinable_ingest.sources.database_table import DatabaseSource
from joinable_ingest.sources.source import Source, sentence
from joinable_ingest.sources.url import DatabaseUrl, Url

_BATCH_BYTES = 2**22
# A standby counts no changes. Its log position tells of any, so it is heeded only this often.
_STANDBY_SECONDS = 600
_FIXES = {
    "42501": "Grant SELECT on it, or leave it out with --exclude-table.",
    "55000": "Refresh it, or leave it out with --exclude-table.",
    "55P03": "Another session has locked it. Try again when that has ended.",
    "57014": TOO_SLOW,
}
_DEFAULTS = {
    "fallback_application_name": "joinable",
    "client_encoding": "UTF8",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
}
# All of it is local to the transaction, so that a connection pooler passes nothing on.
_BEGIN = """
    SET TRANSACTION READ ONLY; SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO';
    SET LOCAL extra_float_digits = 3; SET LOCAL lock_timeout = '30s';
    SET LOCAL synchronize_seqscans = off
"""
_STANDBY_POSITION = "SELECT CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn()::text END"


class _Type(NamedTuple):
    """How a column is selected, what Arrow parses it as, and what is then left to do.

    `changed` is as in `Field`.
    """

    select: str = "{}"
    parsed: Any = TEXT
    finish: Callable[[Any], Any] | None = None
    is_typed: bool = True
    changed: str = ""


def _elements(texts: Any) -> Any:
    def listed(text: str | None) -> list[str]:
        found = (one for _, one in leaves(json.loads(text or "[]", parse_float=Decimal)))
        return [one if isinstance(one, str) else spelled(one) for one in found if one is not None]

    return pa.array(map(listed, texts.to_pylist()), pa.list_(TEXT))


_IN_RANGE = "CASE WHEN {0} >= '0001-01-01' AND {0} < '10000-01-01' THEN {0} END"
_OUT_OF_RANGE = "{0} < '0001-01-01' OR {0} >= '10000-01-01'"
_NUMBER = _Type("NULLIF({}::numeric, 'NaN')", finish=plain_numbers)
_OTHER = _Type(is_typed=False)
_BY_NAME = {
    **dict.fromkeys(["smallint", "integer", "bigint", "oid"], _Type(parsed=pa.int64())),
    "real": _Type(parsed=pa.float32()),
    "double precision": _Type(parsed=pa.float64()),
    "numeric": _NUMBER._replace(changed=ALWAYS),
    "money": _NUMBER,
    "boolean": _Type(parsed=pa.bool_()),
    "date": _Type(_IN_RANGE, pa.date32(), changed=_OUT_OF_RANGE),
    "timestamp without time zone": _Type(_IN_RANGE, pa.timestamp("us"), changed=_OUT_OF_RANGE),
    "timestamp with time zone": _Type(_IN_RANGE, pa.timestamp("us", "UTC"), changed=_OUT_OF_RANGE),
    "time without time zone": _Type(  # The sum makes 24:00 midnight.
        "(extract(epoch FROM {} + interval '0') * 1e6)::int8",
        pa.int64(),
        lambda cells: cells.cast(pa.time64("us")),
        changed="{} = '24:00'",
    ),
    "time with time zone": _Type(  # In UTC, which is all that Debezium sends of it.
        "(extract(epoch FROM ({} AT TIME ZONE 'UTC')::time + interval '0') * 1e6)::int8",
        pa.int64(),
        lambda cells: each_distinct(cells, lambda count: f"{clock_text(count)}+00:00"),
        changed=ALWAYS,
    ),
    "interval": _Type(  # A year is twelve months of 30 days, as it is for Arrow's intervals.
        "CASE WHEN isfinite({0}) THEN "
        "((extract(epoch FROM {0}) - extract(year FROM {0}) * 453600) * 1e6)::int8 END",
        pa.int64(),
        lambda cells: cells.cast(pa.duration("us")),
        changed="NOT isfinite({0}) OR date_trunc('month', {0}) <> interval '0'",
    ),
    "uuid": _Type(),
    "character": _Type("{}::text", is_typed=False),
    "bytea": _Type(
        "encode({}, 'hex')", finish=lambda hex: each_distinct(hex, bytes.fromhex, pa.large_binary())
    ),
}


def _to_read(field: Field) -> Field:
    own = _BY_NAME.get(field.kind.removesuffix("[]"))
    reading = _array_of(own) if field.family == "nested" else own or _OTHER
    return field._replace(select=reading.select, reading=reading, changed=reading.changed)


def _array_of(element: _Type | None) -> _Type:
    """Each element is read as it would be in a column of its own."""
    # A list has no nulls and one dimension.
    changed = "array_ndims({0}) > 1 OR EXISTS (SELECT FROM unnest({0}) e WHERE e IS NULL)"
    if not element:
        return _Type("to_json({})", finish=_elements, is_typed=False, changed=changed)
    if element.changed:
        is_changed = "e = 'NaN'" if element.finish is plain_numbers else element.changed.format("e")
        changed += f" OR EXISTS (SELECT FROM unnest({{0}}) e WHERE {is_changed})"

    def finish(texts: Any) -> Any:
        lists = _elements(texts)
        cells = lists.values.cast(element.parsed)
        cells = element.finish(cells) if element.finish else cells
        return pa.ListArray.from_arrays(lists.offsets, cells)

    each = f"SELECT json_agg(({element.select.format('e')})::text) FROM unnest({{}}) e"
    return _Type(f"({each})", finish=finish, is_typed=element.is_typed, changed=changed)


def open_source(url: Url, selection: Selection) -> Source:
    return PostgreSQL(DatabaseUrl.of(url), selection)


class PostgreSQL(DatabaseSource):
    engine = PostgreSQLEngine()
    count_field = _to_read(Field("n", kind="bigint"))
    text_field = _to_read(Field(""))
    max_values = 10_000_000  # COPY brings them many times faster than another driver would.

    def __init__(self, url: DatabaseUrl, selection: Selection) -> None:
        super().__init__(url, selection)
        self._driver = required("psycopg", "postgresql")
        self.errors = self._driver.Error
        self._position: tuple[str | None, float] = None, -math.inf

    def connect(self) -> Any:
        url = self.url
        given = {"host": url.host, "port": url.port, "dbname": url.database, "user": url.user}
        settings = {key: v for key, v in (given | {"password": url.password}).items() if v}
        waiting = {"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", "10")}
        info = self._driver.conninfo.make_conninfo(**_DEFAULTS | waiting | settings | url.options)
        connection = self._driver.connect(info, prepare_threshold=None)
        self.prefix = url.shown(connection.info.host, connection.info.port, connection.info.dbname)
        return connection

    def is_open(self, connection: Any) -> bool:
        return not connection.closed

    def begin(self, cursor: Any) -> None:
        cursor.execute(_BEGIN)
        if seconds := self.scan.timeout_seconds:
            cursor.execute(self.engine.time_limit.format(ms=math.ceil(1_000 * seconds)))

    def cancel(self, connection: Any) -> None:
        connection.cancel_safe(timeout=5)

    def relations(self, cursor: Any) -> list[Relation]:
        [(position,)] = cursor.execute(_STANDBY_POSITION).fetchall()
        if not position or time.monotonic() - self._position[1] >= _STANDBY_SECONDS:
            self._position = position, time.monotonic()
        found = super().relations(cursor)
        return [one._replace(mark=(one.mark, self._position[0])) for one in found]

    def fields(self, cursor: Any, relation: Relation, warnings: list[str]) -> list[Field]:
        return list(map(_to_read, super().fields(cursor, relation, warnings)))

    def fetch(self, cursor: Any, query: str, fields: Sequence[Field]) -> Iterator[Any]:
        with cursor.copy(f"COPY ({query}) TO STDOUT (FORMAT csv)") as rows:
            block = bytearray()
            for row in rows:
                block += row
                if len(block) >= _BATCH_BYTES:
                    yield _parsed(block, fields)
                    block = bytearray()
        yield _parsed(block, fields)

    def explain(self, error: Any) -> str:
        said = re.sub(
            r"^connection failed: |connection to server .*? failed: |FATAL: +", "", str(error)
        )
        if re.search("password|pg_hba|role .* does not exist", said):
            fix = "Check the user, and the password in the URL, PGPASSWORD or ~/.pgpass."
        elif error.sqlstate in _FIXES:
            fix = _FIXES[error.sqlstate]
        elif isinstance(error, self._driver.OperationalError):
            fix = "Check the address, and that the server is up."
        else:
            fix = ""
        return f"PostgreSQL says: {sentence(said)} {fix}".strip()


def _parsed(block: bytearray, fields: Sequence[Field]) -> Any:
    kinds = {str(place): field.reading.parsed for place, field in enumerate(fields)}
    table = pa.schema(kinds).empty_table()
    if block:
        try:
            table = csv.read_csv(
                pa.py_buffer(block),
                csv.ReadOptions(
                    use_threads=False, block_size=len(block) + 1,
                    column_names=list(kinds)
                ),
                csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=kinds, null_values=[""], strings_can_be_null=True,
                    quoted_strings_can_be_null=False, true_values=["t"], false_values=["f"],
                ),
            )  # fmt: skip
        except pa.ArrowException:
            raise InvalidInput(
                "A cell is not what its type says. Read it through a view."
            ) from None
    schema, arrays = [], []
    for field, column in zip(fields, table.columns, strict=True):
        kind, cells = field.reading, column.combine_chunks()
        arrays.append(kind.finish(cells) if kind.finish else cells)
        known = {"base_type": field.base_type, "collation": field.collation}
        schema.append(
            typed_field(field.name, arrays[-1].type, field.type, is_spelled=kind.is_typed, **known)
        )
    return pa.record_batch(arrays, schema=pa.schema(schema))
