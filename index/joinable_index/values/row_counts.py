"""How many rows have each value, so that a join's coverage can be weighed by rows.

Only the values whose count is not the usual one are listed. In a long column they are sampled,
each with a chance in proportion to that difference, so the commonest values are always there.
"""

import struct
import zlib
from typing import NamedTuple, Self

import numpy as np

from joinable_index.arrays import Counts, Hashes, Mask, Rows, contained
from joinable_index.errors import InvalidInput

# One sampled value stands for this fraction of the rows, which bounds a share's standard error
# at 0.006. A column of no more rows is counted exactly, as is one of half as many values.
PARTS = 8_192

_HEAD = struct.Struct("<?QQQI")  # is_outdated, hashing, usual, step, values
_MOST_LISTED = 4 * PARTS
_MOST_COUNT = 2**48
_MEDIAN_VALUES = 1_000
_BLOCK_VALUES = 2**20


class RowCounts(NamedTuple):
    """`heads` are the high halves of the listed values' hashes, in ascending order.

    A value whose count is within `step` of `usual` is listed by chance. `hashing` names the
    settings that made the hashes, and is 0 for the usual ones.
    """

    hashing: int
    usual: int
    step: int
    heads: Rows
    counts: Counts
    is_outdated: bool = False

    @classmethod
    def of(cls, hashes: Hashes, counts: Counts, hashing: int) -> Self:
        """From each of a column's values, in the order of their hashes."""
        some = np.sort(counts[:: len(counts) // _MEDIAN_VALUES + 1])
        usual, step = int(some[len(some) // 2]), -(-int(counts.sum()) // PARTS)
        if np.count_nonzero(counts != usual) <= PARTS // 2:
            step = 1
        listed = []
        for start in range(0, len(counts), _BLOCK_VALUES):
            block = slice(start, start + _BLOCK_VALUES)
            excess = np.abs(counts[block].astype(np.int64) - usual)
            if step > 1:
                excess = excess > hashes[block].astype(np.uint32) * (step / 2**32)
            listed.append(start + excess.nonzero()[0])
        at = np.concatenate(listed)[:_MOST_LISTED]
        return cls(hashing, usual, step, heads_of(hashes[at]), counts[at].astype(np.int64))

    def add_up_to(self, values: int, rows: int) -> bool:
        """Whether these are all of a column's counts, and neither a sample nor out of date."""
        total = self.usual * (values - len(self.counts)) + int(self.counts.sum())
        return self.step == 1 and not self.is_outdated and total == rows

    @property
    def excess(self) -> Counts:
        """The rows beyond the usual that each listed value stands for, with those not listed."""
        excess = self.counts - self.usual
        weighed: Counts = np.sign(excess) * np.maximum(np.abs(excess), self.step)
        return weighed

    def share(self, values: int, lost_values: float, lost: Mask) -> float:
        """The share of rows that are left without some values. `lost` marks the listed ones."""
        excess = self.excess
        # Each value has at least one row, whatever the sample says.
        gone, kept = (
            max(self.usual * count + int(excess[own].sum()), count)
            for count, own in ((lost_values, lost), (values - lost_values, ~lost))
        )
        return float(kept / (kept + gone))

    def rehashed(self, old: Hashes, new: Hashes, hashing: int) -> Self | None:
        """Under other settings, given each cell's hash under both. None if they split a value."""
        if len(set(old.tolist())) != len(set(new.tolist())):
            return None
        order = (heads := heads_of(old)).argsort()
        if not contained(self.heads, heads[order]).all():
            return None
        moved = heads_of(new[order[heads[order].searchsorted(self.heads)]])
        order = moved.argsort()
        return self._replace(hashing=hashing, heads=moved[order], counts=self.counts[order])

    def to_bytes(self) -> bytes:
        """Like bytes of the numbers lie together, where they compress well."""
        gaps = self.heads.astype("<u4")
        gaps[1:] -= self.heads[:-1]
        planes = (a.view(np.uint8).reshape(-1, a.itemsize).T for a in (gaps, self.counts))
        packed = zlib.compress(b"".join(plane.tobytes() for plane in planes), 1)
        return _HEAD.pack(self.is_outdated, self.hashing, self.usual, self.step, len(gaps)) + packed

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        try:
            is_outdated, hashing, usual, step, listed = _HEAD.unpack_from(data)
            flat = zlib.decompressobj().decompress(data[_HEAD.size :], 12 * _MOST_LISTED)
            planes = np.frombuffer(flat, np.uint8).reshape(12, listed)
        except (struct.error, zlib.error, ValueError):
            raise _damaged() from None
        gaps, counts = (
            np.frombuffer(own.T.tobytes(), kind)
            for own, kind in ((planes[:4], "<u4"), (planes[4:], "<i8"))
        )
        if not all(
            0 < n <= _MOST_COUNT
            for n in (usual, step, counts.min(initial=1), counts.max(initial=1))
        ):
            raise _damaged()
        return cls(hashing, usual, step, gaps.cumsum(dtype=np.uint32), counts, is_outdated)


def outdated(stored: bytes) -> bytes:
    """Stored counts, marked as made before the column's last change."""
    return stored and b"\1" + stored[1:]


def heads_of(hashes: Hashes) -> Rows:
    return (hashes >> np.uint64(32)).astype(np.uint32)


def _damaged() -> InvalidInput:
    return InvalidInput("A profile's row_counts are damaged. Leave them out.")
