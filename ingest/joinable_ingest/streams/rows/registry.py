"""A schema registry with Confluent's API, and the messages that are framed for one."""

import base64
import io
import json
import urllib.error
import urllib.request
import uuid
from collections.abc import Callable
from decimal import Decimal
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

from joinable_index.errors import InvalidInput, Unavailable
from joinable_ingest.extras import required
from joinable_ingest.streams.rows.logical_types import (
    Decoder,
    avro_decoder,
    is_of_mysql,
    json_schema_decoder,
)

FRAME_BYTES = 5  # A zero, and the schema's id.

_GUID_FRAME_BYTES = 17  # A one, and the schema's GUID, which a header brings.
_NO_SUCH_SCHEMA = 40403
_SECONDS = 10
_LONG_BYTES = 8


class _Reader(NamedTuple):
    """A record's `name` stays the same from one version of its schema to the next."""

    name: bytes
    read: Callable[[bytes], Any]


class Registry:
    """A schema never changes, so each is fetched once."""

    def __init__(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        login, _, place = rest.rpartition("@")
        self._url = f"{scheme}://{place.rstrip('/')}"
        try:
            parts = urlsplit(self._url)
            is_valid = scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InvalidInput("A schema registry's URL is http[s]://[USER:PASSWORD@]HOST:PORT.")
        self._login = login and f"Basic {base64.b64encode(unquote(login).encode()).decode()}"
        self._avro = required("fastavro", "avro")
        self._readers: dict[bytes, _Reader] = {}
        self._unknown: set[bytes] = set()

    def decoded(self, message: bytes) -> Any:
        """Raises `InvalidInput` for the message's fault, and `Unavailable` for the registry's."""
        return self._reader_of(message).read(_parted(message)[1])

    def unframed(self, key: bytes) -> bytes:
        """A key as it is under every version of its schema."""
        frame, body = _parted(key)
        if key[0] > 1 or not body or not any(frame) or frame in self._unknown:
            return key
        try:
            reader = self._reader_of(key)
        except InvalidInput:
            self._unknown.add(frame)
            return key
        if len(key) == _LONG_BYTES:  # A plain binary number starts with a zero too.
            try:
                reader.read(body)
            except Exception:  # Parsers raise nearly anything.
                return key
        return reader.name + body

    def _reader_of(self, message: bytes) -> _Reader:
        if (frame := _parted(message)[0]) not in self._readers:
            is_guid = len(frame) == _GUID_FRAME_BYTES
            id = uuid.UUID(bytes=frame[1:]) if is_guid else int.from_bytes(frame)
            self._readers[frame] = self._reader(f"guids/{id}" if is_guid else f"ids/{id}")
        return self._readers[frame]

    def _reader(self, id: str) -> _Reader:
        found = self._get(f"/schemas/{id}")
        if (kind := found.get("schemaType", "AVRO")) == "JSON":
            return _json_reader(found["schema"])
        if kind != "AVRO":
            raise InvalidInput(f"Its schema is {kind!r:.20}. Send Avro or JSON.")
        schema, decoder = self._parsed(found, {}, {})

        def read(data: bytes) -> Any:
            value = self._avro.schemaless_reader(body := io.BytesIO(data), schema, None)
            if body.tell() < len(data):
                raise InvalidInput("It is longer than its schema says. Check the registry's URL.")
            return decoder(value) if decoder and value is not None else value

        name = schema.get("name", "") if isinstance(schema, dict) else ""
        return _Reader(f"{name}\0".encode(), read)

    def _parsed(
        self, found: Any, types: dict[str, Any], decoders: dict[str, Decoder | None]
    ) -> tuple[Any, Decoder | None]:
        for other in found.get("references") or ():
            if other["name"] not in types:
                path = f"/subjects/{quote(other['subject'], safe='')}/versions/{other['version']:d}"
                self._parsed(self._get(path), types, decoders)
        try:
            schema = json.loads(found["schema"])
            return self._avro.parse_schema(schema, types), avro_decoder(
                schema, decoders, is_of_mysql(found["schema"].encode())
            )
        except Exception as error:  # Its errors have no common base.
            raise InvalidInput(
                f"fastavro refuses its schema: {error!s:.200}. Register one that is valid."
            ) from None

    def _get(self, path: str) -> Any:
        request = urllib.request.Request(self._url + path)
        if self._login:
            request.add_unredirected_header("Authorization", self._login)
        try:
            with urllib.request.urlopen(request, timeout=_SECONDS) as reply:
                if "schema" in (found := json.load(reply)):
                    return found
            cause = "its reply holds no schema"
        except urllib.error.HTTPError as error:
            # A wrong address gives 404 too, and must not make a dead letter of every row.
            if error.code == 404 and b"%d" % _NO_SUCH_SCHEMA in error.read(1_000):
                raise InvalidInput(f"The registry has no {path}. Check its URL.") from None
            cause = f"status {error.code}"
        except (OSError, HTTPException, ValueError, TypeError) as error:
            cause = type(error).__name__
        raise Unavailable(
            f"Cannot use the schema registry at {self._url} ({cause}). Check its URL and password."
        )


def _parted(message: bytes) -> tuple[bytes, bytes]:
    """A message's frame and its body."""
    size = _GUID_FRAME_BYTES if message[0] else FRAME_BYTES
    return message[:size], message[size:]


def _json_reader(text: str) -> _Reader:
    try:
        decoder = json_schema_decoder(
            schema := json.loads(text), schema, is_of_mysql(text.encode())
        )
    except (ValueError, TypeError, AttributeError):
        raise InvalidInput("Its JSON Schema cannot be read. Register one that is valid.") from None

    def read(data: bytes) -> Any:
        value = json.loads(data, parse_float=Decimal)
        return decoder(value) if decoder and value is not None else value

    return _Reader(b"", read)
