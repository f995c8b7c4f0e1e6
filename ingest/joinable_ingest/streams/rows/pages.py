"""A hash table of fixed-size records, packed into the fields of one Redis hash.

A field of its own would cost a record some 60 bytes. So a field holds a page of them, and the
count of pages grows with the records by linear hashing: a new page takes half of one old page.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from joinable_index.arrays import Hashes, Mask, contained, distinct, run_starts
from joinable_index.store.commit import Commit
from joinable_index.store.server import encoded
from joinable_index.store.shard import Shard

# In a small table a batch reaches most pages, so few large ones cost least. In a large table each
# record reaches a page of its own, and small pages send replicas a quarter of the bytes.
_PAGE_BYTES, _SMALL_TABLES_PAGE_BYTES, _SMALL_TABLE_PAGES = 320, 1_280, 16_384
_FEWEST_A_PAGE = 4
_CALL_PAGES = 10_000


@dataclass(slots=True)
class Extent:
    """How large a table is. It is stored elsewhere, and changes in the same commit."""

    pages: int = 1
    records: int = 0


class Pages:
    """A record is a row of 32-bit words, of which the first two are its key. Keys may repeat.

    A page begins with its records' width. Records may be made wider at any time, with zeros.
    """

    def __init__(self, shard: Shard, key: str, extent: Extent, words: int) -> None:
        self._shard, self._key, self._extent, self._words = shard, key, extent, words
        self._taken, self._taken_records = list[int](), 0

    def take(self, keys: Hashes) -> np.ndarray:
        """The records of each page that these keys lead to, and of those that are due to split."""
        extent, before = self._extent, self._extent.pages
        extent.pages = max(before, self._pages_for(extent.records + len(keys) // 2))
        splitting = np.arange(before, extent.pages, dtype=np.uint64)
        numbers = distinct(_page_of(np.concatenate([keys, splitting]), before)).tolist()
        found = self._fetch(numbers) if extent.records else []
        self._taken = [number for number, page in zip(numbers, found, strict=False) if page]
        records = self._records(list(filter(None, found)))
        self._taken_records = len(records)
        return records

    def put(self, records: np.ndarray, commit: Commit) -> None:
        """Store these in place of all that was taken."""
        self._extent.records += len(records) - self._taken_records
        numbers = _page_of(records[:, 0], self._extent.pages)
        order, width = numbers.argsort(kind="stable"), records.shape[1]
        starts = run_starts(numbers := numbers[order]).nonzero()[0]
        data = records.take(order, axis=0).astype("<u4", copy=False).tobytes()
        edges, written = [*(4 * width * starts).tolist(), len(data)], numbers[starts].tolist()
        head = width.to_bytes(4, "little")
        pages = [head + data[start:end] for start, end in pairwise(edges)]
        commit.do("HSET", self._key, *chain.from_iterable(zip(written, pages, strict=True)))
        commit.do("HDEL", self._key, *set(self._taken).difference(written))

    def find(self, keys: Hashes) -> np.ndarray:
        """The records of each page that these keys lead to, only to be read."""
        numbers = distinct(_page_of(keys, self._extent.pages)).tolist()
        return self._records(list(filter(None, self._fetch(numbers))))

    def scan(self, most_pages: int | None = None) -> Iterator[np.ndarray]:
        """Every record, in pieces. Keys are hashes, so the first pages are a fair sample."""
        count = min(self._extent.pages, most_pages or self._extent.pages)
        for start in range(0, count, _CALL_PAGES):
            numbers = list(range(start, min(start + _CALL_PAGES, count)))
            yield self._records(list(filter(None, self._fetch(numbers))))

    def _pages_for(self, records: int) -> int:
        many, few = (
            -(-records // max(size // (4 * self._words), _FEWEST_A_PAGE))
            for size in (_PAGE_BYTES, _SMALL_TABLES_PAGE_BYTES)
        )
        return max(few, many - _SMALL_TABLE_PAGES)

    def _fetch(self, numbers: list[int]) -> list[bytes | None]:
        key, found = self._shard.prefix + self._key.encode(), list[bytes | None]()
        for at in range(0, len(numbers), _CALL_PAGES):
            found += self._shard.look_up(encoded("HMGET", key, *numbers[at : at + _CALL_PAGES]))
        return found

    def _records(self, pages: list[bytes]) -> np.ndarray:
        by_width: defaultdict[bytes, list[bytes]] = defaultdict(list)
        for page in pages:
            by_width[page[:4]].append(page[4:])
        parts = [np.zeros((0, self._words), np.uint32)]
        for head, bodies in by_width.items():
            words = np.frombuffer(b"".join(bodies), "<u4").reshape(
                -1, int.from_bytes(head, "little")
            )
            # Pages are wider only if another follower came first, and then this commit fails.
            missing = self._words - words.shape[1]
            parts.append(
                np.pad(words, ((0, 0), (0, missing))) if missing > 0 else words[:, : self._words]
            )
        return np.concatenate(parts)


def keys_of(records: np.ndarray) -> Hashes:
    return records[:, :2].copy().view(np.uint64).ravel()


def as_words(numbers: np.ndarray) -> np.ndarray:
    """64-bit numbers, or rows of them, as the records of a page."""
    rows = numbers[:, None] if numbers.ndim == 1 else numbers
    return np.ascontiguousarray(rows, np.uint64).view(np.uint32)


def among(keys: np.ndarray, ordered: np.ndarray) -> Mask:
    """Mark the keys that occur in a sorted array, quickly where most do not: a table of low bits
    rules those out.
    """
    mask = (16 << len(ordered).bit_length()) - 1
    seen = np.zeros(mask + 1, bool)
    seen[ordered & mask] = True
    found: Mask = seen.take(keys & mask)
    found[found] = contained(keys[found], ordered)
    return found


def _page_of(keys: np.ndarray, pages: int) -> np.ndarray:
    """A key's first word is enough."""
    half = 1 << pages.bit_length() - 1
    numbers = keys & 2 * half - 1
    found: np.ndarray = np.where(numbers < pages, numbers, numbers - half)
    return found
