"""Changing the layout. Searches go by it at once, and merges then regroup the segments by it."""

from dataclasses import dataclass, replace

import numpy as np

from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_integer
from joinable_index.operations.stats import PartitionStats, stats_of
from joinable_index.partitions.layout import (
    MOST_PARTITIONS,
    PARTITIONERS,
    Histogram,
    Layout,
    drift,
    successor,
)
from joinable_index.store import Store


@dataclass(frozen=True, slots=True)
class Repartition:
    """What a repartition did or would do. `values` estimates how many the moved domains keep."""

    moved: int
    values: int
    drift_before: float
    drift_after: float
    partitions: list[PartitionStats]


def repartition(
    store: Store,
    partitions: int | None = None,
    partitioner: str | None = None,
    *,
    dry_run: bool = False,
) -> Repartition:
    old, histogram = store.layout(), store.histogram()
    count = old.wanted if partitions is None else partitions
    checked_integer(count, "partitions", 1, MOST_PARTITIONS)
    if (partitioner := partitioner or old.partitioner) not in PARTITIONERS:
        raise InvalidInput(
            f"Unknown partitioner {partitioner!r:.60}. Choose {' or '.join(PARTITIONERS)}."
        )
    new = successor(old, histogram, count, partitioner)
    plan = _forecast(store, histogram, old, new)
    if dry_run:
        return plan
    publish(store, new)
    store.merge()
    after = stats_of(store)
    return replace(plan, drift_after=after.drift, partitions=after.partitions)


def publish(store: Store, layout: Layout) -> None:
    """The first shard decides between rival layouts, and the others follow it."""
    winner = store.shards[0].run("relayout", layout.to_json(), 0)
    if len(store.shards) > 1:
        store.each(lambda shard: shard.run("relayout", winner, 1))


def _forecast(store: Store, histogram: Histogram, old: Layout, new: Layout) -> Repartition:
    was, will_be = (np.take(one.numbers, histogram.places(one.uppers)) for one in (old, new))
    moving = histogram.domains * (was != will_be)
    values = moving @ np.minimum(histogram.sizes, store.definition.keep)
    depths, largest = histogram.depths(new.uppers), int(histogram.sizes.max(initial=0))
    partitions = [
        PartitionStats(number, lower, min(upper, max(largest, lower, *new.uppers)), int(depth))
        for (number, lower, upper), depth in zip(new.ranges(), depths, strict=True)
    ]
    before = stats_of(store).drift
    return Repartition(int(moving.sum()), int(values), before, drift(depths), partitions)
