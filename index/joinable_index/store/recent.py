"""Records that are known to be current, which save a search its second round trip."""

from collections.abc import Callable

import numpy as np

from joinable_index.arrays import Numbers, distinct

Fetch = Callable[[Numbers], tuple[list[bytes | None], bytes | None]]

_MOST_RECORDS = 100_000
_QUIET_SEARCHES = 8
_BLOCK_NUMBERS = 128


class RecentRecords:
    """Good for as long as a shard has one `stamp`. Each commit leaves a stamp never seen before."""

    def __init__(self, stamp: bytes | None, domains: int) -> None:
        self.stamp = stamp
        self._fits = domains <= _MOST_RECORDS
        self._records: dict[int, bytes | None] = {}
        self._searches = 0

    def get(self, numbers: Numbers, fetch: Fetch) -> list[bytes | None]:
        """A shard that is small and quiet is read in blocks, so that soon nothing is missing."""
        self._searches += 1
        if not self._fits or self._searches <= _QUIET_SEARCHES:
            return fetch(numbers)[0]
        wanted, known = numbers.tolist(), self._records
        try:
            return list(map(known.__getitem__, wanted))
        except KeyError:
            missing = np.array([number for number in wanted if number not in known], np.uint32)
        starts = distinct(missing - missing % _BLOCK_NUMBERS)
        ahead: Numbers = np.add.outer(starts, np.arange(_BLOCK_NUMBERS)).ravel().astype(np.uint32)
        if len(ahead) > len(missing) + 8 * _BLOCK_NUMBERS:
            ahead = missing  # No one search pays for reading much more than it needs.
        records, stamp = fetch(ahead)
        if stamp != self.stamp:
            return fetch(numbers)[0]
        known.update(zip(ahead.tolist(), records, strict=True))
        return list(map(known.__getitem__, wanted))
