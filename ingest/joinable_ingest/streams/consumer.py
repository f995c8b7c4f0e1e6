"""The ingest worker: keeps an index current with the domains topic."""

import logging
import math
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress

from kafka import TopicPartition
from kafka.errors import KafkaError

from joinable_index.errors import IndexMissing, Unavailable
from joinable_index.kafka.broker import POLL_MS, Broker
from joinable_index.kafka.topics import log_warnings, settings_of
from joinable_index.operations import metrics
from joinable_index.store import LogGap, Store
from joinable_ingest.streams.batches import Batch, Rewound
from joinable_ingest.streams.dead_letters import DeadLetters
from joinable_ingest.streams.generations import Generation, due_generation, next_log_name
from joinable_ingest.streams.health import Health
from joinable_ingest.streams.member import EndLost, Member, Run

logger = logging.getLogger(__name__)

_BATCH_RECORDS = 1_000
_CHECK_SECONDS = 1.0
# A commit costs as much as a hundred small records, so those of a quick stream are left to gather.
_QUICK_RECORDS, _QUICK_PER_SECOND, _GATHERING_SECONDS = 20, 200, 0.5


class IngestWorker(Health):
    """Any number may run for one index.

    Every failure has one cure: stop reading, then go on from the positions in Redis.
    """

    def __init__(self, store: Store, broker: Broker) -> None:
        super().__init__("Ingest", logger)
        self._store = store
        self._broker = broker
        self._topic_id = ""
        self._generations: dict[TopicPartition, Generation] = {}
        self._writing: tuple[TopicPartition, Batch, Future[None]] | None = None
        self._index_missing = False
        self._checked_at = self._polled_at = 0.0
        # A counter must be seen at zero, or Prometheus misses its first rise.
        for outcome in ("applied", "stale", "dead_letter"):
            metrics.INGEST_EVENTS.labels(store.name, outcome)

    def run(self, stop: threading.Event) -> None:
        """Work until `stop` is set. Raises Unavailable only if Kafka is away at the start."""
        with (
            self._broker.admin() as self._admin,
            closing(DeadLetters(self._broker)) as self._dead_letters,
            ThreadPoolExecutor(1, "joinable-ingest-writer") as self._writer,
        ):
            self._current_topic_id()
            topic = self._broker.domains_topic
            for warning in log_warnings(topic, settings_of(self._admin, topic)):
                logger.warning(warning)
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
        except (LogGap, Rewound):
            logger.warning("Redis has lost writes. Reading them again from Kafka.")
            self._rewind()
        except IndexMissing:
            logger.warning("Redis no longer holds the index. Building it again from Kafka.")
            self._index_missing = True
            self._rewind()
        except (Unavailable, KafkaError) as error:
            self.note_outage(error)
            # A consumer that has raised may never recover.
            (self._leave if isinstance(error, KafkaError) else self._abandon)()
            if self._member is None:
                stop.wait(POLL_MS / 1_000)

    def _turn(self, stop: threading.Event) -> None:
        member = self._member or self._join()
        if self._writing and self._writing[2].done():
            self._settle()
        polled = member.poll()
        check_due = self.turned_at - self._checked_at >= _CHECK_SECONDS
        if check_due:
            self._checked_at = self.turned_at
        elif not member.joined:
            return  # A join that completes between two polls is lost, and starts over.
        # Fetches go by name, so only its id shows that these records are from the same topic.
        if (polled or check_due or member.is_held) and self._current_topic_id() != self._topic_id:
            topic = self._broker.domains_topic
            logger.warning("%s was made anew. Reading it from its start.", topic)
            self._leave()
            return
        if member.is_held:
            self._align(member)
            return
        for partition, run in polled.items():
            self._ingest(member, partition, run, stop)
        if check_due:
            self._check(member)
        self._gather(member, sum(len(run.records) for run in polled.values()), stop)
        if not polled:
            self._settle()
            # Just after a failure, an empty poll may only mean that the retry has not come yet.
            if self.turned_at - self.failed_at >= _CHECK_SECONDS:
                self.note_health()

    def _gather(self, member: Member, records: int, stop: threading.Event) -> None:
        """Rest until the next poll is due, unless the stream is slow or the worker is behind."""
        seconds, self._polled_at = self.turned_at - self._polled_at, self.turned_at
        if records >= max(_QUICK_RECORDS, _QUICK_PER_SECOND * seconds) and not member.is_behind:
            stop.wait(self.turned_at + _GATHERING_SECONDS - time.monotonic())

    def _align(self, member: Member) -> None:
        """Go to where the index says each partition stands."""
        self._settle()
        if self._index_missing:
            self._store.ensure()
            self._index_missing = False
        with member.placing() as partitions:
            positions = self._positions(member)
            for partition in partitions:
                while not self._place(member, partition, positions):
                    positions = self._store.positions()
        # After an outage, only work done shows that it is over.
        if not member.is_held and self.warned_at is None:
            self.ready.set()

    def _place(self, member: Member, partition: TopicPartition, positions: dict[str, int]) -> bool:
        """False if Kafka lacks records, so that the index's position had to be moved first."""
        member.stored.pop(partition, None)  # It may be of another generation.
        due = due_generation(positions, self._topic_id, partition.partition)
        log, position, until = self._generations[partition] = due
        if positions.get(log, 0) < position:
            self._store.begin_log(log, position)
        try:
            # The loss that an earlier generation's mark shows has been dealt with.
            mark = self._store.mark(log) if until == math.inf else None
            if not (lost := member.go_to(partition, position, mark)):
                return True
            logger.error(
                "Partition %d of %s starts at offset %d, but the index needs it from %d: "
                "%d records are lost. Publish the domains again, and keep the log longer.",
                partition.partition, partition.topic, position + lost, position, lost,
            )  # fmt: skip
            self._store.skip_to(log, position + lost)
        except EndLost as loss:
            logger.error("%s Publish the latest domains again.", loss)
            log = next_log_name(positions, self._topic_id, partition.partition, loss.offset)
            self._store.begin_log(log, loss.offset)
            lost = loss.count
        metrics.LOST_RECORDS.labels(self._store.name).inc(lost)
        return False

    def _ingest(
        self, member: Member, partition: TopicPartition, run: Run, stop: threading.Event
    ) -> None:
        """Parse each batch while the one before it is being written."""
        log, _, until = self._generations[partition]
        if run.end >= until:
            run = run.before(int(until))
            member.hold()
        for part in run.split(_BATCH_RECORDS):
            if stop.is_set():
                return
            batch = Batch(self._store, self._topic_id, partition.partition, log, part)
            self._settle()
            self._writing = partition, batch, self._writer.submit(batch.commit, self._dead_letters)

    def _check(self, member: Member) -> None:
        """Notice a Redis that has lost writes which it had confirmed, and report progress."""
        self._positions(member)
        for partition, lag in member.report().items():
            metrics.CONSUMER_LAG.labels(self._store.name, partition.partition).set(lag)

    def _positions(self, member: Member) -> dict[str, int]:
        """The index's place in each log. Raises `Rewound` if one is before what it confirmed."""
        stored, positions = dict(member.stored), self._store.positions()
        for partition, offset in stored.items():
            if positions.get(self._generations[partition].log, 0) < offset:
                raise Rewound
        return positions

    def _settle(self) -> None:
        """Wait for the batch that is being written, and raise what it raised."""
        if self._writing and self._member:
            (partition, batch, written), self._writing = self._writing, None
            while not wait([written], _CHECK_SECONDS).done:
                self.turned_at = time.monotonic()
            self.turned_at = time.monotonic()
            written.result()
            self._member.stored[partition] = batch.span.end
            self.note_health()

    def _abandon(self) -> None:
        """Let the batch in hand finish or fail, and drop whatever was read after it."""
        try:
            self._settle()
        except (Unavailable, Rewound):
            logger.info("A batch was not stored, and will be read again.")
        if self._member:
            self._member.hold()

    def _rewind(self) -> None:
        """Forget what Redis had confirmed, so that one loss is reported once."""
        self._abandon()
        if self._member:
            self._member.stored = {}

    def _join(self) -> Member:
        self._topic_id, topics = self._current_topic_id(), [self._broker.domains_topic]
        group = self._broker.group("ingest", self._store.name)
        self._member = Member(self._broker, group, topics, self._forget)
        return self._member

    def _forget(self, partition: TopicPartition) -> None:
        with suppress(KeyError):
            metrics.CONSUMER_LAG.remove(self._store.name, partition.partition)

    def _leave(self) -> None:
        self._abandon()
        member, self._member = self._member, None
        if member:
            member.leave()

    def _current_topic_id(self) -> str:
        return self._broker.topic_ids(self._admin)[self._broker.domains_topic]
