"""The bytes of a domain's record and of its history."""

import json
import struct
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np

from joinable_index.changes import Domain, History, Labels, Origin

# A record is this head, then id, table, column and further labels as JSON, with NULs between.
# The server fills in `revision`, the shard's clock at the commit.
HEAD = np.dtype(
    [
        ("revision", "<i8"),
        ("size", "<i8"),
        ("partition", "<u2"),
        ("cutoff", "<u8"),
        ("expires_ms", "<i8"),
    ]
)
_HEAD = struct.Struct("<qqHQq")
_REVISION_BYTES = 8
_HISTORY = struct.Struct("<qqq")

tail_of: Callable[[bytes], bytes] = itemgetter(slice(_HEAD.size, None))


class Record(NamedTuple):
    revision: int
    size: int
    partition: int
    cutoff: int
    expires_ms: int
    id: str
    labels: Labels

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        revision, size, partition, cutoff, expires_ms = _HEAD.unpack_from(data)
        id, table, column, further = names_in(data)
        unique, tags = json.loads(further) if further else (None, None)
        labels = Labels(table or None, column or None, unique, tags and tuple(tags))
        return cls(revision, size, partition, cutoff, expires_ms, id, labels)


def names_in(record: bytes) -> list[str]:
    """The id, table, column and further labels; empty where there is none."""
    return record[_HEAD.size :].decode().split("\0")


def has_table(record: bytes) -> bool:
    return record[record.index(0, _HEAD.size) + 1] != 0


def is_unique(record: bytes) -> bool:
    return record.rpartition(b"\0")[2].startswith(b"[true")


def names_of_all(records: list[bytes]) -> tuple[list[str], list[str | None], list[str | None]]:
    """The ids, tables and columns of many records, decoded at once."""
    names = b"\0".join(map(tail_of, records)).decode().split("\0")
    return names[::4], [name or None for name in names[1::4]], [n or None for n in names[2::4]]


def record_bytes(id: str, domain: Domain, partition: int) -> bytes:
    """A record without its revision."""
    signature, (table, column, unique, tags) = domain.signature, domain.labels
    head = _HEAD.pack(0, signature.size, partition, signature.cutoff, domain.expires_ms)
    further = "" if unique is None and not tags else json.dumps([unique, tags or None])
    return head[_REVISION_BYTES:] + "\0".join([id, table or "", column or "", further]).encode()


def history_bytes(history: History) -> bytes:
    version, (timestamp_ms, log, offset) = history
    return _HISTORY.pack(-1 if version is None else version, timestamp_ms, offset) + log.encode()


def history_from(data: bytes) -> History:
    version, timestamp_ms, offset = _HISTORY.unpack_from(data)
    origin = Origin(timestamp_ms, data[_HISTORY.size :].decode(), offset)
    return History(None if version < 0 else version, origin)
