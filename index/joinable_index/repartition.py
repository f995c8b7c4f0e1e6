"""Changing the layout, and moving the domains that it leaves in the wrong partition.

No progress is stored: a domain must move exactly while its size is outside its partition's range,
so whoever looks next carries on.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from joinable_index.changes import Change
from joinable_index.limits import checked_integer
from joinable_index.partitions import MOST_PARTITIONS, Layout, equi_depth
from joinable_index.stats import stats_of
from joinable_index.store import Store
from joinable_index.store.records import Record
from joinable_index.store.shard import Shard, numbers_in


@dataclass(frozen=True, slots=True)
class Repartition:
    moved: int
    drift_before: float
    drift_after: float


def repartition(store: Store, partitions: int | None = None) -> Repartition:
    before, layout = stats_of(store).drift, store.layout()
    count = checked_integer(partitions or layout.wanted, "partitions", 1, MOST_PARTITIONS)
    histogram = store.histogram()
    uppers = equi_depth(histogram, count) if len(histogram.sizes) else Layout.initial(count).uppers
    layout = Layout(uppers, tuple(range(len(uppers) + 1)), count, layout.epoch + 1)
    store.each(lambda shard: shard.command("HSET", "state", "layout", layout.to_json()))
    moved = 0
    for shard in store.shards:
        for ids in _misplaced(shard, layout):
            moved += sum(store.write([Change(id, "move") for id in ids]))
    return Repartition(moved, before, stats_of(store).drift)


def _misplaced(shard: Shard, layout: Layout) -> Iterator[list[str]]:
    ranges = {number: (lower, upper) for number, lower, upper in layout.ranges()}
    for held in shard.probe().partitions:
        lower, upper = ranges.get(held.partition, (0, 0))
        for least, most in ((0, lower - 1), (upper + 1, "+inf")):
            members = f"members:{held.partition}"
            while found := shard.command("ZRANGEBYSCORE", members, least, most, "LIMIT", 0, 256):
                records = shard.records(numbers_in(b"".join(found)))
                yield [Record.from_bytes(record).id for record in records if record]
