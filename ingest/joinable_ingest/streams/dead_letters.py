"""Bad records, set aside on the dead-letter topic with their origin and the reason."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from joinable_index.errors import InvalidInput
from joinable_index.kafka.broker import TOO_LARGE, Broker, Headers, Record, close_producer
from joinable_ingest.streams.origins import Place
from joinable_ingest.streams.pieces import PIECE_HEADERS, cut

logger = logging.getLogger(__name__)

_CONFIRM_SECONDS = 5


class Letter(NamedTuple):
    """`assembled` is the whole event, where the record is the last piece of one."""

    record: Record
    topic_id: str
    error: InvalidInput
    assembled: bytes | None = None

    @property
    def place(self) -> tuple[str, int, int]:
        return self.topic_id, self.record.partition, self.record.offset

    @property
    def source(self) -> Place:
        """A replay that fails is the same letter again, and no newer than it was."""
        with suppress(InvalidInput):
            if first := Place.named_by(self.record):
                return first
        return Place.of(self.record, self.topic_id)

    def explanation(self) -> Headers:
        facts = {"topic": self.record.topic, "error": self.error.code, "reason": self.error}
        told = [(f"joinable_{name}", str(v).encode(errors="replace")) for name, v in facts.items()]
        return self.source.headers() + told

    def contents(self) -> Iterator[tuple[bytes | None, Headers]]:
        """The value and headers of each record that carries this letter."""
        ours = self.explanation()
        replaced = {name for name, _ in ours} | set(PIECE_HEADERS if self.assembled else ())
        theirs = [(name, v or b"") for name, v in self.record.headers if name not in replaced]
        for value, piece in cut(self.assembled) if self.assembled else [(self.record.value, [])]:
            yield value, theirs + piece + ours


class DeadLetters:
    """For one thread at a time."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._producer = broker.producer(timeout_seconds=_CONFIRM_SECONDS)
        # A batch is tried again and again through an outage, and must not send these each time.
        self._confirmed: set[tuple[str, int, int]] = set()

    def deliver(self, letters: Sequence[Letter]) -> None:
        """Return once Kafka has confirmed every letter, or raise Unavailable."""
        due = [letter for letter in letters if letter.place not in self._confirmed]
        with self._broker.reaching(f"write to {self._broker.dead_letters_topic}"):
            for letter, futures in [(letter, self._send_whole(letter)) for letter in due]:
                if futures is None or not _all_fit(futures):
                    self._send_without_contents(letter)
                self._confirmed.add(letter.place)

    def forget(self, letters: Sequence[Letter]) -> None:
        """Note that the log's position has moved past these letters."""
        self._confirmed.difference_update(letter.place for letter in letters)

    def close(self) -> None:
        close_producer(self._producer)

    def _send_whole(self, letter: Letter) -> list[Any] | None:
        try:
            return [self._send(letter.record.key, *content) for content in letter.contents()]
        except TOO_LARGE:
            return None

    def _send_without_contents(self, letter: Letter) -> None:
        """The headers still say where in the log the record is."""
        size_bytes = len(letter.assembled or letter.record.value or b"")
        headers = [*letter.explanation(), ("joinable_omitted_bytes", str(size_bytes).encode())]
        if not _all_fit([self._send((letter.record.key or b"")[:8_192] or None, b"", headers)]):
            self._send(None, b"", headers).get(2 * _CONFIRM_SECONDS)
        logger.warning(
            "The dead letter for partition %d, offset %d is too large for its topic, "
            "and was sent without its contents.",
            *letter.place[1:],
        )

    def _send(self, key: bytes | None, value: bytes | None, headers: Headers) -> Any:
        if key is None and value is None:
            value = b""  # kafka-python cannot send a record with neither.
        return self._producer.send(self._broker.dead_letters_topic, value, key, headers)


def _all_fit(futures: list[Any]) -> bool:
    try:
        for future in futures:
            future.get(2 * _CONFIRM_SECONDS)
    except TOO_LARGE:
        return False
    return True
