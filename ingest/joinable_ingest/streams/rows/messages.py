"""From a Kafka record to what it does to a table: plain JSON, Debezium's forms, or Avro."""

import json
import logging
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from xxhash import xxh3_64_intdigest

from joinable_index.errors import InvalidInput, JoinableError
from joinable_index.kafka.broker import Record
from joinable_index.values.profiles import TYPE_CHARS
from joinable_ingest.streams.rows.logical_types import Decoder, connect_decoder
from joinable_ingest.streams.rows.registry import FRAME_BYTES, Registry

logger = logging.getLogger(__name__)

NO_KEY = 0

_SCHEMA_START, _PAYLOAD = b'{"schema":', b',"payload":'
_ADDED_FIELDS = ("__deleted", "__op", "__table", "__db", "__schema", "__lsn", "__ts_", "__source_")
_parse = json.JSONDecoder(parse_float=Decimal).raw_decode


class Event(NamedTuple):
    """A row, or with no `row` its delete. `former_key` is the key that the row had before."""

    record: Record
    key: int
    row: dict[str, Any] | None
    # Debezium's envelopes have a place in the order of the database's changes.
    order: int | None = None
    is_truncate: bool = False
    former_key: int = NO_KEY
    is_moving: bool = False


class NeedsRegistry(InvalidInput):
    def __init__(self) -> None:
        super().__init__("It is framed for a schema registry. Give --schema-registry URL.")


class Messages:
    """Reads one topic's records. Unless it `uses_keys`, each row is a new one."""

    def __init__(self, registry: Registry | None, *, uses_keys: bool) -> None:
        self._registry, self._uses_keys = registry, uses_keys
        self._has_warned = False
        self._wrapping, self._decoder = b"\xff", connect_decoder({})
        self.types: dict[str, str] = {}  # Of the columns, by the last schema.

    def event(self, record: Record) -> Event | None:
        """None for a record that changes nothing. A bad one raises `InvalidInput`."""
        key = self._key(record.key)
        if (value := record.value) is None:
            return Event(record, key, None) if key else None
        try:
            row, has_schema = self._decoded(value)
            if row is None:
                return Event(record, key, None) if key else None
            if type(row) is not dict:
                raise InvalidInput("A row must be a JSON object or an Avro record.")
            if (
                "op" in row
                and type(row.get("source")) is dict
                and ("after" in row or "ts_ms" in row)
            ):
                return self._of_envelope(record, key, row, has_schema)
            if "__deleted" in row or "__op" in row:
                return self._of_flattened(record, key, row, has_schema)
        except JoinableError:
            raise
        except Exception as error:  # Parsers raise nearly anything, and may quote the row.
            raise InvalidInput(
                f"It is not JSON, or does not fit its schema ({type(error).__name__})."
            ) from None
        return Event(record, key, row)

    def _key(self, key: bytes | None) -> int:
        """A key's schema is left out, as it may change while the key stays."""
        if not key or not self._uses_keys:
            return NO_KEY
        if key.startswith(_SCHEMA_START) and (at := key.find(_PAYLOAD)) > 0:
            if (key := key[at + len(_PAYLOAD) : -1]) == b"null":
                return NO_KEY
        elif self._registry:
            key = self._registry.unframed(key)
        return xxh3_64_intdigest(key) or 1

    def _decoded(self, value: bytes) -> tuple[Any, bool]:
        """A schema part is much longer than its row and seldom changes, so it is parsed once."""
        if value.startswith(self._wrapping) or (
            value.startswith(_SCHEMA_START) and self._learn(value)
        ):
            text = value[len(self._wrapping) :].decode()
            row, end = _parse(text) if text[:1] != " " else (None, 0)
            if text[end:] == "}":
                return self._decoder(row) if self._decoder and row else row, True
        if value[:1] == b"\0" and len(value) >= FRAME_BYTES:
            if not self._registry:
                raise NeedsRegistry
            return self._registry.decoded(value), True
        row, end = _parse(text := value.decode().strip("\ufeff \t\r\n"))
        if end < len(text):
            raise ValueError
        if type(row) is dict and len(row) == 2 and "payload" in row and "schema" in row:
            schema, payload = row["schema"], row["payload"]
            if schema is None or (type(schema) is dict and "type" in schema):
                decoder = schema and connect_decoder(schema)
                return decoder(payload) if decoder and payload else payload, bool(schema)
        return row, False

    def _learn(self, value: bytes) -> bool:
        if (at := value.find(_PAYLOAD)) < 0:
            return False
        try:
            self._decoder, self.types = _schema_in(value[len(_SCHEMA_START) : at])
        except (ValueError, KeyError, TypeError, AttributeError):
            return False
        self._wrapping = value[: at + len(_PAYLOAD)]
        return True

    def _of_envelope(
        self, record: Record, key: int, envelope: dict[str, Any], has_schema: bool
    ) -> Event | None:
        self._note_schema(record, has_schema)
        op, row, order = envelope["op"], envelope.get("after"), envelope["source"].get("lsn")
        if type(order) is not int:
            order = int(envelope.get("ts_us") or 1_000 * (envelope.get("ts_ms") or 0))
        if op == "t":
            return Event(record, NO_KEY, None, order, is_truncate=True)
        if op == "m" or (op == "d" and not key):
            return None
        if op == "d":
            is_moving = any(name == "__debezium.newkey" for name, _ in record.headers)
            return Event(record, key, None, order, is_moving=is_moving)
        if type(row) is str:  # MongoDB's documents come as text.
            row = json.loads(row, parse_float=Decimal)
        if op not in ("c", "r", "u") or type(row) is not dict:
            raise InvalidInput("A Debezium envelope needs an op of c, r, u, d or t, and its row.")
        if record.headers and op == "c":
            former = self._key(dict(record.headers).get("__debezium.oldkey"))
            return Event(record, key, row, order, former_key=former)
        return Event(record, key, row, order)

    def _of_flattened(
        self, record: Record, key: int, row: dict[str, Any], has_schema: bool
    ) -> Event | None:
        self._note_schema(record, has_schema)
        if row.get("__deleted") in ("true", True) or row.get("__op") == "d":
            return Event(record, key, None) if key else None
        return Event(record, key, {n: v for n, v in row.items() if not n.startswith(_ADDED_FIELDS)})

    def _note_schema(self, record: Record, has_schema: bool) -> None:
        if not has_schema and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "The messages of %s have no schema, so any decimal, date or timestamp is read as "
                "Debezium encodes it and matches no other source. In the connector, set "
                "value.converter.schemas.enable=true.",
                record.topic,
            )


@lru_cache(64)
def _schema_in(schema: bytes) -> tuple[Decoder | None, dict[str, str]]:
    found = json.loads(schema)
    if "type" not in found:
        raise ValueError
    fields = {one["field"]: one for one in found.get("fields", ())}
    if "after" in fields and "source" in fields:
        fields = {one["field"]: one for one in fields["after"].get("fields", ())}
    return connect_decoder(found), {name: _type_of(one) for name, one in fields.items()}


def _type_of(field: dict[str, Any]) -> str:
    """The database's own name where the connector passes it on, and else Connect's."""
    own = field.get("parameters", {}).get("__debezium.source.column.type")
    name = str(own or field.get("name") or field["type"])[:TYPE_CHARS]
    return name if name.isprintable() else ""
