"""Finds the results that a change bears on, without going through all results.

A result depends on sets of hashes: of values, or of the names of tables and words.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import compress
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from joinable_index.arrays import NO_HASHES, Counts, Hashes, distinct, ranges

T = TypeVar("T")


class Dependency(NamedTuple, Generic[T]):
    """A `result` may no longer hold once a change has `least` of these hashes."""

    result: T
    hashes: Hashes
    least: int = 1


class _Run(NamedTuple, Generic[T]):
    """Sorted hashes, each with the place of its result."""

    results: list[T]
    leasts: Counts
    hashes: Hashes
    places: np.ndarray


def name_hashes(names: Collection[str]) -> Hashes:
    """They are good only within this process."""
    return np.fromiter(map(hash, names), np.int64, len(names)).view(np.uint64)


class Dependents(Generic[T]):
    """It keeps a few sorted runs, each under half as long as the last.

    Results that are no longer `is_live` are passed over, and left out when runs are merged.
    """

    def __init__(
        self, is_live: Callable[[T], bool], earlier: "Dependents[T] | None" = None
    ) -> None:
        self._is_live = is_live
        self._runs: list[_Run[T]] = earlier._runs if earlier else []

    def add(self, dependencies: Sequence[Dependency[T]]) -> None:
        if not dependencies:
            return
        results, hashes, leasts = zip(*dependencies, strict=True)
        places = np.arange(len(results), dtype=np.int32).repeat(list(map(len, hashes)))
        kept = self._runs.copy()
        merged = [_Run(list(results), np.array(leasts), np.concatenate(hashes), places)]
        while kept and len(kept[-1].hashes) <= 2 * sum(len(run.hashes) for run in merged):
            merged.append(self._live_part(kept.pop()))
        self._runs = [*kept, _joined(merged)]

    def touched_by(self, changed: Iterable[Hashes]) -> list[T]:
        """A result comes once for each of its dependencies."""
        hashes, found = distinct(np.concatenate([NO_HASHES, *changed])), list[T]()
        for run in self._runs:
            hit = ranges(run.hashes.searchsorted(hashes), run.hashes.searchsorted(hashes, "right"))
            places, counts = np.unique(run.places[hit], return_counts=True)
            found += (run.results[at] for at in places[counts >= run.leasts[places]].tolist())
        return list(filter(self._is_live, found))

    def _live_part(self, run: _Run[T]) -> _Run[T]:
        are_live = np.fromiter(map(self._is_live, run.results), bool, len(run.results))
        kept, places = are_live[run.places], are_live.cumsum(dtype=np.int32) - 1
        results = list(compress(run.results, are_live))
        return _Run(results, run.leasts[are_live], run.hashes[kept], places[run.places[kept]])


def _joined(runs: list[_Run[T]]) -> _Run[T]:
    results, places = list[T](), []
    for run in runs:
        places.append(run.places + len(results))
        results += run.results
    hashes = np.concatenate([run.hashes for run in runs])
    order = hashes.argsort(kind="stable")  # It makes use of what is sorted already.
    leasts = np.concatenate([run.leasts for run in runs])
    return _Run(results, leasts, hashes[order], np.concatenate(places)[order])
