"""`postgresql://HOST:PORT/DATABASE`: tables streamed by COPY, and parsed by Arrow."""

import json
import os
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import csv

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.arrays import TEXT
from joinable_ingest.cleaning.dialect import Selection
from joinable_ingest.columns.arrow_text import each_distinct, plain_numbers, typed_field
from joinable_ingest.columns.declared import quoted
from joinable_ingest.columns.spelling import spelled
from joinable_ingest.extras import required
from joinable_ingest.formats.records import leaves
from joinable_ingest.sources.database import Database, ForeignKey, Relation
from joinable_ingest.sources.source import Source, sentence
from joinable_ingest.sources.url import DatabaseUrl, Url

_BATCH_BYTES = 2**22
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
# A partitioned table is one table. A standby counts no changes, but its log position moves.
_RELATIONS = """
    SELECT n.nspname, c.relname, c.relkind IN ('v', 'm', 'f'), concat_ws(' ', c.xmin, (
        SELECT string_agg(a.xmin::text, ' ') FROM pg_attribute a WHERE a.attrelid = c.oid
    ), (
        SELECT concat(sum(pg_relation_filenode(p.id)::bigint), ' ', sum(
            pg_stat_get_tuples_inserted(p.id) + pg_stat_get_tuples_updated(p.id)
            + pg_stat_get_tuples_deleted(p.id)))
        FROM (SELECT c.oid UNION SELECT relid FROM pg_partition_tree(c.oid)) p (id)
    ), CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() END)
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
        AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
    ORDER BY 1, 2
"""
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
_TYPES = """
    SELECT t.oid, coalesce(e.typname, t.typname), t.typcategory = 'A' FROM pg_type t
        LEFT JOIN pg_type e ON e.oid = t.typelem AND t.typcategory = 'A'
    WHERE t.oid = ANY(%s)
"""
_KEYS = """
    SELECT
        ARRAY(SELECT attname FROM unnest(k.conkey) WITH ORDINALITY u (n, at) JOIN pg_attribute
            ON attrelid = k.conrelid AND attnum = n ORDER BY at)::text[],
        s.nspname, p.relname,
        ARRAY(SELECT attname FROM unnest(k.confkey) WITH ORDINALITY u (n, at) JOIN pg_attribute
            ON attrelid = k.confrelid AND attnum = n ORDER BY at)::text[]
    FROM pg_constraint k JOIN pg_class p ON p.oid = k.confrelid
        JOIN pg_namespace s ON s.oid = p.relnamespace
    WHERE k.contype = 'f' AND k.conrelid = %s::regclass AND k.conparentid = 0 ORDER BY k.conname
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
    "interval": _Type(  # A year is twelve months of 30 days, as it is for Arrow's intervals.
        "((extract(epoch FROM {0}) - extract(year FROM {0}) * 453600) * 1e6)::int8",
        pa.int64(),
        lambda cells: cells.cast(pa.duration("us")),
    ),
    "uuid": _Type(),
    "bpchar": _Type("{}::text", is_typed=False),
    "bytea": _Type(
        "encode({}, 'hex')", finish=lambda hex: each_distinct(hex, bytes.fromhex, pa.large_binary())
    ),
}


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


class PostgreSQL(Database):
    def __init__(self, url: DatabaseUrl, selection: Selection) -> None:
        super().__init__(url, selection)
        self._driver = required("psycopg", "postgresql")
        self.errors = self._driver.Error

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

    def relations(self, cursor: Any) -> list[Relation]:
        return [Relation(*row) for row in cursor.execute(_RELATIONS)]

    def foreign_keys(self, cursor: Any, relation: Relation) -> list[ForeignKey]:
        found = cursor.execute(_KEYS, [self.sql_name(relation)])
        return [ForeignKey(own, Relation(schema, name), keys) for own, schema, name, keys in found]

    def unique_keys(self, cursor: Any, relation: Relation) -> list[list[str]]:
        return [own for (own,) in cursor.execute(_UNIQUE_KEYS, [self.sql_name(relation)])]

    def batches(self, cursor: Any, relation: Relation, warnings: list[str]) -> Iterator[Any]:
        source = self.sql_name(relation)
        columns = cursor.execute(_COLUMNS, [source]).fetchall()
        every = {name: [one or "" for one in declared] for name, _, *declared in columns}
        names = {name: every[name] for name, is_allowed, *_ in columns if is_allowed} or every
        if closed := [name for name in every if name not in names]:
            warnings.append(f"This user may not read the columns {', '.join(map(repr, closed))}.")
        if not names:
            return
        if cursor.execute("SELECT row_security_active(%s::regclass)", [source]).fetchone()[0]:
            fix = "Give the user a policy, or BYPASSRLS."
            if not cursor.execute(f"SELECT FROM {source} LIMIT 1").fetchall():
                raise InvalidInput(f"Row-level security shows this user no row of it. {fix}")
            warnings.append(f"Row-level security may hide some of its rows from this user. {fix}")
        # A result has the type on which a domain is built.
        cursor.execute(f"SELECT {', '.join(map(quoted, names))} FROM {source} LIMIT 0")
        oids = [column.type_code for column in cursor.description]
        known = {
            oid: _array_of(_BY_NAME.get(name)) if is_array else _BY_NAME.get(name, _OTHER)
            for oid, name, is_array in cursor.execute(_TYPES, [oids])
        }
        types = [known[oid] for oid in oids]
        selected = (kind.select.format(quoted(n)) for n, kind in zip(names, types, strict=True))
        query = f"COPY (SELECT {', '.join(selected)} FROM {source}) TO STDOUT (FORMAT csv)"
        with cursor.copy(query) as rows:
            block = bytearray()
            for row in rows:
                block += row
                if len(block) >= _BATCH_BYTES:
                    yield _parsed(block, names, types)
                    block = bytearray()
        yield _parsed(block, names, types)

    def explain(self, error: Any) -> str:
        said = re.sub(
            r"^connection failed: |connection to server .*? failed: |FATAL: +", "", str(error)
        )
        if re.search("password|pg_hba|role .* does not exist", said):
            fix = "Check the user, and the password in the URL, PGPASSWORD or ~/.pgpass."
        elif error.sqlstate == "42501":
            fix = "Grant SELECT on it, or leave it out with --exclude-table."
        elif isinstance(error, self._driver.OperationalError):
            fix = "Check the address, and that the server is up."
        else:
            fix = ""
        return f"PostgreSQL says: {sentence(said)} {fix}".strip()


def _parsed(block: bytearray, names: dict[str, list[str]], types: list[_Type]) -> Any:
    kinds = {str(place): kind.parsed for place, kind in enumerate(types)}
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
    fields, arrays = [], []
    for name, kind, column in zip(names, types, table.columns, strict=True):
        cells = column.combine_chunks()
        arrays.append(kind.finish(cells) if kind.finish else cells)
        own_type, base_type, collation = names[name]
        known = {"base_type": base_type, "collation": collation}
        fields.append(
            typed_field(name, arrays[-1].type, own_type, is_spelled=kind.is_typed, **known)
        )
    return pa.record_batch(arrays, schema=pa.schema(fields))
