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
from joinable_ingest.columns.declared import quoted
from joinable_ingest.columns.spelling import clock_text, spelled
from joinable_ingest.extras import required
from joinable_ingest.formats.records import leaves
from joinable_ingest.sources.database import ROWS_HIDDEN, TOO_SLOW
from joinable_ingest.sources.database_table import DatabaseSource
from joinable_ingest.sources.engines import ENGINES
from joinable_ingest.sources.relations import Family, Field, ForeignKey, Relation
from joinable_ingest.sources.source import Source, sentence
from joinable_ingest.sources.statements import Syntax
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
# A table changes with its partitions and heirs. This takes no lock on any of them.
_RELATIONS = """
    WITH RECURSIVE family (root, id) AS (
        SELECT oid, oid FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f')
        UNION SELECT root, inhrelid FROM family JOIN pg_inherits ON inhparent = id
    ), changes AS (
        SELECT root, concat(sum(pg_relation_filenode(id)::bigint), ' ', sum(
            pg_stat_get_tuples_inserted(id) + pg_stat_get_tuples_updated(id)
            + pg_stat_get_tuples_deleted(id))) AS mark
        FROM family GROUP BY root
    )
    SELECT n.nspname, c.relname, c.relkind IN ('v', 'm', 'f'), concat_ws(' ', c.xmin, (
        SELECT string_agg(a.xmin::text, ' ') FROM pg_attribute a WHERE a.attrelid = c.oid
    ), mark)
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN changes ON root = c.oid
    WHERE NOT c.relispartition AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
    ORDER BY 1, 2
"""
_STANDBY_POSITION = "SELECT CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn()::text END"
_COLUMNS = """
    SELECT attname, has_column_privilege(attrelid, attnum, 'SELECT'),
        format_type(atttypid, atttypmod),
        (SELECT format_type(typbasetype, typtypmod) FROM pg_type
            WHERE oid = atttypid AND typtype = 'd'),
        (SELECT CASE WHEN collisdeterministic THEN collname ELSE 'nondeterministic' END
            FROM pg_collation WHERE oid = attcollation AND collname <> 'default')
    FROM pg_attribute
    WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum
"""
# A user's own type may have the name of a built-in one.
_TYPES = """
    SELECT t.oid, CASE WHEN coalesce(e.typnamespace, t.typnamespace) = 'pg_catalog'::regnamespace
        THEN coalesce(e.typname, t.typname) END, t.typcategory = 'A', t.typcategory = 'S'
    FROM pg_type t LEFT JOIN pg_type e ON e.oid = t.typelem AND t.typcategory = 'A'
    WHERE t.oid = ANY(%s)
"""
# A key of any partition counts for the whole table, at either end.
_KEYS = """
    SELECT DISTINCT
        ARRAY(SELECT attname FROM unnest(k.conkey) WITH ORDINALITY u (n, at) JOIN pg_attribute
            ON attrelid = k.conrelid AND attnum = n ORDER BY at)::text[],
        s.nspname, p.relname,
        ARRAY(SELECT attname FROM unnest(k.confkey) WITH ORDINALITY u (n, at) JOIN pg_attribute
            ON attrelid = k.confrelid AND attnum = n ORDER BY at)::text[]
    FROM pg_constraint k
        JOIN pg_class p ON p.oid = coalesce(pg_partition_root(k.confrelid), k.confrelid)
        JOIN pg_namespace s ON s.oid = p.relnamespace
    WHERE k.contype = 'f' AND k.conparentid = 0
        AND coalesce(pg_partition_root(k.conrelid), k.conrelid) = %s::regclass
    ORDER BY 1, 2, 3
"""
_UNIQUE_KEYS = """
    SELECT ARRAY(SELECT attname FROM unnest(indkey) WITH ORDINALITY u (n, at) JOIN pg_attribute
        ON attrelid = indrelid AND attnum = n WHERE at <= indnkeyatts ORDER BY at)::text[]
    FROM pg_index
    WHERE indrelid = %s::regclass AND indisunique AND indisvalid AND indimmediate
        AND indpred IS NULL AND indexprs IS NULL
    ORDER BY NOT indisprimary, indexrelid
"""


class _Type(NamedTuple):
    """How a column is selected, what Arrow parses it as, and what is then left to do."""

    select: str = "{}"
    parsed: Any = TEXT
    finish: Callable[[Any], Any] | None = None
    is_typed: bool = True


def _elements(texts: Any) -> Any:
    def listed(text: str | None) -> list[str]:
        found = (one for _, one in leaves(json.loads(text or "[]", parse_float=Decimal)))
        return [one if isinstance(one, str) else spelled(one) for one in found if one is not None]

    return pa.array(map(listed, texts.to_pylist()), pa.list_(TEXT))


_IN_RANGE = "CASE WHEN {0} >= '0001-01-01' AND {0} < '10000-01-01' THEN {0} END"
_NUMBER = _Type("NULLIF({}::numeric, 'NaN')", finish=plain_numbers)
_OTHER = _Type(is_typed=False)
_BY_NAME = {
    **dict.fromkeys(["int2", "int4", "int8", "oid"], _Type(parsed=pa.int64())),
    "float4": _Type(parsed=pa.float32()),
    "float8": _Type(parsed=pa.float64()),
    "numeric": _NUMBER,
    "money": _NUMBER,
    "bool": _Type(parsed=pa.bool_()),
    "date": _Type(_IN_RANGE, pa.date32()),
    "timestamp": _Type(_IN_RANGE, pa.timestamp("us")),
    "timestamptz": _Type(_IN_RANGE, pa.timestamp("us", "UTC")),
    "time": _Type(  # The sum makes 24:00 midnight.
        "(extract(epoch FROM {} + interval '0') * 1e6)::int8",
        pa.int64(),
        lambda cells: cells.cast(pa.time64("us")),
    ),
    "timetz": _Type(  # In UTC, which is all that Debezium sends of it.
        "(extract(epoch FROM ({} AT TIME ZONE 'UTC')::time + interval '0') * 1e6)::int8",
        pa.int64(),
        lambda cells: each_distinct(cells, lambda count: f"{clock_text(count)}+00:00"),
    ),
    "interval": _Type(  # A year is twelve months of 30 days, as it is for Arrow's intervals.
        "CASE WHEN isfinite({0}) THEN "
        "((extract(epoch FROM {0}) - extract(year FROM {0}) * 453600) * 1e6)::int8 END",
        pa.int64(),
        lambda cells: cells.cast(pa.duration("us")),
    ),
    "uuid": _Type(),
    "bpchar": _Type("{}::text", is_typed=False),
    "bytea": _Type(
        "encode({}, 'hex')", finish=lambda hex: each_distinct(hex, bytes.fromhex, pa.large_binary())
    ),
}
_FAMILIES: dict[Family, str] = {
    "integer": "int2 int4 int8 oid",
    "fraction": "float4 float8 money",
    "number": "numeric",
    "boolean": "bool",
    "time": "date timestamp timestamptz time",
    "uuid": "uuid",
    "binary": "bytea",
}
_FAMILY_OF = {name: family for family, names in _FAMILIES.items() for name in names.split()}


class _Reading(NamedTuple):
    type: _Type
    own_type: str = ""
    base_type: str = ""
    collation: str = ""


def _field(name: str, built_in: str, is_array: bool, is_text: bool, declared: list[str]) -> Field:
    kind = _array_of(_BY_NAME.get(built_in)) if is_array else _BY_NAME.get(built_in, _OTHER)
    reading = _Reading(kind, *declared)
    family = "nested" if is_array else _FAMILY_OF.get(built_in, "text" if is_text else "other")
    if family == "number" and (
        size := re.search(r",(-?\d+)\)", reading.base_type or reading.own_type)
    ):
        family = "fraction" if int(size[1]) > 0 else "integer"
    # Some types have no equality, and some text has one that ignores case.
    is_plain = built_in in _BY_NAME or (built_in and is_text and not reading.collation)
    grouped = (
        "{}" if is_plain else """CASE WHEN {0} IS NOT NULL THEN concat({0}) END COLLATE "C\""""
    )
    type_name = reading.base_type or reading.own_type
    return Field(name, family, kind.select, grouped, reading, type_name, reading.collation)


def _array_of(element: _Type | None) -> _Type:
    """Each element is read as it would be in a column of its own."""
    if not element:
        return _Type("to_json({})", finish=_elements, is_typed=False)

    def finish(texts: Any) -> Any:
        lists = _elements(texts)
        cells = lists.values.cast(element.parsed)
        cells = element.finish(cells) if element.finish else cells
        return pa.ListArray.from_arrays(lists.offsets, cells)

    each = f"SELECT json_agg(({element.select.format('e')})::text) FROM unnest({{}}) e"
    return _Type(f"({each})", finish=finish, is_typed=element.is_typed)


def open_source(url: Url, selection: Selection) -> Source:
    return PostgreSQL(DatabaseUrl.of(url), selection)


class PostgreSQL(DatabaseSource):
    syntax = Syntax(ENGINES["postgresql"])
    count_field = Field("n", "integer", reading=_Reading(_BY_NAME["int8"]))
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
            cursor.execute(self.syntax.engine.time_limit.format(ms=math.ceil(1_000 * seconds)))

    def cancel(self, connection: Any) -> None:
        connection.cancel_safe(timeout=5)

    def relations(self, cursor: Any) -> list[Relation]:
        [(position,)] = cursor.execute(_STANDBY_POSITION).fetchall()
        if not position or time.monotonic() - self._position[1] >= _STANDBY_SECONDS:
            self._position = position, time.monotonic()
        found = cursor.execute(_RELATIONS)
        return [Relation(*row[:3])._replace(mark=(row[3], self._position[0])) for row in found]

    def foreign_keys(self, cursor: Any, relation: Relation) -> list[ForeignKey]:
        found = cursor.execute(_KEYS, [self.syntax.name_of(relation)])
        return [ForeignKey(own, Relation(schema, name), keys) for own, schema, name, keys in found]

    def unique_keys(self, cursor: Any, relation: Relation) -> list[list[str]]:
        return [own for (own,) in cursor.execute(_UNIQUE_KEYS, [self.syntax.name_of(relation)])]

    def fields(self, cursor: Any, relation: Relation, warnings: list[str]) -> list[Field]:
        source = self.syntax.name_of(relation)
        columns = cursor.execute(_COLUMNS, [source]).fetchall()
        every = {name: [one or "" for one in declared] for name, _, *declared in columns}
        names = {name: every[name] for name, is_allowed, *_ in columns if is_allowed} or every
        if closed := [name for name in every if name not in names]:
            warnings.append(f"This user may not read the columns {', '.join(map(repr, closed))}.")
        if not names:
            return []
        if cursor.execute("SELECT row_security_active(%s::regclass)", [source]).fetchone()[0]:
            fix = "Give the user a policy, or BYPASSRLS."
            if not cursor.execute(f"SELECT FROM {source} LIMIT 1").fetchall():
                raise InvalidInput(f"Row-level security shows this user no row of it. {fix}")
            warnings.append(ROWS_HIDDEN)
        # A result has the type on which a domain is built.
        cursor.execute(f"SELECT {', '.join(map(quoted, names))} FROM {source} LIMIT 0")
        oids = [column.type_code for column in cursor.description]
        known: dict[int, tuple[str, bool, bool]] = {
            r[0]: r[1:] for r in cursor.execute(_TYPES, [oids])
        }
        return [
            _field(name, *known[oid], names[name]) for name, oid in zip(names, oids, strict=True)
        ]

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
    kinds = {str(place): field.reading.type.parsed for place, field in enumerate(fields)}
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
        (kind, own_type, base_type, collation), cells = field.reading, column.combine_chunks()
        arrays.append(kind.finish(cells) if kind.finish else cells)
        known = {"base_type": base_type, "collation": collation}
        schema.append(
            typed_field(field.name, arrays[-1].type, own_type, is_spelled=kind.is_typed, **known)
        )
    return pa.record_batch(arrays, schema=pa.schema(schema))
