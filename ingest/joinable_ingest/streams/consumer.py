"""The ingest worker: keeps an index current with the domains topic."""

import logging
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing

from kafka.errors import KafkaError

from joinable_index import metrics
from joinable_index.broker import POLL_MS, Broker, Record
from joinable_index.errors import IndexMissing, Unavailable
from joinable_index.store import LogGap, Store
from joinable_ingest.streams.assignment import Assignment
from joinable_ingest.streams.batches import Batch, Rewound
from joinable_ingest.streams.dead_letters import DeadLetters

logger = logging.getLogger(__name__)

_BATCH_RECORDS = 1_000
_CHECK_SECONDS = 1.0
_REMINDER_SECONDS = 30.0


class IngestWorker:
    """Any number may run for one index. `ready` is set while this one can do its work.

    Every failure has one cure: stop reading, then go on from the positions in Redis.
    """

    def __init__(self, store: Store, broker: Broker) -> None:
        self.ready = threading.Event()
        self.last_beat = time.monotonic()
        self._store = store
        self._broker = broker
        self._assignment: Assignment | None = None
        self._writing: tuple[Batch, Future[None]] | None = None
        self._index_missing = False
        self._checked_at = self._failed_at = 0.0
        self._warned_at: float | None = None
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
            self._inspect_topic()
            try:
                while not stop.is_set():
                    self.last_beat = time.monotonic()
                    self._guarded_turn(stop)
            finally:
                self.ready.clear()
                self._abandon()
                self._leave()

    def _guarded_turn(self, stop: threading.Event) -> None:
        try:
            self._turn(stop)
        except (LogGap, Rewound):
            logger.warning("Redis has lost writes. Reading them again from Kafka.")
            self._abandon()
        except IndexMissing:
            logger.warning("Redis no longer holds the index. Building it again from Kafka.")
            self._index_missing = True
            self._abandon()
        except (Unavailable, KafkaError) as error:
            self._abandon()
            self._note_outage(error)
            if self._assignment is None:
                stop.wait(POLL_MS / 1_000)

    def _turn(self, stop: threading.Event) -> None:
        if self._assignment is None:
            self._assignment = Assignment(self._store, self._broker, self._topic_id())
        assignment = self._assignment
        if self._writing and self._writing[1].done():
            self._settle()
        polled = self._poll(assignment)
        check_due = self.last_beat - self._checked_at >= _CHECK_SECONDS
        if check_due:
            self._checked_at = self.last_beat
        elif not assignment.joined:
            return  # A join that completes between two polls is lost, and starts over.
        # Fetches go by name, so only its id shows that these records are from the same topic.
        if (polled or check_due or not assignment.aligned) and self._is_replaced(assignment):
            return
        if not assignment.aligned:
            self._align(assignment)
            return
        for records in polled:
            self._ingest(assignment, records, stop)
        if check_due:
            if assignment.is_rewound():
                raise Rewound
            assignment.report()
        if not polled:
            self._settle()
            # Just after a failure, an empty poll may only mean that the retry has not come yet.
            if self.last_beat - self._failed_at >= _CHECK_SECONDS:
                self._note_health()

    def _poll(self, assignment: Assignment) -> list[list[Record]]:
        try:
            return assignment.poll()
        except KafkaError:
            # A consumer that has raised may never recover.
            self._abandon()
            self._leave()
            raise

    def _is_replaced(self, assignment: Assignment) -> bool:
        if replaced := self._topic_id() != assignment.topic_id:
            logger.warning(
                "%s was made anew. Reading it from its start.", self._broker.domains_topic
            )
            self._abandon()
            self._leave()
        return replaced

    def _align(self, assignment: Assignment) -> None:
        self._settle()
        if self._index_missing:
            self._store.ensure()
            self._index_missing = False
        if assignment.joined:
            assignment.align()
            if self._warned_at is None:  # After an outage, only work done shows that it is over.
                self.ready.set()

    def _ingest(self, assignment: Assignment, records: list[Record], stop: threading.Event) -> None:
        """Parse each batch while the one before it is being written."""
        partition = records[0].partition
        records = [record for record in records if record.offset >= assignment.cursors[partition]]
        for first in range(0, len(records), _BATCH_RECORDS):
            if stop.is_set():
                return
            run = records[first : first + _BATCH_RECORDS]
            batch = Batch(self._store, assignment.topic_id, assignment.cursors[partition], run)
            self._settle()
            self._writing = batch, self._writer.submit(batch.commit, self._dead_letters)
            assignment.cursors[partition] = batch.span.end

    def _settle(self) -> None:
        """Wait for the batch that is being written, and raise what it raised."""
        if self._writing and self._assignment:
            (batch, written), self._writing = self._writing, None
            while not wait([written], _CHECK_SECONDS).done:
                self.last_beat = time.monotonic()
            self.last_beat = time.monotonic()
            written.result()
            self._assignment.stored[batch.partition] = batch.span.end
            self._note_health()

    def _abandon(self) -> None:
        """Let the batch in hand finish or fail, and drop whatever was read after it."""
        try:
            self._settle()
        except (Unavailable, LogGap, Rewound):
            logger.info("A batch was not stored, and will be read again.")
        if self._assignment:
            self._assignment.hold()

    def _leave(self) -> None:
        assignment, self._assignment = self._assignment, None
        if assignment:
            assignment.close()

    def _inspect_topic(self) -> None:
        self._topic_id()
        if self._broker.is_compacted(self._admin, self._broker.domains_topic):
            logger.warning(
                "%s is compacted, which drops add events and pieces of split domains. "
                "Set its cleanup.policy to delete.",
                self._broker.domains_topic,
            )

    def _topic_id(self) -> str:
        return self._broker.topic_ids(self._admin)[self._broker.domains_topic]

    def _note_outage(self, error: Exception) -> None:
        self.ready.clear()
        self._failed_at = time.monotonic()
        if self._warned_at is None or self.last_beat - self._warned_at >= _REMINDER_SECONDS:
            self._warned_at = self.last_beat
            cause = error if isinstance(error, Unavailable) else type(error).__name__
            logger.warning("Ingest waits, and loses nothing: %s", cause)

    def _note_health(self) -> None:
        if self._warned_at is not None:
            self._warned_at = None
            logger.info("Ingest goes on.")
        self.ready.set()
