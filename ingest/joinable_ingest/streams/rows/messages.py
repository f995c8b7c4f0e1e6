"""From a Kafka record to its event: unwraps JSON, Avro and CloudEvents, and reads plain rows."""

import json
from decimal import Decimal
from typing import Any

from joinable_index.errors import InvalidInput, JoinableError
from joinable_index.kafka.broker import Record
from joinable_ingest.streams.rows.debezium import (
    TELLING_FIELDS,
    Debezium,
    is_envelope,
    is_flattened,
    is_metadata,
)
from joinable_ingest.streams.rows.events import Event, Row, key_hash
from joinable_ingest.streams.rows.registry import FRAME_BYTES, Registry
from joinable_ingest.streams.rows.schemas import Check, Schema, schema_in

_SCHEMA_START, _PAYLOAD = b'{"schema":', b',"payload":'
_CLOUD_PREFIX = "iodebezium"
_NO_SCHEMA = Schema()
_parse = json.JSONDecoder(parse_float=Decimal).raw_decode


class NeedsRegistry(InvalidInput):
    def __init__(self) -> None:
        super().__init__("It is framed for a schema registry. Give --schema-registry URL.")


class Messages:
    """Reads one topic's records. Unless it `uses_keys`, each row is a new one.

    `notes` has what is worth saying of them so far, and false for what turned out to be unfounded.
    """

    def __init__(self, registry: Registry | None, *, uses_keys: bool) -> None:
        self._registry, self._uses_keys = registry, uses_keys
        self.notes: dict[str, bool] = {}
        self.schema = _NO_SCHEMA  # The last one that a message had.
        self._wrapping, self._checks = b"\xff", list[Check]()
        self._debezium = Debezium(self.notes, self._key, uses_keys=uses_keys)

    def event(self, record: Record) -> Event | None:
        """A record's event, or None if it changes nothing. A bad record raises `InvalidInput`."""
        key, value = record.key, record.value
        if record.headers:
            key, value = _framed(record)
        key = self._key(key)
        try:
            row, schema = (None, None) if value is None else self._decoded(value)
            if type(row) is not dict:
                if row is not None:
                    raise InvalidInput("A row must be a JSON object or an Avro record.")
                return self._debezium.of_tombstone(record, key)
            if not schema and TELLING_FIELDS.isdisjoint(row):
                return Event(record, key_hash(key), row)
            if f"{_CLOUD_PREFIX}op" in row and "specversion" in row:
                row, schema = self._of_cloud_event(row)
            if is_envelope(row):
                return self._debezium.of_envelope(record, key, row, schema)
            if is_flattened(row):
                return self._debezium.of_flattened(record, key, row, schema)
            if is_metadata(row):
                return None
            if schema and schema.is_debeziums:
                return self._debezium.of_flattened(record, key, row, schema)
        except JoinableError:
            raise
        except Exception as error:  # Parsers raise nearly anything, and may quote the row.
            raise InvalidInput(
                f"It is not JSON, or does not fit its schema ({type(error).__name__})."
            ) from None
        return Event(record, key_hash(key), row)

    def _key(self, key: bytes | None) -> bytes:
        """A key's schema is left out, as it may change while the key stays."""
        if not key or not self._uses_keys:
            return b""
        if key.startswith(_SCHEMA_START) and (at := key.find(_PAYLOAD)) > 0:
            return b"" if (key := key[at + len(_PAYLOAD) : -1]) == b"null" else key
        return self._registry.unframed(key) if self._registry else key

    def _decoded(self, value: bytes) -> tuple[Any, Schema | None]:
        """A schema part is much longer than its row and seldom changes, so it is parsed once."""
        if value.startswith(self._wrapping) or (
            value.startswith(_SCHEMA_START) and self._learn(value)
        ):
            text = value[len(self._wrapping) :].decode()
            row, end = _parse(text) if text[:1] != " " else (None, 0)
            if text[end:] == "}":
                return self._by_schema(row), self.schema
        if value[:1] in b"\0\1" and len(value) >= FRAME_BYTES:
            if not self._registry:
                raise NeedsRegistry
            return self._registry.decoded(value), _NO_SCHEMA
        row, end = _parse(text := value.decode().strip("\ufeff \t\r\n"))
        if end < len(text):
            raise ValueError
        return self._unwrapped(row) if type(row) is dict and len(row) == 2 else (row, None)

    def _unwrapped(self, message: Row) -> tuple[Any, Schema | None]:
        """The slow way, for a schema and its payload in any spacing or order."""
        if "payload" in message and "schema" in message:
            if (schema := message["schema"]) is None:
                return message["payload"], None
            if type(schema) is dict and "type" in schema:
                self._use(schema_in(json.dumps(schema, default=float).encode()))
                self._wrapping = b"\xff"
                return self._by_schema(message["payload"]), self.schema
        return message, None

    def _learn(self, value: bytes) -> bool:
        if (at := value.find(_PAYLOAD)) < 0:
            return False
        try:
            self._use(schema_in(value[len(_SCHEMA_START) : at]))
        except (ValueError, KeyError, TypeError, AttributeError):
            return False
        self._wrapping = value[: at + len(_PAYLOAD)]
        return True

    def _use(self, schema: Schema) -> None:
        if schema is not self.schema:
            self.schema, self._checks = schema, list(schema.checks)

    def _by_schema(self, payload: Any) -> Any:
        if self._checks and type(payload) is dict:
            self._check(payload.get("after", payload) or {})
        return self.schema.decoder(payload) if self.schema.decoder and payload else payload

    def _check(self, row: Row) -> None:
        """A null in a column that has a default shows that the converter leaves nulls alone."""
        for check in self._checks:
            if (cell := row.get(check.field)) is not None:
                if check.note not in self.notes and check.test(cell):
                    self.notes[check.note] = True
            elif check.note.startswith("default ") and check.field in row:
                unfounded = [one for one in self._checks if one.note.startswith("default ")]
                self.notes.update((one.note, False) for one in unfounded)
                self._checks = [one for one in self._checks if one not in unfounded]

    def _of_cloud_event(self, event: Row) -> tuple[Row, Schema | None]:
        """The envelope from which Debezium's converter made a CloudEvent."""
        if type(data := event.get("data") or {}) is not dict:
            raise InvalidInput(
                "It is a CloudEvent whose data is not JSON. Set value.converter.data.serializer."
                "type=json."
            )
        rows, schema = self._unwrapped(data)
        own = (name for name in event if name.startswith(_CLOUD_PREFIX))
        source = {name.removeprefix(_CLOUD_PREFIX): event[name] for name in own}
        return {"after": None, **(rows or {}), "op": source["op"], "source": source}, schema


def _framed(record: Record) -> tuple[bytes | None, bytes | None]:
    """A record's key and value, each after the id of its schema where a header has that."""
    headers, key, value = dict(record.headers), record.key, record.value
    if value and any(name.startswith("apicurio.value.") for name in headers):
        raise InvalidInput(
            "Its schema's id is in Apicurio's headers. Set apicurio.registry.headers.enabled=false "
            "and apicurio.registry.as-confluent=true."
        )
    key = key and (headers.get("__key_schema_id") or b"") + key
    return key, value and (headers.get("__value_schema_id") or b"") + value
