"""Reading and freeing the keys of format 1, which had a hash field for each bucket."""

import re
import struct
from collections.abc import Iterator, Sequence

from joinable_index.errors import InvalidInput
from joinable_index.sketches.signature import Signature
from joinable_index.store.changes import Change, Origin
from joinable_index.store.names import labels_in
from joinable_index.store.profiles import profile_from
from joinable_index.store.shard import Keyspace

_RECORD = struct.Struct("<qqHQq")  # revision, size, partition, cutoff, expiry; then the names
_HISTORY = struct.Struct("<qqq")  # version, time, offset; then the log
_READ_BYTES = 2**20
_OWN_KEY = re.compile(
    rb"(signature|draft|buckets|members|hot):.*|numbers|free|domains|history|tables|partitions"
    rb"|sizes|profiles|rows|claims|writes|leases|shadows|changed|spare"
)
_OWN_FIELDS = ("clock", "stamp", "numbers", "migration")


def stored_count(old: Keyspace) -> int:
    return int(old.command("HLEN", "history"))


def stored_ids(old: Keyspace) -> Iterator[list[str]]:
    """Of all domains and tombstones. An id may come twice."""
    return ([id.decode() for id in piece] for piece in old.scan("history"))


def restores(old: Keyspace, ids: Sequence[str]) -> Iterator[Change | str]:
    """The changes that bring these ids back, or the bare id of a domain that is damaged."""
    numbers = [number or b"" for number in old.fields("numbers", ids)]
    columns = (old.fields("history", ids), old.fields("domains", numbers))
    for id, number, history, record, profile in zip(
        ids, numbers, *columns, old.fields("profiles", numbers), strict=True
    ):
        if not history:
            continue
        version, timestamp_ms, offset = _HISTORY.unpack_from(history)
        origin = Origin(timestamp_ms, history[_HISTORY.size :].decode(), offset)
        version = None if version < 0 else version
        if not record:
            yield Change(id, "restore", None, version, origin=origin)
            continue
        try:
            signature = Signature.from_bytes(_signature_bytes(old, number))
        except InvalidInput:
            yield id
            continue
        _, size, _, _, expires_ms = _RECORD.unpack_from(record)
        row_hashes = old.command("HGET", "rows", number) if profile else None
        yield Change(
            id, "restore", signature, version, labels_in(record[_RECORD.size :]), origin=origin,
            restored_expiry_ms=expires_ms, profile=profile_from(profile, size, row_hashes),
        )  # fmt: skip


def free(old: Keyspace) -> None:
    """Until its last step, the shard says that this remains to be done."""
    for found in old.server.keys_under(old.prefix):
        if own := [key for key in found if _OWN_KEY.fullmatch(key.removeprefix(old.prefix))]:
            old.command("UNLINK", "absent", *own)
    old.command("HDEL", "state", *_OWN_FIELDS)


def _signature_bytes(old: Keyspace, number: bytes) -> bytes:
    key, data = f"signature:{int.from_bytes(number, 'little')}", bytearray()
    while True:
        data += (piece := old.command("GETRANGE", key, len(data), len(data) + _READ_BYTES - 1))
        if len(piece) < _READ_BYTES:
            return bytes(data)
