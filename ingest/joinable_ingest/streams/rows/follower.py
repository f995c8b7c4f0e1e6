"""The follower: keeps the tables of row topics indexed, as one of a consumer group."""

import logging
import re
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from fnmatch import translate
from functools import partial
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError

from joinable_index.errors import IndexMissing, InvalidInput, Unavailable
from joinable_index.kafka.broker import POLL_MS, Broker
from joinable_index.kafka.topics import log_warnings, settings_of
from joinable_index.operations import metrics
from joinable_index.store import LogGap, Mark, Store, keys
from joinable_index.store.changes import now_ms
from joinable_index.store.faults import Fenced
from joinable_ingest.streams.dead_letters import DeadLetters
from joinable_ingest.streams.health import Health
from joinable_ingest.streams.member import EndLost, Member, Run
from joinable_ingest.streams.rows.head import Head, Reading
from joinable_ingest.streams.rows.registry import Registry
from joinable_ingest.streams.rows.rereader import Rereader
from joinable_ingest.streams.rows.table import FollowedTable, Log, follow_again
from joinable_ingest.streams.rows.wanted_keys import WantedKeys

logger = logging.getLogger(__name__)

_BATCH_RECORDS = 10_000
_FETCH_BYTES = 24 * 2**20  # Each column is written once a batch, and wide rows must share that.
_CHECK_SECONDS = 1.0
_BEHIND_MS = 10_000


class Follower(Health):
    """Every failure has one cure: stop reading, then go on from the positions in Redis."""

    def __init__(
        self,
        store: Store,
        broker: Broker,
        patterns: Iterable[str],
        reading: Reading | None = None,
        registry_url: str | None = None,
    ) -> None:
        super().__init__("The follower", logger)
        self._store, self._broker, self._patterns = store, broker, list(patterns)
        self._matchers = list(map(_matcher, self._patterns))
        self._reading = reading or Reading()
        self._registry = Registry(registry_url) if registry_url else None
        self._tables: dict[str, FollowedTable] = {}
        self._keys = WantedKeys(store, Rereader(broker))
        self._topic_ids: dict[str, str] = {}
        self._checked_at, self._has_warned = 0.0, False

    def run(self, stop: threading.Event) -> None:
        """Work until `stop` is set. Raises Unavailable only if a server is away at the start."""
        with self._broker.admin() as self._admin:
            self._broker.topic_ids(self._admin)
            for name in filter(_is_plain, self._patterns):
                follow_again(self._store, name)
            if not self._matching():
                logger.warning("No topic is named %s yet. Waiting.", " or ".join(self._patterns))
            with closing(DeadLetters(self._broker)) as self._dead_letters:
                try:
                    while not stop.is_set():
                        self.turned_at = time.monotonic()
                        self._guarded_turn(stop)
                finally:
                    self.ready.clear()
                    self._leave()

    def _guarded_turn(self, stop: threading.Event) -> None:
        try:
            self._turn(stop)
            return
        except (Fenced, LogGap):
            pass
        except IndexMissing:
            logger.warning("Redis no longer holds the index. Building it again from Kafka.")
            with suppress(Unavailable):
                self._store.ensure()
        except (Unavailable, KafkaError) as error:
            self.note_outage(error)
            if isinstance(error, KafkaError):  # A consumer that has raised may never recover.
                self._leave()
            stop.wait(POLL_MS / 1_000)
        if self._member:
            self._member.hold()

    def _turn(self, stop: threading.Event) -> None:
        member = self._member
        polled = member.poll() if member else {}
        is_due = self.turned_at - self._checked_at >= _CHECK_SECONDS
        if is_due:
            self._checked_at = self.turned_at
        # Fetches go by name, so only its id shows that records are from the same topic.
        if is_due or polled:
            topics = self._matching() if is_due else list(self._topic_ids)
            if (ids := self._broker.existing(self._admin, topics)) != self._topic_ids:
                self._join(ids)
                return
        if not member:
            self.note_health()
            stop.wait(POLL_MS / 1_000)
            return
        by_topic: defaultdict[str, dict[int, Run]] = defaultdict(dict)
        for partition, run in polled.items():
            by_topic[partition.topic][partition.partition] = run
        for topic, runs in by_topic.items():
            log = Log(self._topic_ids[topic], partial(member.offsets_at, topic))
            self._stand(member, topic, self._tables[topic].take(runs, log, self._dead_letters))
        if member.joined and (is_due or member.is_held):
            with member.placing() as partitions:
                for topic in {partition.topic for partition in partitions}:
                    self._stand(member, topic, self._tables[topic].maintain(self._topic_ids[topic]))
            self._report(member)
            self.note_health()
        self._keys.keep({self._tables[partition.topic] for partition in member.partitions})

    def _stand(self, member: Member, topic: str, head: Head) -> None:
        """Read on from where the table stands, which a truncate or a failover may have moved."""
        for partition in [one for one in member.partitions if one.topic == topic]:
            if head.is_unfollowed:
                member.pause(partition)
                continue
            number = str(partition.partition)
            mark = Mark(*head.marks[number]) if number in head.marks else None
            try:
                if lost := member.go_to(partition, head.positions.get(number, 0), mark):
                    self._note_loss(partition, lost, head)
            except EndLost as loss:
                self._stand(member, topic, self._go_back(partition, loss, head))
                return

    def _go_back(self, partition: Any, loss: EndLost, seen: Head) -> Head:
        """Move a table back to the offsets that Kafka will use again. Its rows stay."""
        state = self._tables[partition.topic].open(self._topic_ids[partition.topic])
        head, number = state.head, str(partition.partition)
        if head.marks.get(number) != seen.marks.get(number):
            return head  # Another follower has been here since the loss was measured.
        head.marks.pop(number, None)
        for offsets in (head.positions, *head.applied.values()):
            offsets[number] = min(offsets.get(number, 0), loss.offset)
        for truncate in head.truncates.values():
            if truncate.partition == partition.partition:
                truncate.offset = min(truncate.offset, loss.offset - 1)
        state.commit(changes_rows=False)
        logger.error("%s Have the connector take a snapshot.", loss)
        metrics.LOST_RECORDS.labels(self._store.name).inc(loss.count)
        return head

    def _note_loss(self, partition: Any, count: int, head: Head) -> None:
        """The start of a compacted topic holds only rows that were replaced."""
        is_new = str(partition.partition) not in head.positions
        if is_new and settings_of(self._admin, partition.topic).get("cleanup.policy") == "compact":
            return
        logger.error(
            "Kafka has dropped %d records of %s, partition %d, that its table needs, so rows may "
            "be missing or stale. Have the connector take a snapshot, and compact the topic.",
            count, partition.topic, partition.partition,
        )  # fmt: skip
        metrics.LOST_RECORDS.labels(self._store.name).inc(count)
        self._store.shards[0].command("HINCRBY", "state", "lost", count)

    def _report(self, member: Member) -> None:
        for partition, lag in member.report().items():
            metrics.FOLLOW_LAG.labels(self._store.name, *partition).set(lag)
            if lag > _BATCH_RECORDS:  # Its links' orphans may be only rows that it has not reached.
                until_ms = now_ms() + _BEHIND_MS
                self._store.shards[0].command("HSET", keys.BEHIND, partition.topic, until_ms)

    def _matching(self) -> list[str]:
        """A pattern never takes Kafka's own topics, nor joinable's, nor Debezium's heartbeats."""
        with self._broker.reaching("list its topics"):
            topics = self._admin.list_topics()
        own = [*self._broker.own_topics, self._broker.relationships_topic]
        return [
            topic
            for topic in topics
            if topic in self._patterns
            or (topic[0] != "_" and topic not in own and any(is_(topic) for is_ in self._matchers))
        ]

    def _join(self, topic_ids: dict[str, str]) -> None:
        self._leave()
        for topic in topic_ids.keys() - self._tables.keys():
            logger.info("Following %s.", topic)
            settings = settings_of(self._admin, topic)
            for warning in log_warnings(topic, settings, holds_rows=True):
                # Debezium's topics are made alike, so one warning stands for all.
                logger.log(logging.DEBUG if self._has_warned else logging.WARNING, warning)
                self._has_warned = True
            self._tables[topic] = FollowedTable(self._store, topic, self._reading, self._registry)
        self._tables = {topic: self._tables[topic] for topic in topic_ids}
        if topic_ids:
            group = self._broker.group("follow", self._store.name)
            self._member = Member(
                self._broker, group, list(topic_ids), self._forget, _BATCH_RECORDS, _FETCH_BYTES
            )
        self._topic_ids = topic_ids

    def _forget(self, partition: TopicPartition) -> None:
        with suppress(KeyError):
            metrics.FOLLOW_LAG.remove(self._store.name, *partition)

    def _leave(self) -> None:
        member, self._member, self._topic_ids = self._member, None, {}
        self._keys.close()
        if member:
            member.leave()


def _is_plain(pattern: str) -> bool:
    return bool(re.fullmatch(r"[\w.-]+", pattern))


def _matcher(pattern: str) -> Callable[[str], object]:
    """A glob, or a regular expression if it has a character that only those use."""
    try:
        return re.compile(
            pattern if re.search(r"[\\^$(|+]", pattern) else translate(pattern)
        ).fullmatch
    except re.error as error:
        raise InvalidInput(f"The pattern {pattern!r:.100} cannot be read: {error}.") from None
