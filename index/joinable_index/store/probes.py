"""Reading buckets and records with plain commands, which cost a half of what a script would.

The commands of a round trip are not one atomic step. The shard's clock is read before and after
them instead: it moves whenever a domain's entries stop being the ones that count.
"""

import struct
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from joinable_index.arrays import NO_NUMBERS, Hashes, Numbers
from joinable_index.errors import Unavailable
from joinable_index.store import keys
from joinable_index.store.recent import RecentRecords

MARKER_BYTES = 5

_FIELDS_PER_COMMAND = 2_048
_COMMANDS_PER_TRIP = 128
_PARTITION = struct.Struct("<QQQQ")


class Outrun(Unavailable):
    """The shard changed too much, or went back in time, during a read. Reading again helps."""


class Held(NamedTuple):
    """What a partition really holds at a moment."""

    partition: int
    domains: int
    lower: int
    upper: int


class Hot(NamedTuple):
    """A bucket too long to be read unasked."""

    entries: int
    key: bytes


class Probed(NamedTuple):
    """Packed numbers and hot buckets by partition, read between two readings of the clock.

    Buckets may hold extra entries for the `shadowed` numbers.
    """

    began: int
    ended: int
    stamp: bytes | None
    partitions: tuple[Held, ...]
    shadowed: Numbers
    numbers: defaultdict[int, list[bytes]]
    hot: defaultdict[int, list[Hot]]


class Prober:
    """`partitions` is the table that the last probe saw: a guess at where the next should look."""

    def __init__(
        self,
        prefix: bytes,
        fingerprint: bytes,
        look_up: Callable[[Sequence[bytes]], list[Any]],
        confirm: Callable[[], None],
    ) -> None:
        self.partitions: tuple[Held, ...] = ()
        self._prefix, self._fingerprint = prefix, fingerprint
        self._look_up, self._confirm = look_up, confirm
        self._recent: dict[str, RecentRecords] = {}
        fields = b"".join(map(_bulk, (b"clock", b"fingerprint", b"stamp")))
        self._clock = self._command(b"HMGET", "state", 3, fields)
        self._ending = [self._command(b"HKEYS", "shadows"), self._command(b"HVALS", "partitions")]

    def buckets(self, wanted: Mapping[int, Hashes]) -> Probed:
        encodings: dict[int, list[tuple[Hashes, bytes]]] = {}
        commands, asked = [], []
        for partition, hashes in wanted.items():
            if id(hashes) not in encodings:
                encodings[id(hashes)] = _in_pieces(hashes)
            for piece, fields in encodings[id(hashes)]:
                commands.append(
                    self._command(b"HMGET", keys.buckets(partition), len(piece), fields)
                )
                asked.append((partition, piece))
        probed, replies = self._timed(commands)
        for (partition, piece), reply in zip(asked, replies, strict=True):
            heads = list(filter(None, reply))
            if MARKER_BYTES in map(len, heads):
                heads = [head for head in heads if len(head) != MARKER_BYTES]
                probed.hot[partition] += [
                    Hot(int.from_bytes(head[1:], "little"), piece[at].tobytes())
                    for at, head in enumerate(reply)
                    if head and len(head) == MARKER_BYTES
                ]
            probed.numbers[partition] += heads
        return probed

    def hot_buckets(self, wanted: Mapping[int, Sequence[Hot]]) -> Probed:
        asked = [(partition, hot.key) for partition, buckets in wanted.items() for hot in buckets]
        probed, replies = self._timed([self._command(b"HVALS", keys.hot(*one)) for one in asked])
        for (partition, _), blocks in zip(asked, replies, strict=True):
            probed.numbers[partition] += blocks
        return probed

    def records(self, numbers: Numbers, since: Probed | None = None) -> list[bytes | None]:
        """The records of these numbers, no older than a probe."""
        return self._by_number("domains", numbers, since)

    def profiles(self, numbers: Numbers, since: Probed | None = None) -> list[bytes | None]:
        return self._by_number("profiles", numbers, since)

    def _by_number(self, key: str, numbers: Numbers, since: Probed | None) -> list[bytes | None]:
        def fetch(wanted: Numbers) -> tuple[list[bytes | None], bytes | None]:
            pieces = _in_pieces(wanted)
            commands = [self._command(b"HMGET", key, len(p), fields) for p, fields in pieces]
            *replies, state = self._ask([*commands, self._clock])
            if self._reading(state) < (since.ended if since else 0):
                raise Outrun("Redis lost its newest writes during the search. Try again.")
            return [record for reply in replies for record in reply], state[-1]

        if since is None:
            return fetch(numbers)[0]
        if not (recent := self._recent.get(key)) or recent.stamp != since.stamp:
            domains = sum(held.domains for held in since.partitions)
            recent = self._recent[key] = RecentRecords(since.stamp, domains)
        return recent.get(numbers, fetch)

    def _timed(self, commands: list[bytes]) -> tuple[Probed, list[Any]]:
        everything = [self._clock, *commands, *self._ending, self._clock]
        before, *replies, shadows, table, after = self._ask(everything)
        self.partitions = partitions = _table(b"".join(table))
        shadowed = np.frombuffer(b"".join(shadows), "<u4") if shadows else NO_NUMBERS
        moment = self._reading(before), self._reading(after), after[-1]
        return Probed(*moment, partitions, shadowed, defaultdict(list), defaultdict(list)), replies

    def _ask(self, commands: list[bytes]) -> list[Any]:
        replies = []
        for start in range(0, len(commands), _COMMANDS_PER_TRIP):
            replies += self._look_up(commands[start : start + _COMMANDS_PER_TRIP])
        return replies

    def _reading(self, state: list[bytes | None]) -> int:
        clock, fingerprint, _ = state
        if fingerprint != self._fingerprint:
            self._confirm()
            raise Outrun("The index was made again during the search. Try again.")
        return int(clock or 0)

    def _command(self, name: bytes, key: str, count: int = 0, fields: bytes = b"") -> bytes:
        return b"*%d\r\n%b%b" % (count + 2, _start(name, self._prefix, key), fields)


@lru_cache(4_096)
def _start(name: bytes, prefix: bytes, key: str) -> bytes:
    return _bulk(name) + _bulk(prefix + key.encode())


def _bulk(word: bytes) -> bytes:
    return b"$%d\r\n%b\r\n" % (len(word), word)


def _in_pieces(items: np.ndarray) -> list[tuple[Any, bytes]]:
    """Fixed-size fields in Redis's protocol, encoded at once and not one by one."""
    words = np.empty(len(items), _word_type(items.itemsize))
    words["head"], words["item"], words["end"] = b"$%d\r\n" % items.itemsize, items, b"\r\n"
    cuts = (slice(at, at + _FIELDS_PER_COMMAND) for at in range(0, len(items), _FIELDS_PER_COMMAND))
    return [(items[cut], words[cut].tobytes()) for cut in cuts]


@cache
def _word_type(item_bytes: int) -> np.dtype[np.void]:
    return np.dtype([("head", "S4"), ("item", f"<u{item_bytes}"), ("end", "S2")])


@lru_cache(256)
def _table(rows: bytes) -> tuple[Held, ...]:
    return tuple(sorted(map(Held._make, _PARTITION.iter_unpack(rows)), key=lambda held: held.lower))
