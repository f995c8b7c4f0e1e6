"""Debezium's forms of message: envelopes, flattened rows, and those that are about no row."""

import base64
import datetime as dt
import json
import uuid
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any

from joinable_index.errors import InvalidInput
from joinable_index.kafka.broker import Record
from joinable_ingest.streams.rows.events import NO_KEY, Change, Event, Order, Row, Shape, key_hash
from joinable_ingest.streams.rows.logical_types import is_unavailable
from joinable_ingest.streams.rows.schemas import Schema

# What flattening may add to a row, from the envelope and from its `source`. Other producers use
# the second list's names too, so those alone do not show that a row was flattened.
_OWN_FIELDS = (
    "deleted op table lsn xmin txId connector gtid server_id scn commit_lsn change_lsn ts_ms ts_us "
    "ts_ns source_ts_ms source_table source_lsn source_db source_schema transaction_id"
)
_USUAL_FIELDS = (
    "db schema collection sequence snapshot version name file pos row thread query ord rs"
)
_OWN = frozenset(f"__{name}" for name in _OWN_FIELDS.split())
_ADDED = _OWN | {f"__{name}" for name in _USUAL_FIELDS.split()}
# A row with none of these is plain, which one look then shows.
TELLING_FIELDS = _OWN | {"source", "data_collections", "aggregate_type", "specversion"}
_NOTIFICATION = {"id", "type", "aggregate_type", "additional_data", "timestamp"}
# What the connectors call a change's place in the log. One of the first list must be there.
_POSITIONS = ("lsn", "pos", "change_lsn", "scn")
_POSITION_DETAILS = ("txId", "file", "row", "server_id", "event_serial_no", "rs_id", "ssn")
_SNAPSHOT_STARTS = ("first", "first_in_data_collection")
_ADDED_STARTS = ("__ts_", "__source_", "__transaction_")
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


def is_envelope(message: Row) -> bool:
    is_change = "op" in message and type(message.get("source")) is dict
    return is_change and ("after" in message or "ts_ms" in message)


def is_flattened(row: Row) -> bool:
    return not _OWN.isdisjoint(row)


def is_metadata(message: Row) -> bool:
    """Whether it tells of a transaction, a schema's history or the connector itself."""
    if "data_collections" in message:
        return "event_count" in message and "status" in message
    if "source" in message and ("ddl" in message or "tableChanges" in message):
        return type(message["source"]) is dict
    return message.keys() == _NOTIFICATION and type(message["additional_data"]) is dict


class Debezium:
    """Makes the events of one topic, and adds to its `notes`. `key_of` unwraps a record's key."""

    def __init__(
        self, notes: dict[str, bool], key_of: Callable[[bytes | None], bytes], *, uses_keys: bool
    ) -> None:
        self._notes, self._key_of, self._uses_keys = notes, key_of, uses_keys
        # Most messages have the columns and the key of the one before.
        self._shape: tuple[Shape, Schema | None] = Shape((), ()), None
        self._key_fields: tuple[str, ...] = ()
        self._key_marks: list[bytes] = []

    def of_tombstone(self, record: Record, key: bytes) -> Event | None:
        change = Change(key=key, key_fields=self._fields_in(key))
        return Event(record, key_hash(key), None, change) if key else None

    def of_envelope(
        self, record: Record, key: bytes, envelope: Row, schema: Schema | None
    ) -> Event | None:
        op, source, row = envelope["op"], envelope["source"], envelope.get("after")
        before, order = envelope.get("before"), _order_of(record, envelope)
        table = source.get("table")
        origin = f"{source.get('db')}.{source.get('schema')}.{table}" if table else ""
        if op == "t":
            return Event(record, NO_KEY, None, Change(order, origin, is_truncate=True))
        if op == "m":
            return None
        if "collection" in source or type(row) is str:  # MongoDB's documents come as text.
            row, before = (
                json.loads(row or "null", parse_float=Decimal, object_hook=_unextended),
                None,
            )
        elif not schema:
            self._notes["no-schema"] = True
        if op not in ("c", "r", "u", "d") or (op != "d" and type(row) is not dict):
            raise InvalidInput(
                "A Debezium envelope needs an op of c, r, u, d or t, and its row. For MongoDB, "
                "set capture.mode=change_streams_update_full."
            )
        row = None if op == "d" else row
        shape = self._shape_of(row, schema) if row and table else None
        change = Change(order, origin, shape, key, self._fields_in(key))
        if not key and op != "r":
            made_us = int(envelope.get("ts_us") or 0)
            change = change._replace(position=_position_in(source, op), made_us=made_us)
        if not key and op in "ud":
            return self._keyless(record, row, before, change, schema)
        if not key and op == "r" and self._uses_keys:
            change = change._replace(starts_over=source.get("snapshot") in _SNAPSHOT_STARTS)
        if record.headers and op in "cd":
            headers = dict(record.headers)
            former = self._key_of(headers.get("__debezium.oldkey"))
            change = change._replace(former_key=former, is_moving="__debezium.newkey" in headers)
        return Event(record, key_hash(key), row, change)

    def of_flattened(
        self, record: Record, key: bytes, message: Row, schema: Schema | None
    ) -> Event | None:
        if not schema:
            self._notes["no-schema"] = True
        row = {
            n: v for n, v in message.items() if n not in _ADDED and not n.startswith(_ADDED_STARTS)
        }
        is_deleted = message.get("__deleted") in ("true", True) or message.get("__op") == "d"
        # A document has its own fields. So may the row of a producer that only borrows `__deleted`,
        # which Debezium sends as text.
        is_whole = "_id" not in row and type(message.get("__deleted")) is not bool
        shape = self._shape_of(row, schema) if is_whole and not is_deleted else None
        origin = str(message.get("__table") or message.get("__source_table") or "")
        change = Change(Order(1_000 * record.timestamp), origin, shape, key, self._fields_in(key))
        if not key and (op := message.get("__op")) in ("c", "u", "d"):
            source = {
                name.removeprefix("__").removeprefix("source_"): message[name]
                for name in message.keys() - row.keys()
            }
            made_us = int(message.get("__ts_us") or 0)
            change = change._replace(position=_position_in(source, op), made_us=made_us)
        if not key and is_deleted:
            return self._keyless(record, None, row, change, schema)
        if not key and message.get("__op") == "u":
            return self._keyless(record, row, None, change, schema)
        if not key and self._uses_keys and "__op" not in message:
            self._notes["no-key-flat"] = True
        return Event(record, key_hash(key), None if is_deleted else row, change)

    def _keyless(
        self, record: Record, row: Row | None, before: Any, change: Change, schema: Schema | None
    ) -> Event | None:
        """An update or a delete, which only the old row can tell what it takes away."""
        if not self._uses_keys:
            return Event(record, NO_KEY, row, change) if row else None
        before = before if type(before) is dict else {}
        row = row and {n: before.get(n, v) if is_unavailable(v) else v for n, v in row.items()}
        if before and change.origin and not row:
            change = change._replace(shape=self._shape_of(before, schema))
        return Event(record, NO_KEY, row, change._replace(before=before))

    def _shape_of(self, row: Row, schema: Schema | None) -> Shape:
        fields, (shape, last) = tuple(row), self._shape
        if fields != shape.fields or schema is not last:
            types, defaults = (schema.types, schema.defaults) if schema else ({}, frozenset[str]())
            shape = Shape(fields, tuple(types.get(name, "") for name in fields), defaults)
            self._shape = shape, schema
        return shape

    def _fields_in(self, key: bytes) -> tuple[str, ...]:
        """The names in a key that is a JSON object."""
        if not key.startswith(b'{"'):
            return ()
        marks = self._key_marks
        if key.count(b'":') != len(marks) or not all(map(key.__contains__, marks)):
            self._key_fields = ()
            with suppress(ValueError, RecursionError):
                self._key_fields = tuple(json.loads(key))
            self._key_marks = list(map(key_mark, self._key_fields))
        return self._key_fields


def key_mark(field: str) -> bytes:
    """How a field's name stands in a key's text."""
    return f"{json.dumps(field, ensure_ascii=False)}:".encode(errors="replace")


def _order_of(record: Record, envelope: Row) -> Order:
    sent_us = int(envelope.get("ts_us") or 1_000 * (envelope.get("ts_ms") or record.timestamp))
    lsn, committed_ms = envelope["source"].get("lsn"), envelope["source"].get("ts_ms")
    if type(lsn) is not int:
        return Order(sent_us)
    return Order(sent_us, lsn, committed_ms if type(committed_ms) is int else 0)


def _position_in(source: Row, op: str) -> str:
    if not any(map(source.get, _POSITIONS)):
        return ""
    return str([op, *map(source.get, (*_POSITIONS, *_POSITION_DETAILS))])


def _unextended(fields: Row) -> Any:
    """The value that an object of MongoDB's Extended JSON stands for."""
    kind = next(iter(fields), "")
    value: Any = fields.get(kind)
    if kind in ("$numberInt", "$numberLong"):
        return int(value)
    if kind in ("$numberDouble", "$numberDecimal"):
        return number if (number := Decimal(value)).is_finite() else None
    if kind == "$date":
        return value if isinstance(value, str) else _EPOCH + dt.timedelta(milliseconds=value)
    if kind == "$binary":
        text, subtype = value.values() if isinstance(value, dict) else (value, fields.get("$type"))
        data = base64.b64decode(text)
        return uuid.UUID(bytes=data) if subtype in ("4", "04") else data
    if kind == "$timestamp":
        return _EPOCH + dt.timedelta(seconds=value["t"])
    return value if kind in ("$oid", "$uuid", "$symbol", "$code") and len(fields) == 1 else fields
