"""All that a segment holds, and its pages. `docs/how-it-works/storage.md` describes the layout.

A segment holds *pieces*. A domain is written as one piece, and each later `add` or `remove` is a
further one with the same serial. The piece of the highest revision says what the domain is now.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.arrays import Counts, Hashes
from joinable_index.store.filters import PAGE_WORDS, filter_of
from joinable_index.store.postings import PAGE_BYTES, Postings

MOST_PIECES = 2**16 - 1
TABLES = ("values", "bands")
BLOBS = ("names", "profiles", "sketches")

PIECE = np.dtype(
    [
        ("serial", "<i8"),
        ("revision", "<i8"),
        ("size", "<i8"),
        ("cutoff", "<u8"),
        ("expires_ms", "<i8"),
        ("sign", "i1"),  # -1 if its values were removed
        ("amends", "?"),  # Whether the piece that the domain was written with is another one
        *((part, "<u4") for part in TABLES + BLOBS),  # Its postings and bytes in each part
    ]
)

_HEAD = struct.Struct("<IIQ5I")  # the directory's bytes, pieces, kills, and each part's pages
_PIECE_WEIGHT = 32
# A smaller segment is read whole, and one of a few huge domains is mostly passed over by its sizes.
_FEWEST_FILTERED_PAGES = _FEWEST_FILTERED_PIECES = 16


class Directory(NamedTuple):
    """What a reader needs of a segment before it knows which other pages to ask for.

    `kills` are the serials of the domains that this segment's writes replaced or deleted.
    """

    pieces: np.ndarray
    kills: Counts
    pages: dict[str, range]
    fences: dict[str, Hashes]
    checksums: Hashes

    @staticmethod
    def page_count(first_page: bytes) -> int:
        return -(-int.from_bytes(first_page[:4], "little") // PAGE_BYTES)

    @classmethod
    def from_pages(cls, pages: Sequence[bytes]) -> Self:
        """Raises ValueError if they are damaged."""
        data = b"".join(pages)
        if len(data) < _HEAD.size or data[-8:] != _checksum(data[:-8]):
            raise ValueError
        _, piece_count, kill_count, *counts = _HEAD.unpack_from(data)
        pieces = np.frombuffer(data, PIECE, piece_count, _HEAD.size)
        words = np.frombuffer(data[_HEAD.size + pieces.nbytes : -8], "<u8")
        kills, at, page = words[:kill_count].view(np.int64), kill_count, len(pages)
        places, fences = {}, {}
        for part, count in zip(TABLES + BLOBS, counts, strict=True):
            places[part], page = range(page, page + count), page + count
            if part in TABLES:
                fences[part], at = words[at : at + 2 * count], at + 2 * count
        # No count tells of the filter, so a reader that knows of none passes over its pages.
        places["filter"] = range(page, len(pages) + len(words) - at)
        return cls(pieces, kills, places, fences, words[at:])


class Contents(NamedTuple):
    """`values` are the value buckets, and `bands` those of every other family."""

    pieces: np.ndarray
    kills: Counts
    values: Postings
    bands: Postings
    names: Sequence[bytes]
    profiles: Sequence[bytes]
    sketches: Sequence[bytes]

    def to_pages(self) -> list[bytes]:
        (values, value_fences), (bands, band_fences) = self.values.to_pages(), self.bands.to_pages()
        parts = [values, bands, *(_paged(b"".join(getattr(self, part))) for part in BLOBS)]
        pages = [page for part in parts for page in part]
        if len(values) > _FEWEST_FILTERED_PAGES and len(self.pieces) > _FEWEST_FILTERED_PIECES:
            pages += map(np.ndarray.tobytes, filter_of(self.values.keys).reshape(-1, PAGE_WORDS))
        checksums = np.fromiter(map(xxh3_64_intdigest, pages), np.uint64, len(pages))
        arrays = (self.pieces, self.kills, value_fences, band_fences, checksums)
        body = b"".join(map(np.ndarray.tobytes, arrays))
        counts = len(self.pieces), len(self.kills), *map(len, parts)
        data = _HEAD.pack(_HEAD.size + len(body) + 8, *counts) + body
        return _paged(data + _checksum(data)) + pages


def weights_of(pieces: np.ndarray) -> Counts:
    """What it costs to keep or merge each piece, counted in postings."""
    weights: Counts = pieces["values"].astype(np.int64) + pieces["bands"] + _PIECE_WEIGHT
    return weights + pieces["sketches"] // 8  # type: ignore[no-any-return]


def _paged(data: bytes) -> list[bytes]:
    return [data[at : at + PAGE_BYTES] for at in range(0, len(data), PAGE_BYTES)]


def _checksum(data: bytes) -> bytes:
    return xxh3_64_intdigest(data).to_bytes(8, "little")
