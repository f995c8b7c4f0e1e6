"""A table of fixed-size records in Redis, to which a batch costs a few large writes.

Each batch's records become a *chunk*, which is sorted by key and never changes. A record that is
replaced is listed as dead, and is dropped when its chunk is merged with others. The follower holds
the first word of each key in memory, so it reads only records that exist, and a new row reads none.
"""

import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn, Self

import numpy as np

from joinable_index.arrays import Counts, Hashes, Mask, distinct, ranges
from joinable_index.store.commit import Commit, numbered
from joinable_index.store.server import encoded
from joinable_index.store.shard import Shard

_PAGE_BYTES = 2_048
_CALL_PAGES = 2_000
_HELD_BYTES = 2**15  # A chunk up to this size is held whole, as it will soon be merged.
_ALWAYS_MERGED_BYTES = 2 * _PAGE_BYTES
_MOST_CHUNK_BYTES = 2**24
_MERGED_A_NEW_BYTE = 6  # About what merges need on average, so that they keep up with any batch.
_MOST_DEAD_SHARE = 1 / 3


@dataclass(slots=True)
class Chunk:
    """Where some records lie. `mark` changes with its list of dead ones, and so names that list."""

    name: str
    records: int
    words: int
    dead: int = 0
    mark: str = ""

    @property
    def live_bytes(self) -> int:
        return 4 * self.words * (self.records - self.dead)

    @property
    def page_records(self) -> int:
        return max(_PAGE_BYTES // (4 * self.words), 1)


@dataclass(slots=True)
class ChunkList:
    """What a table's head says of some records. `pages` is what remains of an older layout."""

    records: int = 0
    chunks: list[Chunk] = field(default_factory=list)
    pages: int = 0

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        chunks = [Chunk(**one) for one in fields.get("chunks", ())]
        return cls(fields["records"], chunks, fields["pages"])


@dataclass(slots=True)
class ChunkIndex:
    """What a follower holds of a chunk. `is_live` is as of `mark`, and unknown if that is None.

    `projected` has some words of each record, which are asked for again and again.
    """

    first_words: np.ndarray
    is_live: Mask
    mark: str | None
    records: np.ndarray | None
    projected: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, records: np.ndarray) -> Self:
        held = records if records.nbytes <= _HELD_BYTES else None
        return cls(records[:, 0].copy(), np.ones(len(records), bool), "", held)


@dataclass(slots=True)
class Access:
    """How one followed table's records are reached. `on_missing` explains a key that is gone.

    `spare_bytes` is what the commit may still take in merges, which keeps it short for Redis.
    """

    shard: Shard
    prefix: str
    indexes: dict[str, ChunkIndex]
    on_missing: Callable[[], NoReturn]
    commit: Commit = field(default_factory=Commit)
    spare_bytes: int = _MOST_CHUNK_BYTES

    def pages(self, name: str, numbers: Sequence[int]) -> Iterator[bytes | None]:
        for at in range(0, len(numbers), _CALL_PAGES):
            command = encoded("HMGET", self.key(name), *numbers[at : at + _CALL_PAGES])
            yield from self.shard.look_up(command)

    def key(self, name: str) -> bytes:
        return self.shard.prefix + f"{self.prefix}{name}".encode()


class Records:
    """A record is a row of 32-bit words, of which the first two are its key. Keys may repeat.

    Records may be made wider at any time, with zeros. A look-up goes by a key's first word alone.
    """

    def __init__(self, access: Access, listed: ChunkList, words: int) -> None:
        self._access, self._listed, self._words = access, listed, words
        self._taken: dict[str, Counts] = {}

    def find(self, keys: Hashes) -> np.ndarray:
        return self._joined([self._read(chunk, at) for chunk, at in self._places(keys)])

    def take(self, keys: Hashes) -> np.ndarray:
        """Find some records and remove them. `put` must follow."""
        found = list(self._places(keys))
        for chunk, places in found:
            index = self._index(chunk)
            index.is_live[places] = False
            index.mark = chunk.mark = secrets.token_hex(4)
            chunk.dead += len(places)
            self._listed.records -= len(places)
            self._taken[chunk.name] = places
        return self._joined([self._read(chunk, places) for chunk, places in found])

    def put(self, records: np.ndarray) -> None:
        """Add records as a chunk, together with those of the chunks that are due to be merged."""
        self._listed.records += len(records)
        self._words, merged = records.shape[1], self._due(records.nbytes)
        parts = [self._live(chunk) for chunk in merged]
        self._drop(merged)
        self.add_chunk(self._joined([*parts, records]) if parts else records)
        for name, places in self._taken.items():
            dead = places.astype("<u4").tobytes()
            self._access.commit.do("APPEND", f"{self._access.prefix}{name}:dead", dead)

    def add_chunk(self, records: np.ndarray) -> None:
        if not len(records):
            return
        # Each first word carries its place, since a plain sort is much faster than a stable one.
        order = records[:, 0].astype(np.uint64) << 32 | np.arange(len(records), dtype=np.uint64)
        order.sort()
        records = records.take(order.astype(np.uint32), axis=0)
        chunk, access = Chunk(secrets.token_hex(8), *records.shape), self._access
        data, size = (
            records.astype("<u4", copy=False).tobytes(),
            chunk.page_records * 4 * chunk.words,
        )
        pages = [data[at : at + size] for at in range(0, len(data), size)]
        access.commit.do("HSET", access.prefix + chunk.name, *numbered(pages, 0))
        access.indexes[chunk.name] = ChunkIndex.of(records)
        self._listed.chunks.append(chunk)

    def scan(self) -> Iterator[np.ndarray]:
        """Every record, in pieces."""
        yield self._joined([])
        yield from (widened(self._live(chunk), self._words) for chunk in self._listed.chunks)

    def project(self, words: Sequence[int]) -> np.ndarray:
        """Some words of every record. They stay in memory, so that only new chunks are read."""
        parts = [np.zeros((0, len(words)), np.uint32)]
        for chunk in self._listed.chunks:
            index = self._index(chunk)
            if missing := {*words} - index.projected.keys():
                whole = self._whole(chunk) if index.records is None else index.records
                whole = widened(whole, self._words)
                index.projected |= {word: whole[:, word].copy() for word in missing}
            own = np.column_stack([index.projected[word] for word in words])
            parts.append(own.compress(index.is_live, axis=0) if chunk.dead else own)
        return np.concatenate(parts)

    def sample(self, size: int) -> np.ndarray:
        """About so many records, of the lowest keys. Keys are hashes, so that is a fair sample."""
        below, parts = 2**32 * size // max(self._listed.records, 1), []
        for chunk in self._listed.chunks:
            index = self._index(chunk)
            end = index.first_words.searchsorted(np.uint32(min(below, 2**32 - 1)), "right")
            parts.append(self._read(chunk, index.is_live[:end].nonzero()[0]))
        return self._joined(parts)

    def clear(self) -> None:
        self._drop(self._listed.chunks)
        self._listed.records = 0

    def _places(self, keys: Hashes) -> Iterator[tuple[Chunk, Counts]]:
        wanted = distinct(keys.astype(np.uint32))
        for chunk in self._listed.chunks:
            index = self._index(chunk)
            starts = index.first_words.searchsorted(wanted)
            if (is_found := index.first_words.take(starts, mode="clip") == wanted).any():
                stops = index.first_words.searchsorted(wanted[is_found], "right")
                places = ranges(starts[is_found], stops)
                if len(places := places[index.is_live[places]]):
                    yield chunk, places

    def _due(self, size: int) -> list[Chunk]:
        """The chunks that are no larger than the new one has grown, or have many dead records.

        So a record is written again each time its chunk doubles, until that is full.
        """
        due, access = [], self._access
        access.spare_bytes += _MERGED_A_NEW_BYTE * size
        for chunk in sorted(self._listed.chunks, key=lambda one: one.live_bytes):
            own, is_wasteful = chunk.live_bytes, chunk.dead > _MOST_DEAD_SHARE * chunk.records
            is_worth = is_wasteful or (own <= size and own + size <= _MOST_CHUNK_BYTES)
            if own <= _ALWAYS_MERGED_BYTES or (is_worth and own <= access.spare_bytes):
                due.append(chunk)
                size, access.spare_bytes = size + own, access.spare_bytes - own
        return due

    def _drop(self, chunks: list[Chunk]) -> None:
        names, access = {chunk.name for chunk in chunks}, self._access
        for chunk in chunks:
            access.commit.drop(access.prefix + chunk.name)
            if chunk.dead:
                access.commit.drop(f"{access.prefix}{chunk.name}:dead")
            access.indexes.pop(chunk.name, None)
            self._taken.pop(chunk.name, None)
        self._listed.chunks = [one for one in self._listed.chunks if one.name not in names]

    def _index(self, chunk: Chunk) -> ChunkIndex:
        access = self._access
        if not (index := access.indexes.get(chunk.name)):
            index = access.indexes[chunk.name] = ChunkIndex.of(self._whole(chunk))
        if index.mark != chunk.mark:  # Another follower has been here, or a commit has failed.
            dead = access.shard.look_up(encoded("GET", access.key(f"{chunk.name}:dead"))) or b""
            if len(dead) < 4 * chunk.dead:
                access.on_missing()
            index.is_live[:], index.mark = True, chunk.mark
            index.is_live[np.frombuffer(dead, "<u4", chunk.dead)] = False
        return index

    def _live(self, chunk: Chunk) -> np.ndarray:
        if chunk.dead == chunk.records:
            return np.zeros((0, chunk.words), np.uint32)
        index = self._index(chunk)
        records = self._whole(chunk) if index.records is None else index.records
        return records.compress(index.is_live, axis=0) if chunk.dead else records

    def _whole(self, chunk: Chunk) -> np.ndarray:
        return self._fetch(chunk, range(-(-chunk.records // chunk.page_records)))

    def _read(self, chunk: Chunk, places: Counts) -> np.ndarray:
        if (records := self._index(chunk).records) is None:
            numbers, within = np.divmod(places, chunk.page_records)
            records = self._fetch(chunk, (wanted := distinct(numbers)).tolist())
            places = wanted.searchsorted(numbers) * chunk.page_records + within
        return records.take(places, axis=0)

    def _fetch(self, chunk: Chunk, numbers: Sequence[int]) -> np.ndarray:
        pages = (
            page or self._access.on_missing() for page in self._access.pages(chunk.name, numbers)
        )
        return np.frombuffer(b"".join(pages), "<u4").reshape(-1, chunk.words)

    def _joined(self, parts: list[np.ndarray]) -> np.ndarray:
        joined, end = np.zeros((sum(map(len, parts)), self._words), np.uint32), 0
        for part in parts:
            joined[end : (end := end + len(part)), : part.shape[1]] = part
        return joined


def widened(records: np.ndarray, words: int) -> np.ndarray:
    missing = words - records.shape[1]
    return np.pad(records, ((0, 0), (0, missing))) if missing else records


def keys_of(records: np.ndarray) -> Hashes:
    return records[:, :2].copy().view(np.uint64).ravel()


def as_words(numbers: np.ndarray) -> np.ndarray:
    """64-bit numbers, or rows of them, as records."""
    rows = numbers[:, None] if numbers.ndim == 1 else numbers
    return np.ascontiguousarray(rows, np.uint64).view(np.uint32)
