"""The state of an index in figures, which the segments' directories give."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from joinable_index.errors import Unavailable
from joinable_index.partitions.layout import Held, Layout, drift
from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_index.store.merges import is_misplaced
from joinable_index.store.shard import Shard
from joinable_index.store.snapshot import Snapshot
from joinable_index.values import NORMALISATION_VERSION

OLDER_RULES = (
    "The index has normalisation version 1, under which odd spaces, invisible marks, wide "
    "characters and the spellings of a UUID make different values. Hashes cannot be converted: "
    "to move to version 2, index the tables again into a new --index or --name, or start ingest "
    "workers with a new --name."
)


@dataclass(frozen=True, slots=True)
class PartitionStats:
    """The bounds cover both the sizes that a partition takes and those that it still holds."""

    number: int
    lower: int
    upper: int
    domains: int


@dataclass(frozen=True, slots=True)
class Stats(Serialisable):
    """`moving` counts the domains yet to be regrouped; `writes`, those that ever changed values."""

    name: str
    profile: str
    shards: int
    domains: int
    drift: float
    partitioner: str
    repartitions: int
    moving: int
    writes: int
    partitions: list[PartitionStats]
    warnings: list[str]
    normalisation: int = NORMALISATION_VERSION


class _Counters(NamedTuple):
    layout: Layout
    held: Sequence[Held]
    moving: int
    lost_records: int
    writes: int


def stats_of(store: Store) -> Stats:
    """The figures of the shards that answer, with a warning for each that does not."""
    replies = store.each(_counters)
    shards = [reply for reply in replies if isinstance(reply, _Counters)]
    failures = {at: reply for at, reply in enumerate(replies) if isinstance(reply, Unavailable)}
    if not shards:
        raise failures[0]
    layout = max((shard.layout for shard in shards), key=lambda layout: layout.epoch)
    partitions = _partitions(layout, [held for shard in shards for held in shard.held])
    depths = [partition.domains for partition in partitions]
    warnings = [f"Shard {at} is left out of these figures. {why}" for at, why in failures.items()]
    warnings += _lost_warnings(max(shard.lost_records for shard in shards))
    if store.definition.normalisation < NORMALISATION_VERSION:
        warnings.append(OLDER_RULES)
    return Stats(
        store.name,
        store.definition.profile,
        len(store.shards),
        sum(depths),
        drift(depths),
        layout.partitioner,
        layout.epoch,
        sum(shard.moving for shard in shards),
        sum(shard.writes for shard in shards),
        partitions,
        warnings + ([] if failures else eviction_warnings(store)),
        store.definition.normalisation,
    )


def lost_warnings(store: Store) -> list[str]:
    counts = store.each(lambda shard: int(shard.command("HGET", "state", "lost") or 0))
    return _lost_warnings(max(counts))


def _lost_warnings(lost: int) -> list[str]:
    warning = (
        f"Kafka had already dropped {lost:,} records that the index needed, so domains may be "
        "missing or stale. Publish the tables again or import a backup; check --repair then "
        "ends this warning."
    )
    return [warning] if lost else []


def eviction_warnings(store: Store) -> list[str]:
    try:
        policies = {str(node.get("maxmemory_policy")) for node in store.server.info("memory")}
    except Unavailable:
        return []  # A node is away, or this user may not ask.
    return [
        f"Redis has maxmemory-policy {policy}, so when it is full it will silently drop parts of "
        "the index. Set it to noeviction."
        for policy in sorted(policies)
        if policy.startswith("allkeys")
    ]


def _counters(shard: Shard) -> _Counters | Unavailable:
    def counted(snapshot: Snapshot) -> _Counters:
        lost, writes = shard.command("HMGET", "state", "lost", "writes")
        layout = snapshot.layout
        moving = sum(len(v.places) for v in snapshot.views if is_misplaced(v.segment, layout))
        return _Counters(layout, snapshot.partitions, moving, int(lost or 0), int(writes or 0))

    try:
        return shard.read(counted)
    except Unavailable as failure:
        return failure


def _partitions(layout: Layout, held: list[Held]) -> list[PartitionStats]:
    sizes = defaultdict(list, {number: [lower, upper] for number, lower, upper in layout.ranges()})
    sizes[layout.numbers[-1]].pop()  # The last partition has no end but its largest domain.
    domains: defaultdict[int, int] = defaultdict(int)
    for part in held:
        sizes[part.partition] += (part.lower, part.upper)
        domains[part.partition] += part.domains
    partitions = [PartitionStats(n, min(ends), max(ends), domains[n]) for n, ends in sizes.items()]
    return sorted(partitions, key=lambda partition: (partition.lower, partition.upper))
