"""An event too large for one record, cut into pieces that share its key."""

import re
import uuid
from collections.abc import Iterator
from typing import NamedTuple, Self

from joinable_index.errors import InvalidInput
from joinable_index.kafka.broker import Headers, Record
from joinable_index.kafka.messages import check_size

PIECE_BYTES = 960_000  # With the longest id, still under Kafka's default of 1 MiB a record.
RECORD_BYTES = PIECE_BYTES + 40_000
MOST_PIECES = 4_096
PIECE_HEADERS = ("joinable_upload", "joinable_piece", "joinable_pieces")

_is_upload = re.compile(rb"[A-Za-z0-9_-]{1,64}").fullmatch
_is_number = re.compile(rb"[0-9]{1,9}").fullmatch


class Piece(NamedTuple):
    """Piece `number`, counted from 0, of the `total` that make one upload."""

    upload: str
    number: int
    total: int

    @classmethod
    def of(cls, record: Record) -> Self | None:
        """What a record's headers say of it; None for a whole event."""
        headers = dict(record.headers)
        if headers.keys().isdisjoint(PIECE_HEADERS):
            return None
        upload, number, total = (headers.get(name) or b"" for name in PIECE_HEADERS)
        if not (
            record.value
            and _is_upload(upload)
            and _is_number(number)
            and _is_number(total)
            and int(number) < int(total) <= MOST_PIECES
        ):
            raise InvalidInput(
                "A piece needs a value and the headers joinable_upload (up to 64 letters, digits "
                f"or dashes), joinable_piece (from 0) and joinable_pieces (up to {MOST_PIECES:,})."
            )
        check_size((int(number) + 1) * len(record.value))
        return cls(upload.decode(), int(number), int(total))

    @property
    def is_last(self) -> bool:
        return self.number == self.total - 1

    def headers(self) -> Headers:
        return [(name, str(part).encode()) for name, part in zip(PIECE_HEADERS, self, strict=True)]


def cut(event: bytes | None) -> Iterator[tuple[bytes | None, Headers]]:
    """The value and headers of each record that an event takes."""
    if event is None or len(event) <= PIECE_BYTES:
        yield event, []
        return
    upload, starts = uuid.uuid4().hex, range(0, len(event), PIECE_BYTES)
    for number, start in enumerate(starts):
        yield event[start : start + PIECE_BYTES], Piece(upload, number, len(starts)).headers()
