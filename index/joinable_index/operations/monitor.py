"""The drift monitor: maintenance in a loop, and the index's state as metrics."""

import logging
import threading
import time
from contextlib import suppress

from joinable_index.errors import Unavailable
from joinable_index.operations import metrics
from joinable_index.operations.maintenance import Maintenance
from joinable_index.operations.stats import OLDER_RULES, stats_of
from joinable_index.partitions.schedule import DEFAULT_TRIGGER
from joinable_index.store import Store

logger = logging.getLogger(__name__)

_TURN_SECONDS = 1.0


class Monitor:
    """Any number may run for one index. All of them report, and one acts."""

    def __init__(
        self, store: Store, *, trigger: float = DEFAULT_TRIGGER, duty: float = 0.25
    ) -> None:
        self.ready = threading.Event()
        self.last_beat = time.monotonic()
        self._store = store
        self._maintenance = Maintenance(store, trigger=trigger, duty=duty)
        self._domains = self._partitions = 0
        self._waiting = False
        metrics.DRIFT_TRIGGER.labels(store.name).set(trigger)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.last_beat = time.monotonic()
            try:
                self._turn(stop)
                self._waiting = False
            except Unavailable as error:
                self.ready.clear()
                if not self._waiting:
                    logger.warning("The monitor waits: %s", error)
                self._waiting = True
            stop.wait(self.last_beat + _TURN_SECONDS - time.monotonic())
        self.ready.clear()
        with suppress(Unavailable):
            self._maintenance.resign()

    def _turn(self, stop: threading.Event) -> None:
        before, self._domains = self._domains, self._report()
        self.ready.set()
        if not self._maintenance.lead():
            return

        def go_on() -> bool:
            return not stop.is_set() and time.monotonic() < self.last_beat + _TURN_SECONDS

        self._maintenance.sweep(go_on)
        chosen = self._maintenance.repartitions
        self._maintenance.balance(go_on, quiet=self._domains == before)
        metrics.REPARTITIONS.labels(self._store.name).inc(self._maintenance.repartitions - chosen)

    def _report(self) -> int:
        stats = stats_of(self._store)
        metrics.DRIFT.labels(stats.name).set(stats.drift)
        metrics.DOMAINS.labels(stats.name).set(stats.domains)
        metrics.WARNINGS.labels(stats.name).set(sum(one != OLDER_RULES for one in stats.warnings))
        metrics.MOVING.labels(stats.name).set(stats.moving)
        for place, partition in enumerate(stats.partitions):
            metrics.PARTITION_DOMAINS.labels(stats.name, place).set(partition.domains)
        for place in range(len(stats.partitions), self._partitions):
            metrics.PARTITION_DOMAINS.remove(stats.name, place)
        self._partitions = len(stats.partitions)
        return stats.domains
