"""One shard of an index, and everything that reads it."""

import struct
from collections.abc import Generator, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from joinable_index.arrays import Numbers
from joinable_index.changes import Domain, State, now_ms
from joinable_index.errors import InvalidInput, Unavailable
from joinable_index.partitions import Layout
from joinable_index.signature import Signature
from joinable_index.store.probes import Held, Outrun, Prober
from joinable_index.store.profiles import profile_from
from joinable_index.store.records import Record, history_from
from joinable_index.store.server import Argument, Server, Unreachable

# These keep each call to a few milliseconds of the server's time.
_READ_SIGNATURES = 512
_READ_BYTES = 2**20
_SCAN_FIELDS = 2_000
_READ_ROW_HASHES = 64

_BEFORE_HASHES_BYTES = 6_144  # Covers a signature's header, rows, vector and bitmap.

packed = struct.Struct("<I").pack


class Shard:
    def __init__(
        self, server: Server, prefix: bytes, number: int, fingerprint: bytes = b""
    ) -> None:
        self.server = server
        self.number = number
        self.prefix = prefix
        self._lead = (prefix + b"state", prefix + b"absent", fingerprint)
        self.prober = Prober(prefix, fingerprint, self._look_up, self._confirm)

    def run(self, script: str, *arguments: Argument) -> Any:
        try:
            return self.server.run(script, (*self._lead, *arguments))
        except Unreachable as fault:
            raise self._named(fault) from None

    def run_each(self, script: str, calls: Sequence[Sequence[Argument]]) -> None:
        try:
            self.server.run_each(script, [(*self._lead, *arguments) for arguments in calls])
        except Unreachable as fault:
            raise self._named(fault) from None

    def command(self, command: str, key: str, *arguments: Argument) -> Any:
        return self.run("command", command, key, *arguments)

    def scan(self, key: str, command: str = "HSCAN") -> Iterator[dict[bytes, bytes]]:
        """A hash or sorted set in pieces. A field may come twice."""
        cursor = b"0"
        while True:
            cursor, flat = self.command(command, key, cursor, "COUNT", _SCAN_FIELDS)
            yield dict(zip(flat[::2], flat[1::2], strict=True))
            if cursor == b"0":
                return

    def whole_hash(self, key: str, command: str = "HSCAN") -> dict[bytes, bytes]:
        fields: dict[bytes, bytes] = {}
        for piece in self.scan(key, command):
            fields.update(piece)
        return fields

    def layout(self) -> Layout:
        return Layout.from_json(self.command("HGET", "state", "layout"))

    def partitions(self) -> tuple[Held, ...]:
        return self.prober.buckets({}).partitions

    def changed_since(self, clock: int) -> Numbers:
        changed = self.run("changed", clock)
        if changed is None:
            raise Outrun("The index changed too much during the search. Try again.")
        return numbers_in(changed)

    def records(self, numbers: Numbers) -> list[bytes | None]:
        return self.prober.records(numbers)

    def numbers(self, ids: Sequence[str]) -> Numbers:
        """Of those of these domains that exist."""
        pieces = (ids[at : at + _SCAN_FIELDS] for at in range(0, len(ids), _SCAN_FIELDS))
        found = (self.command("HMGET", "numbers", *piece) for piece in pieces)
        return numbers_in(b"".join(filter(None, chain.from_iterable(found))))

    def row_hashes(self, numbers: Sequence[int]) -> Iterator[bytes | None]:
        for at in range(0, len(numbers), _READ_ROW_HASHES):
            fields = map(packed, numbers[at : at + _READ_ROW_HASHES])
            yield from self.command("HMGET", "rows", *fields)

    def signatures(
        self, shares: Mapping[int, float], kind: str = "signature"
    ) -> Iterator[tuple[int, bytes | None, Signature]]:
        """Each number that has one, with its record and at least that share of its signature."""
        for number, record, data in self.signature_bytes(shares, kind):
            if data:
                try:
                    yield number, record, Signature.from_prefix(data)
                except InvalidInput:
                    raise _damaged() from None

    def signature_bytes(
        self, shares: Mapping[int, float], kind: str = "signature"
    ) -> Iterator[tuple[int, bytes | None, bytes]]:
        waiting, at = list(shares.items()), 0
        while at < len(waiting):
            asked = waiting[at : at + _READ_SIGNATURES]
            for (number, share), reply in zip(asked, self._read(kind, 0, asked), strict=False):
                record, data, wanted = reply
                if len(data) < wanted:
                    data = self._rest(kind, number, share, record, data, wanted)
                    if data is None:
                        break
                at += 1
                yield number, record, data

    def domain(self, id: str) -> Domain | None:
        while number := self.command("HGET", "numbers", id):
            read = self.signatures({int(numbers_in(number)[0]): 1})
            _, data, signature = next(read, (0, None, None))
            if not data or not signature:
                return None
            if (record := Record.from_bytes(data)).id == id:
                expired = 0 < record.expires_ms <= now_ms()
                return None if expired else Domain(signature, record.labels, record.expires_ms)
        return None

    def states(self) -> Iterator[tuple[str, State]]:
        """Each domain and tombstone once, as it was at some moment during the scan."""
        seen: set[bytes] = set()
        for piece in self.scan("history"):
            ids = [id for id in piece if id not in seen]
            seen.update(ids)
            while ids:
                ids = ids[_READ_SIGNATURES:] + (yield from self._states(ids[:_READ_SIGNATURES]))

    def _states(self, ids: list[bytes]) -> Generator[tuple[str, State], None, list[bytes]]:
        """Returns the ids that were written between the reads of their history and signature."""
        unread = {}
        for id, entry in zip(ids, self.run("entries", *ids), strict=True):
            history, number, data, profile = entry
            if data:
                unread[int(numbers_in(number)[0])] = id, history, data, profile
            elif history:
                yield id.decode(), State(None, history_from(history))
        rewritten, profiled = [], [number for number, entry in unread.items() if entry[-1]]
        row_hashes = dict(zip(profiled, self.row_hashes(profiled), strict=True))
        for number, data_now, stored in self.signature_bytes(dict.fromkeys(unread, 1)):
            id, history, data, profile = unread[number]
            if data_now != data:
                rewritten.append(id)
                continue
            try:
                signature, record = Signature.from_bytes(stored), Record.from_bytes(data)
            except InvalidInput:
                raise _damaged() from None
            profile = profile_from(profile, record.size, row_hashes.get(number))
            domain = Domain(signature, record.labels, record.expires_ms, profile)
            yield record.id, State(domain, history_from(history) if history else None)
        return rewritten

    def _named(self, fault: Unreachable) -> Unreachable:
        if not self.server.clustered:
            return fault
        return Unreachable(f"Shard {self.number} does not answer. {fault}")

    def _confirm(self) -> None:
        """Raise what any script would, if the index is gone or is another one."""
        self.command("EXISTS", "state")

    def _look_up(self, commands: Sequence[bytes]) -> list[Any]:
        try:
            return self.server.look_up(self._lead, commands)
        except Unreachable as fault:
            raise self._named(fault) from None

    def _read(self, kind: str, offset: int, shares: Sequence[tuple[int, float]]) -> Any:
        arguments: list[Argument] = [kind, _READ_BYTES, offset, _BEFORE_HASHES_BYTES]
        for number, share in shares:
            arguments += (packed(number), share)
        return self.run("read", *arguments)

    def _rest(
        self, kind: str, number: int, share: float, record: bytes, start: bytes, wanted: int
    ) -> bytes | None:
        """Read on in a long signature; None if a write replaced it meanwhile."""
        parts, length = [start], len(start)
        while length < wanted:
            [(record_now, data, wanted_now)] = self._read(kind, length, [(number, share)])
            if (record_now, wanted_now) != (record, wanted):
                return None
            parts.append(data)
            length += len(data)
        return b"".join(parts)


def _damaged() -> Unavailable:
    return Unavailable("A stored signature is damaged. Run joinable check --repair.")


def numbers_in(blob: bytes) -> Numbers:
    return np.frombuffer(blob, "<u4")
