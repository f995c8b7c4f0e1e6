"""A consumer in a group, which finishes every rebalance and can tell when it is stuck."""

import math
import time
from collections.abc import Sequence
from typing import Any

from kafka import ConsumerRebalanceListener, TopicPartition
from kafka.errors import KafkaError

from joinable_index.errors import Unavailable
from joinable_index.kafka.broker import POLL_MS, Broker, Record, close_consumer

OFFSETS_TIMEOUT_MS = 3_000

_METADATA_AGE_MS = 5_000  # So that added partitions are soon read.
_CHECK_SECONDS = 5.0


class GroupConsumer(ConsumerRebalanceListener):  # type: ignore[misc]
    """Joins its group at the first `fetch`. `settings` are those of kafka-python.

    `stuck_since` is when it was first seen to get nowhere although Kafka answers, by
    `time.monotonic`. It is infinite while all is well.
    """

    def __init__(self, broker: Broker, group: str, topics: Sequence[str], **settings: Any) -> None:
        self.joined = False
        self.stuck_since = math.inf
        self._checked_at = time.monotonic()
        self._unread: dict[Any, int] = {}
        self._first_partitions = [TopicPartition(topic, 0) for topic in topics]
        self._consumer = broker.consumer(group, metadata_max_age_ms=_METADATA_AGE_MS, **settings)
        try:
            with broker.reaching(f"read {', '.join(topics):.300}"):
                self._consumer.subscribe(list(topics), listener=self)
                # This loads the topics' metadata. A leader that joins without it gives nobody
                # a partition, and notices only when its metadata has aged.
                self._consumer.end_offsets(self._first_partitions, 1_000 * broker.connect_seconds)
        except Unavailable:
            close_consumer(self._consumer)
            raise

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.joined = False
        # A leader rejoins for a new partition only while its last assignment lacks it. If a poll
        # times out after the new assignment is made, kafka-python sees no more reason to join, and
        # never takes up the result. This request stands until a join is complete.
        self._consumer._coordinator.request_rejoin()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self.joined = True

    def fetch(self) -> dict[Any, list[Record]]:
        """The next records of each partition, or none after a short wait."""
        polled: dict[Any, list[Record]] = self._consumer.poll(POLL_MS)
        now = time.monotonic()
        if polled:
            self.stuck_since, self._checked_at = math.inf, now
        elif now - self._checked_at >= _CHECK_SECONDS:
            self.stuck_since = min(self.stuck_since, now) if self._is_stuck() else math.inf
            self._checked_at = time.monotonic()
        return polled

    def close(self, *, commit: bool = False) -> None:
        close_consumer(self._consumer, commit=commit)

    def _is_stuck(self) -> bool:
        """Whether it has no join under way though it needs one, or leaves records unread.

        Waiting for Kafka, or for the group's other members, is not being stuck.
        """
        coordinator = self._consumer._coordinator
        join = coordinator._join_task
        if coordinator.coordinator_id is None or (join is not None and not join.is_done):
            return False
        try:
            if not self.joined:
                self._consumer.end_offsets(self._first_partitions, OFFSETS_TIMEOUT_MS)
                return True
            before, self._unread = self._unread, self._positions_behind()
        except KafkaError:
            return False
        return bool(before) and before == self._unread

    def _positions_behind(self) -> dict[Any, int]:
        """The position of each partition that is being read and has further records."""
        partitions = list(self._consumer.assignment() - self._consumer.paused())
        ends = self._consumer.end_offsets(partitions, OFFSETS_TIMEOUT_MS) if partitions else {}
        # `position` could raise what the next poll must raise, such as a truncation.
        states = self._consumer._subscription.assignment
        positions = {at: getattr(states[at].position, "offset", 0) for at in ends}
        return {at: position for at, position in positions.items() if position < ends[at]}
