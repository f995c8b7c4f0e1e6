"""Changing the layout, and moving the domains that it leaves in the wrong partition.

No progress is stored: a domain must move exactly while its size is outside its partition's range,
so whoever looks next carries on.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from joinable_index.changes import Change
from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_integer
from joinable_index.partitions import (
    MOST_PARTITIONS,
    PARTITIONERS,
    Histogram,
    Layout,
    drift,
    successor,
)
from joinable_index.stats import PartitionStats, misplaced_ranges, stats_of
from joinable_index.store import Store, keys
from joinable_index.store.records import Record
from joinable_index.store.shard import Shard, numbers_in
from joinable_index.store.writer import Writer

# A search must read the signature of each candidate that is being moved, so batches are small.
_BATCH_DOMAINS = 32
_BATCH_VALUES = 20_000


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
    moved = sum(moves(store))
    after = stats_of(store)
    return replace(plan, moved=moved, drift_after=after.drift, partitions=after.partitions)


def publish(store: Store, layout: Layout) -> None:
    """The first shard decides between rival layouts, and the others follow it."""
    winner = store.shards[0].run("relayout", layout.to_json(), 0)
    if len(store.shards) > 1:
        store.each(lambda shard: shard.run("relayout", winner, 1))


def moves(store: Store, duty: float = 1) -> Iterator[int]:
    """Move misplaced domains batch by batch, and yield how many each batch had."""
    for shard in store.shards:
        writer = Writer(shard, store.definition, duty)
        while ids := _misplaced(shard, store.definition.keep):
            if not (moved := sum(writer.write([Change(id, "move") for id in ids], None))):
                break  # They have just been deleted, or are damaged.
            yield moved


def _misplaced(shard: Shard, keep: int) -> list[str]:
    for partition, least, most in misplaced_ranges(shard.partitions(), shard.layout()):
        members = keys.members(partition)
        found = shard.command("ZRANGEBYSCORE", members, least, most, "LIMIT", 0, _BATCH_DOMAINS)
        stored = shard.records(numbers_in(b"".join(found)))
        if records := [Record.from_bytes(data) for data in stored if data]:
            values = np.cumsum([min(record.size, keep) for record in records])
            return [record.id for record in records[: values.searchsorted(_BATCH_VALUES) + 1]]
    return []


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
