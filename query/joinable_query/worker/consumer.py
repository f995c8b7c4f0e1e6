"""The query worker: answers the requests on the queries topic."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, InvalidStateError, wait
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

from kafka.errors import KafkaError

from joinable_index.errors import (
    InvalidInput,
    JoinableError,
    LimitExceeded,
    Mismatch,
    Unavailable,
)
from joinable_index.kafka.broker import (
    CLOSE_SECONDS,
    EXCHANGE_BYTES,
    TOO_LARGE,
    Broker,
    Headers,
    Record,
    checked_topic,
    close_producer,
    fix_for,
)
from joinable_index.kafka.groups import GroupConsumer
from joinable_index.kafka.messages import encoded, parsed
from joinable_index.operations import metrics
from joinable_index.store import Store
from joinable_index.store.changes import now_ms
from joinable_query.requests.messages import kind_of, request_of
from joinable_query.worker.headers import CORRELATION, DEADLINE, PLANS, REPLY_PARTITION, REPLY_TOPIC
from joinable_query.worker.slow_lane import FOR_CLIENT, SlowLane

logger = logging.getLogger(__name__)

LIFETIME_MS = 60_000  # Of a request that names no deadline.

_CHECK_SECONDS, _DRAIN_SECONDS = 2.0, 5.0
_IN_FLIGHT_BYTES = 2 * EXCHANGE_BYTES


class _Route(NamedTuple):
    topic: str
    partition: int | None
    key: bytes | None
    headers: Headers


class _Sent(NamedTuple):
    route: _Route
    size_bytes: int
    is_last_try: bool
    future: Any


class QueryWorker:
    """Any number may run for one index. Replies go to the replies topic or `reply_topics`."""

    def __init__(self, store: Store, broker: Broker, reply_topics: Iterable[str] = ()) -> None:
        self.ready = threading.Event()
        self._turned_at = time.monotonic()
        self._consumer: GroupConsumer | None = None
        self._store = store
        self._broker = broker
        self._reply_topics = {checked_topic(topic, "reply topic") for topic in reply_topics}
        if self._reply_topics & {broker.domains_topic, broker.queries_topic}:
            raise InvalidInput("Replies cannot go to the domains or queries topic. Choose another.")
        self._reply_topics.add(broker.replies_topic)
        self._in_flight: deque[_Sent] = deque()
        self._in_flight_bytes, self._counting = 0, threading.Lock()
        self._slow: dict[Future[bytes], float] = {}  # The deadline of each.
        self._durations = metrics.QUERY_DURATION.labels(store.name)

    @property
    def last_beat(self) -> float:
        """A loop that turns around a stuck consumer is not alive."""
        consumer = self._consumer
        return min(self._turned_at, consumer.stuck_since) if consumer else self._turned_at

    def run(self, stop: threading.Event) -> None:
        """Work until `stop` is set. Raises Unavailable only if Kafka is away at the start."""
        with ExitStack() as stack:
            admin = stack.enter_context(self._broker.admin())
            self._queries_id(admin)
            self._producer = self._broker.producer(ordered=False, timeout_seconds=5)
            stack.callback(close_producer, self._producer)
            stack.callback(self._settle, 0)
            stack.callback(self._drain_slow)
            while not stop.is_set():
                self._turned_at = time.monotonic()
                try:
                    self._serve(admin, stop)
                except (Unavailable, KafkaError) as error:
                    fix = error if isinstance(error, Unavailable) else fix_for(error)
                    logger.warning("Queries wait for Kafka (%s). %s", type(error).__name__, fix)
                    stop.wait(1)

    def _serve(self, admin: Any, stop: threading.Event) -> None:
        """Answer requests until told to stop, or until the queries topic is another one."""
        topic_id = self._queries_id(admin)
        # Offsets are committed by the next poll, so only for requests that were taken up.
        consumer = self._consumer = GroupConsumer(
            self._broker,
            self._broker.group("query", self._store.name),
            [self._broker.queries_topic],
            enable_auto_commit=True,
            auto_commit_interval_ms=1_000,
        )
        try:
            found_id: str | None = topic_id
            checked_at = time.monotonic()
            while not stop.is_set() and found_id in (topic_id, None):
                self._turned_at = time.monotonic()
                for records in consumer.fetch().values():
                    for record in records:
                        self._answer(record)
                self._settle(_IN_FLIGHT_BYTES)
                self._cancel_expired()
                if self._turned_at - checked_at >= _CHECK_SECONDS:
                    found_id, checked_at = self._queries_id_if_reachable(admin), time.monotonic()
                if consumer.joined and found_id:
                    self.ready.set()
        finally:
            self.ready.clear()
            self._consumer = None
            consumer.close(commit=stop.is_set())

    def _queries_id(self, admin: Any) -> str:
        return self._broker.topic_ids(admin, self._reply_topics)[self._broker.queries_topic]

    def _queries_id_if_reachable(self, admin: Any) -> str | None:
        try:
            return self._queries_id(admin)
        except Unavailable as error:
            if self.ready.is_set():
                logger.warning("Queries wait: %s", error)
            self.ready.clear()
            return None

    def _answer(self, record: Record) -> None:
        self._turned_at = started = time.monotonic()
        headers = dict(record.headers)
        echoed = [] if (echo := headers.get(CORRELATION)) is None else [(CORRELATION, echo)]
        route = _Route(self._broker.replies_topic, None, record.key, echoed)
        if (deadline_ms := _deadline_ms(record, headers.get(DEADLINE))) < now_ms():
            metrics.QUERIES.labels(self._store.name, "expired").inc()
            return
        reply: bytes | BaseException
        try:
            route = route._replace(topic=self._reply_topic(headers))
            route = route._replace(partition=self._reply_partition(headers, route.topic))
            if (kind := kind_of(fields := parsed(data := record.value or b""))).is_slow:
                format = FOR_CLIENT if PLANS in headers else "json"
                future = self._store.companion(SlowLane).ask(data, format)
                self._slow[future] = deadline_ms
                future.add_done_callback(partial(self._finish_slow, route))
                return
            reply = encoded(request_of(kind, fields).answer(self._store).to_dict())
        except JoinableError as error:
            reply = error
        except Exception:  # One request must not end the service for all the others.
            logger.exception("A search failed at offset %d.", record.offset)
            reply = JoinableError("The search failed. See the worker's log.")
        self._durations.observe(time.monotonic() - started)
        self._finish(route, reply)
        self._settle(_IN_FLIGHT_BYTES)

    def _finish_slow(self, route: _Route, future: "Future[bytes]") -> None:
        """Runs on the slow lane's thread, since the worker's own may be waiting in a poll."""
        if future.cancelled():
            metrics.QUERIES.labels(self._store.name, "expired").inc()
        else:
            self._finish(route, future.exception() or future.result())
        self._slow.pop(future, None)

    def _finish(self, route: _Route, reply: bytes | BaseException) -> None:
        if isinstance(reply, bytes) and len(reply) > EXCHANGE_BYTES:
            reply = _too_large(len(reply), f"the limit is {EXCHANGE_BYTES:,}")
        outcome = "refused" if isinstance(reply, InvalidInput) else "failed"
        metrics.QUERIES.labels(
            self._store.name, "answered" if isinstance(reply, bytes) else outcome
        ).inc()
        self._send(route, reply if isinstance(reply, bytes) else self._error_reply(reply))

    def _cancel_expired(self) -> None:
        for future, deadline_ms in list(self._slow.items()):
            if deadline_ms < now_ms():
                future.cancel()

    def _drain_slow(self) -> None:
        """Their offsets are committed, so whoever waits for one must hear from this worker."""
        for future in wait(list(self._slow), _DRAIN_SECONDS).not_done:
            with suppress(InvalidStateError):
                future.set_exception(Unavailable("The query worker was stopped. Ask again."))

    def _error_reply(self, error: BaseException) -> bytes:
        details: dict[str, Any] = {"code": getattr(error, "code", "error"), "message": str(error)}
        if isinstance(error, Mismatch):
            details["hashing"] = asdict(self._store.definition.hashing)
        return encoded({"error": details})

    def _reply_topic(self, headers: dict[str, bytes | None]) -> str:
        if (named := headers.get(REPLY_TOPIC)) is None:
            return self._broker.replies_topic
        if (topic := named.decode(errors="replace")) not in self._reply_topics:
            raise InvalidInput(
                f"Replies may not go to {topic!a:.100}. Add it to the worker's reply topics."
            )
        return topic

    def _reply_partition(self, headers: dict[str, bytes | None], topic: str) -> int | None:
        if (named := headers.get(REPLY_PARTITION)) is None:
            return None
        with self._broker.reaching(f"find {topic}"):
            partitions = self._producer.partitions_for(topic)
        if len(named) != 4 or (partition := int.from_bytes(named)) not in partitions:
            raise InvalidInput(
                f"{REPLY_PARTITION} must be 4 bytes, big-endian, and below {len(partitions)}."
            )
        return partition

    def _send(self, route: _Route, reply: bytes, *, is_last_try: bool = False) -> None:
        try:
            future = self._producer.send(
                route.topic, reply, route.key, route.headers, route.partition
            )
        except (KafkaError, ValueError) as error:  # ValueError: the topic has just been deleted.
            self._note_undelivered(route, error)
            return
        with self._counting:
            self._in_flight.append(_Sent(route, len(reply), is_last_try, future))
            self._in_flight_bytes += len(reply)

    def _settle(self, room_bytes: int) -> None:
        """Look at the replies that Kafka has dealt with, and wait for more if too many are out."""
        while self._in_flight and (
            self._in_flight[0].future.is_done or self._in_flight_bytes > room_bytes
        ):
            with self._counting:
                sent = self._in_flight.popleft()
                self._in_flight_bytes -= sent.size_bytes
            try:
                sent.future.get(2 * CLOSE_SECONDS)
            except KafkaError as error:
                self._note_undelivered(sent.route, error)
                if isinstance(error, TOO_LARGE) and not sent.is_last_try:
                    refusal = _too_large(sent.size_bytes, f"{sent.route.topic} takes fewer")
                    self._send(sent.route, self._error_reply(refusal), is_last_try=True)

    def _note_undelivered(self, route: _Route, error: Exception) -> None:
        metrics.UNDELIVERED_REPLIES.labels(self._store.name).inc()
        logger.warning("%s did not take a reply (%s).", route.topic, type(error).__name__)


def _deadline_ms(record: Record, given: bytes | None) -> float:
    if given and given.isdigit() and len(given) < 20:
        return int(given)
    return record.timestamp + LIFETIME_MS if record.timestamp > 0 else math.inf


def _too_large(size_bytes: int, limit: str) -> LimitExceeded:
    return LimitExceeded(
        f"The reply has {size_bytes:,} bytes and {limit}. Lower the limit or raise the threshold."
    )
