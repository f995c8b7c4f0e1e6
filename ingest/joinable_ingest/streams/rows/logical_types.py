"""Kafka Connect's and Debezium's logical types, decoded to the values that a database holds."""

import base64
import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

import numpy as np

from joinable_ingest.columns.spelling import spelled

# What Debezium sends for a long value that an update left as it was.
UNAVAILABLE = "__debezium_unavailable_value"

Decoder = Callable[[Any], Any]

_EPOCH = dt.datetime(1970, 1, 1)
_UNAVAILABLE_BYTES = UNAVAILABLE.encode()
_UNAVAILABLE_LISTS = [
    [UNAVAILABLE],
    [*_UNAVAILABLE_BYTES],
    ["b68a35a7-17cd-35b3-af2a-ae46edd0545a"],
]
_UNAVAILABLE_TEXTS = {base64.b64encode(_UNAVAILABLE_BYTES).decode(), UNAVAILABLE}


def is_unavailable(cell: object) -> bool:
    """The placeholder takes the column's type: text, bytes, or a list of text, numbers or UUIDs."""
    if isinstance(cell, str):
        return cell in _UNAVAILABLE_TEXTS
    if isinstance(cell, dict):
        return UNAVAILABLE in cell
    return cell == _UNAVAILABLE_BYTES or cell in _UNAVAILABLE_LISTS


def connect_decoder(schema: Any) -> Decoder | None:
    """For a value with this JSON schema. None where the value needs nothing done to it."""
    name, kind = schema.get("name"), schema.get("type")
    if name == "org.apache.kafka.connect.data.Decimal":
        return partial(_decimal, int(schema["parameters"]["scale"]))
    if name in _BY_NAME:
        return _BY_NAME[name]
    if kind == "struct":
        return _of_fields({one["field"]: connect_decoder(one) for one in schema["fields"]})
    if kind == "array":
        return _of_items(connect_decoder(schema["items"]))
    return _bytes if kind == "bytes" else None


def avro_decoder(schema: Any, named: dict[str, Decoder | None]) -> Decoder | None:
    """For what fastavro leaves to do. `named` gathers the types that may be referred to."""
    if isinstance(schema, list):
        decoders = [avro_decoder(branch, named) for branch in schema if branch != "null"]
        return decoders[0] if len(decoders) == 1 else None
    if isinstance(schema, str):
        return _narrow if schema == "float" else named.get(schema.rpartition(".")[2])
    kind, decoder = schema["type"], _BY_NAME.get(schema.get("connect.name"))
    if "logicalType" in schema:
        # Connect's timestamp is a database's, which has no zone, and Avro would give it one.
        is_naive = schema.get("connect.name") == "org.apache.kafka.connect.data.Timestamp"
        return (lambda moment: moment.replace(tzinfo=None)) if is_naive else None
    if kind == "record":
        fields = {one["name"]: avro_decoder(one["type"], named) for one in schema["fields"]}
        decoder = named[schema["name"].rpartition(".")[2]] = decoder or _of_fields(fields)
    elif kind == "array":
        decoder = _of_items(avro_decoder(schema["items"], named))
    elif kind == "map":
        decoder = partial(_map, _of_items(avro_decoder(schema["values"], named)) or list)
    return decoder or (_narrow if kind == "float" else None)


def _of_fields(decoders: dict[str, Decoder | None]) -> Decoder | None:
    # Debezium's `before` and `source` are never read as rows.
    is_envelope = {"after", "op", "source"} <= decoders.keys()
    needed = [(n, one) for n, one in decoders.items() if one and (n == "after" or not is_envelope)]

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
    """With `decimal.format=NUMERIC` it comes as a number."""
    if not isinstance(cell, str | bytes):
        return cell
    return Decimal(f"{int.from_bytes(_bytes(cell), signed=True)}e{-scale}")


@lru_cache(2**16)
def _date(days: int) -> str:
    return _moment(86_400 * 10**6, 1, days)


def _moment(times: int, over: int, count: int) -> str:
    """Empty, and so no value, for such as `infinity`."""
    try:
        moment = _EPOCH + dt.timedelta(microseconds=count * times // over)
    except OverflowError:
        return ""
    return moment.isoformat().removesuffix("T00:00:00")


def _time(times: int, over: int, count: int) -> str:
    return (_EPOCH + dt.timedelta(microseconds=count * times // over)).time().isoformat()


def _zoned(text: str) -> str:
    return text if text[:1].isdigit() else ""


def _unzoned(text: str) -> str:
    """In the mode `isostring`, Debezium adds a Z to what has no zone."""
    return _zoned(re.sub("Z$", "", text))


_UNITS = {"": (1_000, 1), "Micro": (1, 1), "Nano": (1, 1_000)}
_BY_NAME: dict[str, Decoder] = {
    **{f"io.debezium.time.{unit}Timestamp": partial(_moment, *by) for unit, by in _UNITS.items()},
    **{f"io.debezium.time.{unit}Time": partial(_time, *by) for unit, by in _UNITS.items()},
    "io.debezium.time.Date": _date,
    "io.debezium.time.ZonedTimestamp": _zoned,
    "io.debezium.time.IsoDate": _unzoned,
    "io.debezium.time.IsoTime": _unzoned,
    "io.debezium.time.IsoTimestamp": _unzoned,
    "io.debezium.time.MicroDuration": lambda count: dt.timedelta(microseconds=int(count)),
    "io.debezium.data.VariableScaleDecimal": lambda cell: _decimal(cell["scale"], cell["value"]),
    "org.apache.kafka.connect.data.Date": _date,
    "org.apache.kafka.connect.data.Time": partial(_time, 1_000, 1),
    "org.apache.kafka.connect.data.Timestamp": partial(_moment, 1_000, 1),
}
