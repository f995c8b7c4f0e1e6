"""The asking side of the queries topic: sends requests and matches replies to them."""

import json
import logging
import random
import threading
import time
import uuid
from concurrent.futures import Future, InvalidStateError
from contextlib import ExitStack, suppress
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError

from joinable_index.errors import LimitExceeded, Unavailable
from joinable_index.kafka.broker import (
    POLL_MS,
    TOO_LARGE,
    Broker,
    close_consumer,
    close_producer,
)
from joinable_index.store.changes import now_ms
from joinable_query.worker.headers import CORRELATION, DEADLINE, PLANS, REPLY_PARTITION

logger = logging.getLogger(__name__)


class RequestTooLarge(LimitExceeded):
    """The queries topic does not take a record of this size."""


class Requester:
    """Thread-safe. Reads one partition of the replies topic, which others may share."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._waiting: dict[bytes, Future[bytes]] = {}
        self._closing = threading.Event()
        with ExitStack() as stack, broker.reaching("listen for replies"):
            self._producer = broker.producer(ordered=False)
            stack.callback(close_producer, self._producer, 0.1)
            self._consumer = broker.consumer()
            stack.callback(close_consumer, self._consumer)
            self._partitions = sorted(self._producer.partitions_for(broker.queries_topic))
            self._reply_partition = self._listen()
            self._clients = stack.pop_all()
        self._reader = threading.Thread(target=self._read, name="joinable-replies", daemon=True)
        self._reader.start()

    def ask(self, request: bytes, timeout_seconds: float) -> dict[str, Any]:
        """Send a request and wait for its reply."""
        correlation = uuid.uuid4().bytes
        headers = [
            (CORRELATION, correlation),
            (REPLY_PARTITION, self._reply_partition.to_bytes(4)),
            (DEADLINE, b"%d" % (now_ms() + 1_000 * timeout_seconds)),
            (PLANS, b"1"),
        ]
        reply = self._waiting[correlation] = Future()
        topic = self._broker.queries_topic
        try:
            with self._broker.reaching(f"write to {topic}"):
                try:
                    partition = random.choice(self._partitions)
                    sent = self._producer.send(topic, request, None, headers, partition)
                    sent.add_errback(lambda error: _fail(reply, error))
                    answer: dict[str, Any] = json.loads(reply.result(timeout_seconds))
                except TOO_LARGE:
                    raise RequestTooLarge(
                        f"The request has {len(request):,} bytes and {topic} takes fewer. "
                        "Raise the topic's max.message.bytes."
                    ) from None
                except TimeoutError:
                    raise self._silence(sent.is_done, timeout_seconds) from None
        finally:
            del self._waiting[correlation]
        return answer

    def close(self) -> None:
        self._closing.set()
        self._reader.join()
        for reply in list(self._waiting.values()):
            _fail(reply, Unavailable("The client was closed before the reply came."))
        self._clients.close()

    def _listen(self) -> int:
        """Fix the reading position before the first request goes out, or its reply is missed."""
        topic = self._broker.replies_topic
        number: int = random.choice(sorted(self._producer.partitions_for(topic)))
        partition = TopicPartition(topic, number)
        self._consumer.assign([partition])
        timeout_ms = 1_000 * self._broker.connect_seconds
        self._consumer.seek(
            partition, self._consumer.end_offsets([partition], timeout_ms)[partition]
        )
        return number

    def _read(self) -> None:
        while not self._closing.is_set():
            try:
                polled = self._consumer.poll(POLL_MS)
            except KafkaError as error:
                logger.warning("Cannot read replies (%s).", type(error).__name__)
                time.sleep(POLL_MS / 1_000)
                continue
            for records in polled.values():
                for record in records:
                    correlation = dict(record.headers).get(CORRELATION, b"")
                    if reply := self._waiting.get(correlation):
                        with suppress(InvalidStateError):  # A request may be answered twice.
                            reply.set_result(record.value)

    def _silence(self, was_sent: bool, seconds: float) -> Unavailable:
        if not was_sent:
            return Unavailable(
                f"Kafka at {self._broker.hosts} did not take the request within {seconds:g} s. "
                "Check that it runs."
            )
        return Unavailable(
            f"No query worker answered on {self._broker.queries_topic} within {seconds:g} s. "
            "Start one with `joinable query-worker`, or raise the timeout. If one runs and the "
            "question is slow, asking again goes on from the links that it has stored."
        )


def _fail(reply: Future[bytes], error: Exception) -> None:
    with suppress(InvalidStateError):
        reply.set_exception(error)
