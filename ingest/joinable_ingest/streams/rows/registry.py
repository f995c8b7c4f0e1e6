"""A schema registry with Confluent's API, and the messages that are framed for one."""

import base64
import io
import json
import urllib.error
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from joinable_index.errors import InvalidInput, Unavailable
from joinable_ingest.extras import required
from joinable_ingest.streams.rows.logical_types import Decoder, avro_decoder

FRAME_BYTES = 5  # A zero, and the schema's id.

_NO_SUCH_SCHEMA = 40403
_SECONDS = 10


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
        self._readers: dict[bytes, Callable[[bytes], Any]] = {}
        self._unknown: set[bytes] = set()

    def decoded(self, message: bytes) -> Any:
        """Raises `InvalidInput` for the message's fault, and `Unavailable` for the registry's."""
        if (frame := message[:FRAME_BYTES]) not in self._readers:
            self._readers[frame] = self._reader(int.from_bytes(frame))
        return self._readers[frame](message[FRAME_BYTES:])

    def frames(self, key: bytes) -> bool:
        """Whether a key is Avro. A plain binary number starts with a zero too."""
        if key[0] or len(key) <= FRAME_BYTES or not any(frame := key[:FRAME_BYTES]):
            return False
        if frame not in self._readers and frame not in self._unknown:
            try:
                self._readers[frame] = self._reader(int.from_bytes(frame))
            except InvalidInput:
                self._unknown.add(frame)
        return frame in self._readers

    def _reader(self, id: int) -> Callable[[bytes], Any]:
        found = self._get(f"/schemas/ids/{id}")
        if (kind := found.get("schemaType", "AVRO")) == "JSON":
            return json.loads
        if kind != "AVRO":
            raise InvalidInput(f"Its schema is {kind!r:.20}. Send Avro or JSON.")
        schema, decoder = self._parsed(found, {}, {})

        def read(data: bytes) -> Any:
            value = self._avro.schemaless_reader(body := io.BytesIO(data), schema, None)
            if body.tell() < len(data):
                raise InvalidInput(f"It is longer than schema {id} says. Check the registry's URL.")
            return decoder(value) if decoder and value is not None else value

        return read

    def _parsed(
        self, found: Any, types: dict[str, Any], decoders: dict[str, Decoder | None]
    ) -> tuple[Any, Decoder | None]:
        for other in found.get("references") or ():
            if other["name"] not in types:
                path = f"/subjects/{quote(other['subject'], safe='')}/versions/{other['version']:d}"
                self._parsed(self._get(path), types, decoders)
        schema = json.loads(found["schema"])
        return self._avro.parse_schema(schema, types), avro_decoder(schema, decoders)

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
