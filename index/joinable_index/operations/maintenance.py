"""Keeping an index in shape: removing what has expired, and repartitioning as sizes drift."""

import logging
import time
from collections.abc import Callable

from joinable_index.limits import checked_number
from joinable_index.operations.lease import Lease
from joinable_index.operations.repartition import publish
from joinable_index.partitions.layout import PARTITIONERS, drift, successor
from joinable_index.partitions.schedule import BETTER_BY, DEFAULT_TRIGGER, LEAST_DEPTH, Schedule
from joinable_index.store import Store
from joinable_index.store.changes import Change, now_ms

logger = logging.getLogger(__name__)

_SWEEP_DOMAINS = 256


class Maintenance:
    """The lease only saves work: two that act at once still leave the index right."""

    def __init__(self, store: Store, *, trigger: float = DEFAULT_TRIGGER, duty: float = 1) -> None:
        self.repartitions = 0
        self._store = store
        self._first = store.shards[0]
        self._trigger = checked_number(trigger, "The drift trigger", 0.01, 100)
        self._duty = checked_number(duty, "The share of time for moves", 0.01, 1)
        self._lease = Lease(store, "monitor")

    def lead(self) -> bool:
        """Take or keep the lease, and tell whether that worked."""
        return self._lease.take()

    def resign(self) -> None:
        self._lease.give_up()

    def sweep(self, go_on: Callable[[], bool]) -> None:
        """Remove the domains and tombstones whose time is up. Searches already pass over them."""
        for shard in self._store.shards:
            while go_on() and (
                due := shard.command(
                    "ZRANGEBYSCORE", "due", 0, now_ms(), "LIMIT", 0, _SWEEP_DOMAINS
                )
            ):
                if not any(self._store.write([Change(id.decode(), "expire") for id in due])):
                    break

    def balance(self, go_on: Callable[[], bool], *, quiet: bool) -> None:
        """Choose a new layout if that is worth it, and make the merges that are due."""
        self.choose_layout(quiet=quiet)
        rested_at = time.monotonic()

        def rest() -> bool:
            nonlocal rested_at
            time.sleep(min(1, (time.monotonic() - rested_at) * (1 / self._duty - 1)))
            rested_at = time.monotonic()
            return go_on() and self.lead()

        self._store.merge(rest, quiet=quiet)

    def choose_layout(self, *, quiet: bool) -> bool:
        if len(self._store.shards) > 1:
            publish(self._store, self._store.layout())  # A crash may have left some shards behind.
        layout, histogram = self._store.layout(), self._store.histogram()
        domains, before = int(histogram.domains.sum()), drift(histogram.depths(layout.uppers))
        if domains < LEAST_DEPTH * layout.wanted:
            return False
        last = Schedule.from_json(self._first.command("HGET", "state", "schedule"))
        if not (
            schedule := last.after_acting(now_ms(), before, self._trigger, domains, quiet=quiet)
        ):
            return False
        new = successor(layout, histogram, layout.wanted, layout.partitioner)
        cost = PARTITIONERS[layout.partitioner].cost
        if cost(histogram, new.uppers) > BETTER_BY * cost(histogram, layout.uppers):
            return False
        publish(self._store, new)
        self._first.command("HSET", "state", "schedule", schedule.to_json())
        self.repartitions += 1
        after = drift(histogram.depths(new.uppers))
        logger.info("Repartitioning %d domains: drift %.2f to %.2f.", domains, before, after)
        return True
