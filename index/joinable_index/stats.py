"""The state of an index in figures, read from counters and never from a scan."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

from joinable_index.partitions import Layout, drift
from joinable_index.store import Store
from joinable_index.store.shard import Held


@dataclass(frozen=True, slots=True)
class PartitionStats:
    """The bounds cover both the sizes that a partition takes and those that it still holds."""

    number: int
    lower: int
    upper: int
    domains: int


@dataclass(frozen=True, slots=True)
class Stats:
    name: str
    profile: str
    shards: int
    domains: int
    drift: float
    partitions: list[PartitionStats]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def stats_of(store: Store) -> Stats:
    partitions = partition_stats(store, store.layout())
    depths = [partition.domains for partition in partitions]
    return Stats(
        store.name,
        store.definition.profile,
        len(store.shards),
        sum(depths),
        drift(depths),
        partitions,
        _warnings(store),
    )


def partition_stats(store: Store, layout: Layout) -> list[PartitionStats]:
    held: defaultdict[int, list[Held]] = defaultdict(list)
    for probed in store.each(lambda shard: shard.probe()):
        for part in probed.partitions:
            held[part.partition].append(part)
    bounds = {number: [lower, upper] for number, lower, upper in layout.ranges()}
    bounds[layout.numbers[-1]].pop()  # The last partition has no end but its largest domain.
    partitions = []
    for number in bounds.keys() | held.keys():
        sizes = bounds.get(number, []) + [
            s for part in held[number] for s in (part.lower, part.upper)
        ]
        domains = sum(part.domains for part in held[number])
        partitions.append(PartitionStats(number, min(sizes), max(sizes), domains))
    return sorted(partitions, key=lambda partition: (partition.lower, partition.upper))


def _warnings(store: Store) -> list[str]:
    lost = max(int(n or 0) for n in store.each(lambda s: s.command("HGET", "state", "lost")))
    if not lost:
        return []
    return [
        f"Kafka had already dropped {lost:,} records that the index needed, so domains may be "
        "missing or stale. Publish the tables again, or import a backup."
    ]
