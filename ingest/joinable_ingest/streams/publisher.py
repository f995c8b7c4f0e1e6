"""Sends writes to the domains topic, in order, and accounts for every one."""

import threading
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from kafka.errors import KafkaError
from kafka.partitioner import murmur2

from joinable_index.errors import JoinableError, LimitExceeded, Unavailable
from joinable_index.kafka.broker import TOO_LARGE, Broker, close_producer, fix_for, set_linger
from joinable_ingest.streams.events import event_of
from joinable_ingest.streams.pieces import PIECE_BYTES, RECORD_BYTES, cut
from joinable_ingest.writes import Write

_IN_FLIGHT_BYTES = 16 * 2**20
_RECORD_OVERHEAD_BYTES = 2_048  # What a pending record costs in memory, besides its value.
# A single write goes at once. Those of a long stream wait for each other, or each is a request.
_LONG_STREAM_WRITES, _LINGER_MS = 100, 50


class _Sent(NamedTuple):
    id: str
    size_bytes: int
    future: Any


class Publisher:
    """Thread-safe. A writer that outruns Kafka is made to wait."""

    def __init__(self, broker: Broker, timeout_seconds: float = 30) -> None:
        self._broker = broker
        self._timeout_seconds = timeout_seconds
        self._producer = broker.producer(timeout_seconds=timeout_seconds)
        self._lock = threading.Lock()
        self._in_flight: deque[_Sent] = deque()
        self._in_flight_bytes = 0

    def write(self, writes: Iterable[Write]) -> None:
        """Send writes. Raises for a bad one, or for earlier ones that Kafka has rejected."""
        try:
            for count, write in enumerate(writes):
                if count == _LONG_STREAM_WRITES:
                    set_linger(self._producer, _LINGER_MS)
                self.send(write.id, event_of(write))
        finally:
            set_linger(self._producer, 0)

    def send(
        self,
        id: str,
        event: bytes | None,
        headers: Iterable[tuple[str, bytes]] = (),
        partition: int | None = None,
    ) -> None:
        """Send an event that is already encoded and checked."""
        topic, shared = self._broker.domains_topic, list(headers)
        with self._lock, self._broker.reaching(f"write to {topic}"):
            if partition is None and len(event or b"") > PIECE_BYTES:
                # The pieces stay together, even if partitions are added meanwhile.
                count = len(self._producer.partitions_for(topic))
                partition = (murmur2(id.encode()) & 0x7FFFFFFF) % count
            for value, piece in cut(event):
                future = self._producer.send(topic, value, id.encode(), shared + piece, partition)
                size_bytes = len(value or b"") + _RECORD_OVERHEAD_BYTES
                self._in_flight.append(_Sent(id, size_bytes, future))
                self._in_flight_bytes += size_bytes
                self._settle(_IN_FLIGHT_BYTES)

    def flush(self) -> None:
        """Wait until Kafka has confirmed every write so far, and raise if it rejected any."""
        with self._lock:
            self._settle(0)

    def close(self) -> None:
        try:
            self.flush()
        finally:
            close_producer(self._producer)

    def _settle(self, room_bytes: int) -> None:
        """Wait for the oldest records until the rest fit; after a rejection, wait for all."""
        rejected: dict[str, Exception] = {}
        wait_seconds = self._timeout_seconds + 2  # The producer gives up first, with the cause.
        while self._in_flight_bytes > (0 if rejected else room_bytes):
            sent = self._in_flight[0]
            try:
                sent.future.get(wait_seconds)
            except KafkaError as error:
                rejected.setdefault(sent.id, error)
                wait_seconds = wait_seconds if sent.future.is_done else 0
            self._in_flight.popleft()
            self._in_flight_bytes -= sent.size_bytes
        if rejected:
            raise self._rejection(rejected)

    def _rejection(self, rejected: dict[str, Exception]) -> JoinableError:
        id, error = next(iter(rejected.items()))
        others = f" and {len(rejected) - 1:,} more" if len(rejected) > 1 else ""
        what = f"Kafka at {self._broker.hosts} did not confirm the write of {id!r:.100}{others}"
        if isinstance(error, TOO_LARGE):
            return LimitExceeded(
                f"{what}: it is too large for {self._broker.domains_topic}. "
                f"Set the topic's max.message.bytes above {RECORD_BYTES:,}."
            )
        return Unavailable(
            f"{what} ({type(error).__name__}). Writing again is safe. {fix_for(error)}"
        )
