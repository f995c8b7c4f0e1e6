"""Size partitions: a layout sends each size to a partition, and a partitioner picks the layout."""

import json
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from joinable_index.arrays import Counts, Floats
from joinable_index.sketches.signature import MOST_VALUES

DEFAULT_PARTITIONS = 8
MOST_PARTITIONS = 256
PARTITION_NUMBERS = 2 * MOST_PARTITIONS  # Room for an old layout and a new one.

# Columns of real lakes mostly have tens to hundreds of values; the last partition takes the tail.
_FIRST_UPPER, _LAST_UPPER = 8, 2_048
_SIZE_BITS = 8


class Held(NamedTuple):
    """What a partition really holds at a moment."""

    partition: int
    domains: int
    lower: int
    upper: int


@dataclass(frozen=True)
class Layout:
    """Partition `numbers[i]` takes sizes up to `uppers[i]`; the last takes all larger ones.

    Numbers outlive layouts, so a domain whose partition keeps its number does not move.
    """

    uppers: tuple[int, ...]
    numbers: tuple[int, ...]
    wanted: int
    epoch: int = 0
    partitioner: str = "equi-depth"

    @classmethod
    def initial(cls, count: int) -> Self:
        """Geometric bounds, for an index that has seen no domain yet."""
        spread = np.geomspace(_FIRST_UPPER, _LAST_UPPER, count + 1)[1:-1].round().astype(int)
        steps = np.arange(count - 1)
        uppers = np.maximum.accumulate(spread - steps) + steps
        return cls(tuple(uppers.tolist()), tuple(range(count)), count)

    @classmethod
    @lru_cache(16)
    def from_json(cls, text: str | bytes) -> Self:
        stored = json.loads(text)
        return cls(**{**stored, **{name: tuple(stored[name]) for name in ("uppers", "numbers")}})

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def partition_for(self, size: int) -> int:
        return self.numbers[bisect_left(self.uppers, size)]

    def ranges(self) -> Iterator[tuple[int, int, int]]:
        """Each partition's number, least size and greatest size."""
        lowers = (1, *(upper + 1 for upper in self.uppers))
        return zip(self.numbers, lowers, (*self.uppers, MOST_VALUES), strict=True)


@dataclass(frozen=True)
class Histogram:
    """How many domains fall in each bin of sizes. `sizes` holds each bin's top, ascending."""

    sizes: Counts
    domains: Counts

    @classmethod
    def of_sizes(cls, sizes: Counts, domains: Counts) -> Self:
        """A bin holds the sizes that round up to the same few leading bits."""
        widths = 1 << np.maximum(np.frexp(sizes - 1)[1].astype(np.int64) - _SIZE_BITS, 0)
        tops, bins = np.unique(-(-sizes // widths) * widths, return_inverse=True)
        return cls(tops, np.bincount(bins, domains).astype(np.int64))

    @classmethod
    def of(cls, bins: dict[int, int]) -> Self:
        sizes = sorted(size for size, domains in bins.items() if domains > 0)
        return cls(np.array(sizes, np.int64), np.array([bins[size] for size in sizes], np.int64))

    def places(self, uppers: Sequence[int]) -> Counts:
        """Which partition, counted from the smallest sizes, each bin falls in."""
        return np.searchsorted(np.array(uppers, np.int64), self.sizes)

    def depths(self, uppers: Sequence[int]) -> Counts:
        """How many domains each partition would hold under these bounds."""
        return np.bincount(self.places(uppers), self.domains, len(uppers) + 1).astype(np.int64)


def drift(depths: Sequence[int] | Counts) -> float:
    """The standard deviation of the partitions' domain counts over their mean."""
    mean = np.mean(depths) if len(depths) else 0
    return float(np.std(depths) / mean) if mean else 0.0


def equi_depth(histogram: Histogram, count: int) -> tuple[int, ...]:
    """The bounds with the least drift. Equal sizes stay together, so some may be left over."""
    total = np.concatenate([[0], histogram.domains.cumsum()]).astype(float)
    return _best_cuts(histogram, count, (total[None, :] - total[:, None]) ** 2, np.add)


def equal_false_positives(histogram: Histogram, count: int) -> tuple[int, ...]:
    """The bounds whose worst partition has fewest false positives (LSH Ensemble, theorem 1)."""
    total = np.concatenate([[0], histogram.domains.cumsum()]).astype(float)
    lowers, uppers = np.append(histogram.sizes, 1)[:, None], np.append(1, histogram.sizes)[None, :]
    cost = _false_positives(total[None, :] - total[:, None], lowers, uppers)
    return _best_cuts(histogram, count, cost, np.maximum)


def worst_false_positives(histogram: Histogram, uppers: Sequence[int]) -> float:
    places = histogram.places(uppers)
    parts = [(histogram.domains[places == p], histogram.sizes[places == p]) for p in set(places)]
    return max((float(_false_positives(n.sum(), x[0], x[-1])) for n, x in parts), default=0)


def _false_positives(domains: Any, lower: Any, upper: Any) -> Any:
    """Equation 16: a bound on those that come from tuning a partition by its largest size."""
    return domains * (upper - lower + 1) / (2 * upper)


class Partitioner(NamedTuple):
    """`bounds` makes `cost` as low as it can be."""

    bounds: Callable[[Histogram, int], tuple[int, ...]]
    cost: Callable[[Histogram, Sequence[int]], float]


PARTITIONERS = {
    "equi-depth": Partitioner(equi_depth, lambda sizes, uppers: drift(sizes.depths(uppers))),
    "equal-fp": Partitioner(equal_false_positives, worst_false_positives),
}


def successor(layout: Layout, histogram: Histogram, count: int, partitioner: str) -> Layout:
    """The best layout for these sizes, numbered so that few values must move."""
    uppers = list(Layout.initial(count).uppers)
    if len(histogram.sizes):
        uppers = list(PARTITIONERS[partitioner].bounds(histogram, count))
        # With fewer sizes than partitions, the spare ones wait for larger domains.
        top = int(histogram.sizes[-1])
        while len(uppers) < count - 1:
            uppers.append(top)
            top += min(top, _LAST_UPPER)
    staying = np.zeros((count, len(layout.numbers)))
    places = histogram.places(uppers), histogram.places(layout.uppers)
    np.add.at(staying, places, histogram.domains * histogram.sizes.astype(float))
    kept: dict[int, int] = {}
    while staying.any():
        new, old = divmod(int(staying.argmax()), len(layout.numbers))
        kept[new] = layout.numbers[old]
        staying[new] = staying[:, old] = 0
    spare = (number for number in range(PARTITION_NUMBERS) if number not in layout.numbers)
    numbers = tuple(kept[place] if place in kept else next(spare) for place in range(count))
    return Layout(tuple(uppers), numbers, count, layout.epoch + 1, partitioner)


def _best_cuts(
    histogram: Histogram, count: int, cost: Floats, combine: Callable[[Floats, Floats], Floats]
) -> tuple[int, ...]:
    """Cut the bins into runs of least combined cost; `cost[i, j]` is that of bins i to j - 1."""
    bins = len(histogram.sizes)
    cost[np.tril_indices(bins + 1)] = np.inf
    best, starts = cost[0], []
    for _ in range(min(count, bins) - 1):
        options = combine(best[:, None], cost)
        starts.append(options.argmin(axis=0))
        best = options.min(axis=0)
    uppers, end = [], bins
    for start in reversed(starts):
        end = int(start[end])
        uppers.append(int(histogram.sizes[end - 1]))
    return tuple(reversed(uppers))
