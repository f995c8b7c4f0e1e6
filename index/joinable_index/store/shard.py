"""One shard of an index, and everything that reads it."""

import threading
import time
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from joinable_index.decisions import Decision
from joinable_index.definition import Definition
from joinable_index.errors import Unavailable
from joinable_index.partitions.layout import Held, Layout
from joinable_index.sketches.signature import Signature
from joinable_index.store import keys
from joinable_index.store.cache import Cache
from joinable_index.store.changes import Domain, State
from joinable_index.store.entries import Entry
from joinable_index.store.faults import Unreachable
from joinable_index.store.profiles import profile_from
from joinable_index.store.segment import Damaged, Segment
from joinable_index.store.server import Argument, Server, encoded
from joinable_index.store.signatures import signatures
from joinable_index.store.snapshot import Snapshot
from joinable_index.values.profiles import Profile

T = TypeVar("T")

# These keep each call to a few milliseconds of the server's time.
_CALL_FIELDS = 2_000
_CALL_PAGES = 64
_CALL_FACTS = 16

_READ_VALUES = 4_000_000
_SWEEP_SECONDS = 30
_ATTEMPTS = 50


class Outrun(Unavailable):
    """What was being read has been replaced or merged away. Reading again helps."""

    def __init__(self) -> None:
        super().__init__("The index changed too much while it was being read. Try again.")


class Keyspace:
    """A shard's keys in Redis. Scripts refuse to run if the index has another `fingerprint`."""

    def __init__(
        self, server: Server, prefix: bytes, number: int, fingerprint: bytes = b""
    ) -> None:
        self.server, self.prefix, self.number = server, prefix, number
        self._lead = (prefix + b"state", prefix + b"absent", fingerprint)

    def run(self, script: str, *arguments: Argument) -> Any:
        try:
            return self.server.run(script, (*self._lead, *arguments))
        except Unreachable as fault:
            raise self._named(fault) from None

    def command(self, command: str, key: str, *arguments: Argument) -> Any:
        return self.run("command", command, key, *arguments)

    def scan(self, key: str, command: str = "HSCAN") -> Iterator[dict[bytes, bytes]]:
        """A hash or sorted set in pieces. A field may come twice."""
        cursor = b"0"
        while True:
            cursor, flat = self.command(command, key, cursor, "COUNT", _CALL_FIELDS)
            yield dict(zip(flat[::2], flat[1::2], strict=True))
            if cursor == b"0":
                return

    def whole_hash(self, key: str, command: str = "HSCAN") -> dict[bytes, bytes]:
        return dict(chain.from_iterable(piece.items() for piece in self.scan(key, command)))

    def fields(self, key: str, fields: Sequence[Argument], most: int = _CALL_FIELDS) -> list[Any]:
        pieces = (fields[at : at + most] for at in range(0, len(fields), most))
        return [one for piece in pieces for one in self.command("HMGET", key, *piece)]

    def state_fields(self, *names: str) -> list[bytes | None]:
        found: list[bytes | None] = self.look_up(encoded("HMGET", self._lead[0], *names))
        return found

    def look_up(self, command: bytes) -> Any:
        """One plain, encoded command, which costs the server less than a script."""
        try:
            return self.server.look_up(self._lead, [command])[0]
        except Unreachable as fault:
            raise self._named(fault) from None

    def _named(self, fault: Unreachable) -> Unreachable:
        if not self.server.clustered:
            return fault
        return Unreachable(f"Shard {self.number} does not answer. {fault}")


class Shard(Keyspace):
    def __init__(self, place: Keyspace, fingerprint: bytes, definition: Definition, cache: Cache):
        super().__init__(place.server, place.prefix, place.number, fingerprint)
        self.definition, self.cache, self._fingerprint = definition, cache, fingerprint
        key = self._lead[0]
        self.state_request = key, encoded("HMGET", key, "fingerprint", "manifest", "layout")
        self._segments: dict[str, Segment] = {}
        self._latest: tuple[bytes | None, bytes, Snapshot] | None = None
        self._decided: tuple[bytes | None, dict[str, Decision]] = None, {}
        self._unlisted: set[str] = set()
        self._swept_at = time.monotonic()
        self._lock = threading.Lock()

    def read(self, action: Callable[[Snapshot], T]) -> T:
        """Act on the shard as it is now, and again if a merge takes a segment away meanwhile."""
        for _ in range(_ATTEMPTS - 1):
            try:
                return action(self.snapshot_of(*self.state()))
            except Outrun:
                continue
        return action(self.snapshot_of(*self.state()))

    def state(self) -> tuple[bytes | None, bytes]:
        """The manifest and the layout."""
        _, manifest, layout = state = self.look_up(self.state_request[1])
        if not self.is_own(state):
            self.command("EXISTS", "state")  # It raises, if the index is gone or is another one.
            raise Outrun
        return manifest, layout

    def is_own(self, state: Sequence[bytes | None]) -> bool:
        """Whether a reply to `state_request` is from the index that was opened."""
        return state[0] == self._fingerprint

    def snapshot_of(self, manifest: bytes | None, layout: bytes) -> Snapshot:
        if (latest := self._latest) and latest[0] == manifest and latest[1] == layout:
            return latest[2]
        segments = {name: self.segment(name) for name in (manifest or b"").decode().split()}
        earlier = latest[2] if latest else None
        snapshot = Snapshot(list(segments.values()), Layout.from_json(layout), earlier)
        with self._lock:
            gone = [view.segment.name for view in self._latest[2].views] if self._latest else []
            self._latest = manifest, layout, snapshot
        self.forget(name for name in gone if name not in segments)
        self._sweep(segments)
        return snapshot

    def segment(self, name: str, pages: Sequence[bytes] = ()) -> Segment:
        if not (segment := self._segments.get(name)):
            segment = self._segments[name] = Segment(name, self._pages, self.cache, pages)
        return segment

    def stored_segment(self, name: str) -> Segment:
        """A segment as the server has it, whatever this process remembers."""
        return Segment(name, self._pages, Cache(0))

    def forget(self, segments: Iterable[str]) -> None:
        for name in segments:
            self._segments.pop(name, None)
            self.cache.discard(name)
            self._unlisted.add(name)

    def _sweep(self, listed: Container[str]) -> None:
        """Free the segments that no snapshot came to list, and pages that late readers brought."""
        if (now := time.monotonic()) - self._swept_at < _SWEEP_SECONDS:
            return
        self._swept_at, before, self._unlisted = now, self._unlisted, set()
        for name in before.copy():
            if name not in listed:
                self._segments.pop(name, None)
                self.cache.discard(name)
        self._unlisted.update(name for name in self._segments.copy() if name not in listed)

    def layout(self) -> Layout:
        return Layout.from_json(self.command("HGET", "state", "layout"))

    def partitions(self) -> tuple[Held, ...]:
        return self.read(lambda snapshot: snapshot.partitions)

    def entries(self, ids: Sequence[str]) -> list[Entry]:
        """The entries of those ids that exist, tombstones included."""
        stored = zip(ids, self.fields("entries", ids), strict=True)
        return [Entry.from_bytes(id, data) for id, data in stored if data]

    def all_entries(self) -> list[Entry]:
        stored = self.whole_hash("entries").items()
        return [Entry.from_bytes(id.decode(), data) for id, data in stored]

    def decisions(self) -> Mapping[str, Decision]:
        """The decisions by their ids. It is the very same mapping until there is a new decision."""
        [sign], (seen, decided) = self.state_fields(keys.DECISIONS), self._decided
        if sign != seen:
            stored = self.whole_hash(keys.DECISIONS).items()
            decided = {id.decode(): Decision.from_bytes(data) for id, data in stored}
            self._decided = sign, decided
        return decided

    def profiles(self, entries: Sequence[Entry]) -> list[Profile | None]:
        """The profiles of these domains, with all their facts."""
        stored = self.fields("row_hashes", [entry.id for entry in entries], _CALL_FACTS)
        return [
            profile_from(entry.stored_profile, entry.size, facts)
            for entry, facts in zip(entries, stored, strict=True)
        ]

    def signed(self, entries: Sequence[Entry]) -> Iterator[tuple[Entry, Signature]]:
        """Each domain with its signature, in any order. One that changes meanwhile is read anew."""
        waiting = [entry for entry in entries if entry.serial]
        for _ in range(_ATTEMPTS):
            missed = []
            for batch in self._batches(waiting):
                found = self.read(lambda snapshot: self.signatures_in(snapshot, batch))  # noqa: B023
                yield from ((entry, found[entry.id]) for entry in batch if entry.id in found)
                missed += [entry for entry in batch if entry.id not in found]
            if not (waiting := [e for e in self.entries([e.id for e in missed]) if e.serial]):
                return
            if set(waiting) == set(missed):
                raise Damaged("")
        raise Outrun

    def signatures_in(self, snapshot: Snapshot, entries: Sequence[Entry]) -> dict[str, Signature]:
        numbers = numbers_in(snapshot, entries)
        found = signatures(snapshot, np.array(list(numbers.values()), np.int64), self.definition)
        return dict(zip(numbers, found, strict=True))

    def domain(self, id: str) -> Domain | None:
        for entry, signature in self.signed([e for e in self.entries([id]) if e.is_live]):
            return Domain(signature, entry.labels, entry.expires_ms)
        return None

    def states(self) -> Iterator[tuple[str, State]]:
        """Each domain, tombstone and decision once, as it was at some moment during the scan."""
        entries, decided = self.all_entries(), self.decisions()
        for _ in range(_ATTEMPTS):
            bare = (entry for entry in entries if not entry.serial)
            yield from ((e.id, State(None, e.history, decided.get(e.id))) for e in bare)
            unseen = dict.fromkeys(entry.id for entry in entries if entry.serial)
            for entry, signature in self.signed(entries):
                profile = self.profiles([entry])[0] if entry.stored_profile else None
                del unseen[entry.id]
                domain = Domain(signature, entry.labels, entry.expires_ms, profile)
                yield entry.id, State(domain, entry.history)
            # The rest were deleted meanwhile, and may have been written again since.
            if not (entries := self.entries(list(unseen))):
                return
        raise Outrun

    def _batches(self, entries: list[Entry]) -> Iterator[list[Entry]]:
        """Domains of one segment go together, since their hashes are found by scanning it."""
        if len(entries) > 1:
            numbers = self.read(lambda snapshot: numbers_in(snapshot, entries))
            entries = sorted(entries, key=lambda entry: numbers.get(entry.id, -1))
        start = values = 0
        for at, entry in enumerate(entries, 1):
            values += (entry.size if entry.whole else self.definition.keep) + self.definition.rows
            if values >= _READ_VALUES or at == len(entries):
                yield entries[start:at]
                start, values = at, 0

    def _pages(self, segment: str, numbers: Sequence[int]) -> list[bytes]:
        key, pages = self.prefix + keys.segment(segment).encode(), []
        for at in range(0, len(numbers), _CALL_PAGES):
            pages += self.look_up(encoded("HMGET", key, *numbers[at : at + _CALL_PAGES]))
            if not all(pages[at:]):
                is_listed = segment.encode() in (self.state()[0] or b"").split()
                raise Damaged(segment) if is_listed else Outrun()
        return pages


def numbers_in(snapshot: Snapshot, entries: Sequence[Entry]) -> dict[str, int]:
    """The numbers of the domains that the snapshot has at the same revision, by id and in ascending
    order.
    """
    ids = {(entry.serial, entry.revision): entry.id for entry in entries}
    serials = np.array([entry.serial for entry in entries], np.int64)
    numbers = snapshot.heads_among(snapshot.pieces_of(serials))
    fields = (snapshot.field(name, numbers).tolist() for name in ("serial", "revision"))
    found = zip(numbers.tolist(), zip(*fields, strict=True), strict=True)
    return {ids[version]: number for number, version in found if version in ids}
