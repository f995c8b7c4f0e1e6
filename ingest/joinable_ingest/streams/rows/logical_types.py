"""Kafka Connect's and Debezium's logical types, decoded to the values that a database holds."""

import base64
import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial, reduce
from typing import Any

import numpy as np

from joinable_ingest.columns.spelling import spelled
from joinable_ingest.streams.rows import times

# What Debezium sends for a long value that an update left as it was.
UNAVAILABLE = "__debezium_unavailable_value"

Decoder = Callable[[Any], Any]

_MOST_DEPTH = 8  # A JSON Schema may refer to itself.
_MOST_BITS = 2**16  # A longer length is that of a type with no limit.
_JSON_MARK = re.compile(r'("(?:[^"\\]|\\.)*")|([,:]) ?')
_UNAVAILABLE_BYTES = UNAVAILABLE.encode()
_UNAVAILABLE_LISTS = [
    [UNAVAILABLE],
    [*_UNAVAILABLE_BYTES],
    ["b68a35a7-17cd-35b3-af2a-ae46edd0545a"],
]
UNAVAILABLE_TEXTS = {base64.b64encode(_UNAVAILABLE_BYTES).decode(), UNAVAILABLE}


def is_unavailable(cell: object) -> bool:
    """The placeholder takes the column's type: text, bytes, or a list of text, numbers or UUIDs."""
    if isinstance(cell, str):
        return cell in UNAVAILABLE_TEXTS
    if isinstance(cell, dict):
        return UNAVAILABLE in cell
    return cell == _UNAVAILABLE_BYTES or cell in _UNAVAILABLE_LISTS


def is_of_mysql(schema: bytes) -> bool:
    """Whether a schema is from MySQL's connector, by the name of an envelope's `source` anywhere in
    its text.
    """
    return any(b"io.debezium.connector.%s" % name in schema for name in (b"mysql", b"mariadb"))


def source_type(schema: Any) -> str:
    """The database's own name for a column's type, if the connector was told to pass it on."""
    return str((schema.get("parameters") or {}).get("__debezium.source.column.type", ""))


def connect_decoder(schema: Any, is_mysql: bool) -> Decoder | None:
    """The decoder of a value with this schema of Connect's, or None where the value needs none."""
    if decoder := _logical(schema.get("name"), schema.get("parameters") or {}, is_mysql):
        return decoder
    if (kind := schema.get("type")) == "struct":
        return _of_fields(
            {one["field"]: connect_decoder(one, is_mysql) for one in schema["fields"]}
        )
    if kind == "array":
        return _of_items(connect_decoder(schema["items"], is_mysql))
    return _physical(kind, source_type(schema), is_mysql)


def json_schema_decoder(schema: Any, whole: Any, is_mysql: bool, depth: int = 0) -> Decoder | None:
    """The decoder for a registry's JSON Schema, which has Connect's names as titles and may refer
    into `whole`.
    """
    if not isinstance(schema, dict) or depth > _MOST_DEPTH:
        return None
    inner = partial(json_schema_decoder, whole=whole, is_mysql=is_mysql, depth=depth + 1)
    if str(schema.get("$ref")).startswith("#/"):
        return inner(
            reduce(lambda at, step: at.get(step, {}), schema["$ref"].split("/")[1:], whole)
        )
    parameters = schema.get("connect.parameters") or {}
    if decoder := _logical(schema.get("title"), parameters, is_mysql):
        return decoder
    if branches := schema.get("oneOf") or schema.get("anyOf"):
        filled = [one for one in branches if one != {"type": "null"}]
        return inner(filled[0]) if len(filled) == 1 else None
    if "properties" in schema:
        return _of_fields({name: inner(one) for name, one in schema["properties"].items()})
    if "items" in schema:
        return _of_items(inner(schema["items"]))
    kind = schema.get("connect.type") or schema.get("type")
    return _physical(kind, source_type({"parameters": parameters}), is_mysql)


def _logical(name: object, parameters: Any, is_mysql: bool) -> Decoder | None:
    if name == "org.apache.kafka.connect.data.Decimal":
        return partial(_decimal, int(parameters.get("scale", 0)))
    if name == "io.debezium.data.Bits":
        return partial(_bits, None if is_mysql else int(parameters.get("length", 0)))
    return (is_mysql and _MYSQL_BY_NAME.get(str(name))) or _BY_NAME.get(str(name))


def _physical(kind: object, own_type: str, is_mysql: bool) -> Decoder | None:
    """MySQL's flags are numbers, as is one bit."""
    if kind == "boolean" and (is_mysql or own_type.upper() == "BIT"):
        return int
    if kind == "int64" and own_type.upper().startswith(("BIGINT UNSIGNED", "SERIAL")) and is_mysql:
        return (2**64).__rmod__
    return _bytes if kind == "bytes" else None


def avro_decoder(schema: Any, named: dict[str, Decoder | None], is_mysql: bool) -> Decoder | None:
    """The decoder of what fastavro leaves undone.

    `named` gathers the types that may be referred to.
    """
    inner = partial(avro_decoder, named=named, is_mysql=is_mysql)
    if isinstance(schema, list):
        decoders = [inner(branch) for branch in schema if branch != "null"]
        return decoders[0] if len(decoders) == 1 else None
    if isinstance(schema, str):
        known = named.get(schema.rpartition(".")[2]) or _physical(schema, "", is_mysql)
        return _narrow if schema == "float" else known
    if "logicalType" in schema:
        # Connect's timestamp is a database's, which has no zone, and Avro would give it one.
        is_naive = schema.get("connect.name") == "org.apache.kafka.connect.data.Timestamp"
        return (lambda moment: moment.replace(tzinfo=None)) if is_naive else None
    kind, parameters = schema["type"], schema.get("connect.parameters") or {}
    decoder = _logical(schema.get("connect.name"), parameters, is_mysql)
    if kind == "record":
        fields = {one["name"]: inner(one["type"]) for one in schema["fields"]}
        decoder = named[schema["name"].rpartition(".")[2]] = decoder or _of_fields(fields)
    elif kind == "array":
        decoder = _of_items(inner(schema["items"]))
    elif kind == "map":
        decoder = partial(_map, _of_items(inner(schema["values"])) or list)
    return decoder or (_narrow if kind == "float" else None)


def _of_fields(decoders: dict[str, Decoder | None]) -> Decoder | None:
    # Of an envelope, only the rows are read.
    is_envelope = {"after", "op", "source"} <= decoders.keys()
    rows = ("before", "after") if is_envelope else decoders
    needed = [(name, one) for name, one in decoders.items() if one and name in rows]

    def decoded(record: dict[str, Any]) -> dict[str, Any]:
        for name, decoder in needed:
            if (cell := record.get(name)) is not None:
                record[name] = decoder(cell)
        return record

    return decoded if needed else None


def _of_items(decoder: Decoder | None) -> Decoder | None:
    return decoder and (lambda items: [None if one is None else decoder(one) for one in items])


def _map(of_values: Decoder, entries: dict[str, Any]) -> object:
    if is_unavailable(entries):
        return UNAVAILABLE
    return {"key": list(entries), "value": of_values(entries.values())}


def _narrow(number: float) -> str:
    """Widened, a 32-bit 0.1 is 0.10000000149."""
    return spelled(np.float32(number))


def _bytes(cell: str | bytes) -> bytes:
    return cell if isinstance(cell, bytes) else base64.b64decode(cell, validate=True)


def _decimal(scale: int, cell: Any) -> object:
    """Decode a decimal. With `decimal.format=NUMERIC` it comes as a number already."""
    if not isinstance(cell, str | bytes):
        return cell
    return Decimal(f"{int.from_bytes(_bytes(cell), signed=True)}e{-scale}")


def _bits(length: int | None, cell: str | bytes) -> int | str:
    """MySQL shows bits as a number, and PostgreSQL as so many digits. They come lowest first."""
    number = int.from_bytes(_bytes(cell), "little")
    return number if length is None else f"{number:b}".zfill(length * (length <= _MOST_BITS))


def _point(cell: dict[str, Any]) -> str:
    return f"({spelled(cell['x'])},{spelled(cell['y'])})"


def _geometry(cell: dict[str, Any]) -> bytes:
    """A geometry's bytes as MySQL stores them."""
    return int(cell.get("srid") or 0).to_bytes(4, "little") + _bytes(cell["wkb"])


def _spaced_json(text: str) -> str:
    """MySQL prints a space after each comma and colon, and its log has none."""
    return _JSON_MARK.sub(lambda found: found[1] or f"{found[2]} ", text)


_BY_NAME: dict[str, Decoder] = {
    **times.BY_NAME,
    "io.debezium.data.VariableScaleDecimal": lambda cell: _decimal(cell["scale"], cell["value"]),
    "io.debezium.data.geometry.Point": _point,
}
_MYSQL_BY_NAME: dict[str, Decoder] = {
    **times.MYSQL_BY_NAME,
    "io.debezium.data.Json": _spaced_json,
    "io.debezium.data.geometry.Point": _geometry,
    "io.debezium.data.geometry.Geometry": _geometry,
}
