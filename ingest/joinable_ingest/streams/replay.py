"""Reading the dead letters, and sending them through the domains topic once more."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Literal, NamedTuple

from kafka import TopicPartition

from joinable_index.errors import InvalidInput, Unavailable
from joinable_index.kafka.broker import POLL_MS, Broker, Record
from joinable_index.kafka.messages import check_size
from joinable_index.store import Store
from joinable_index.store.changes import now_ms
from joinable_ingest.streams.events import event_in, id_of
from joinable_ingest.streams.origins import Place, is_superseded
from joinable_ingest.streams.pieces import Piece
from joinable_ingest.streams.publisher import Publisher

_SILENCE_SECONDS = 15


class DeadLetter(NamedTuple):
    """A null `value` is a delete, and an empty one was too large to keep or never came whole."""

    source: Place
    key: bytes | None
    value: bytes | None
    error: str
    reason: str
    topic: str = ""


class Outcome(NamedTuple):
    source: Place
    key: bytes | None
    verdict: Literal["sent", "stale", "invalid"]
    reason: str = ""


def dead_letters(broker: Broker) -> Iterator[DeadLetter]:
    """The letters that the topic holds now, each once although a worker may send one again."""
    seen: set[Place] = set()
    uploads: defaultdict[tuple[Place, str], list[bytes]] = defaultdict(list)
    for record in _records(broker, broker.dead_letters_topic):
        try:
            source = Place.named_by(record)
        except InvalidInput:
            continue  # No worker wrote this.
        if source is None or source in seen:
            continue
        value = record.value
        try:
            if piece := Piece.of(record):
                uploads[source, piece.upload].append(value or b"")
                if not piece.is_last:
                    continue
                pieces = uploads.pop((source, piece.upload))
                value = b"".join(pieces) if len(pieces) == piece.total else b""
        except InvalidInput:
            value = b""
        seen.add(source)
        headers = dict(record.headers)
        error, reason, topic = (
            (headers.get(name) or b"").decode(errors="replace")
            for name in ("joinable_error", "joinable_reason", "joinable_topic")
        )
        yield DeadLetter(source, record.key, value, error, reason, topic)


def replay(store: Store, broker: Broker, letters: Iterable[DeadLetter]) -> list[Outcome]:
    """Publish the letters that the index would take now, and return once Kafka has them.

    A worker judges each again, since a later write may still be on its way.
    """
    with broker.admin() as admin:
        topic_id = broker.topic_ids(admin)[broker.domains_topic]
    outcomes = []
    with closing(Publisher(broker)) as publisher:
        for letter in letters:
            if letter.topic not in ("", broker.domains_topic):
                reason = f"It is a row of {letter.topic}. Mend it at its source."
                outcomes.append(Outcome(letter.source, letter.key, "invalid", reason))
                continue
            outcomes.append(outcome := _judged(store, letter))
            if outcome.verdict == "sent":
                source = letter.source
                # In its own partition it comes after every write that followed the original.
                partition = source.partition if source.topic_id == topic_id else None
                publisher.send(id_of(letter.key), letter.value, source.headers(), partition)
    return outcomes


def _judged(store: Store, letter: DeadLetter) -> Outcome:
    try:
        id = id_of(letter.key)
        check_size(len(letter.value or b""))
        change = event_in(letter.value).change(id, store.definition, letter.source.origin)
    except InvalidInput as error:
        return Outcome(letter.source, letter.key, "invalid", str(error))
    stored = store.shard_of(change.id).entries([change.id])
    if is_superseded(change, stored[0].history if stored else None, now_ms()):
        reason = "It was replayed before, or a later write to its id may have been made."
        return Outcome(letter.source, letter.key, "stale", reason)
    return Outcome(letter.source, letter.key, "sent")


def _records(broker: Broker, topic: str) -> Iterator[Record]:
    """What a topic holds at the start. Whatever is added meanwhile is left for the next time."""
    with broker.reaching(f"read {topic}"), closing(broker.consumer()) as consumer:
        with broker.admin() as admin:
            (described,) = admin.describe_topics([topic])
        if not described["partitions"]:
            raise InvalidInput(f"There is no topic {topic}. Check the prefix.")
        for number in range(len(described["partitions"])):
            partition = TopicPartition(topic, number)
            consumer.assign([partition])
            end = consumer.end_offsets([partition])[partition]
            position = consumer.beginning_offsets([partition])[partition]
            consumer.seek(partition, position)
            heard_at = time.monotonic()
            while position < end:
                if records := consumer.poll(POLL_MS).get(partition):
                    yield from (record for record in records if record.offset < end)
                    position, heard_at = records[-1].offset + 1, time.monotonic()
                elif time.monotonic() - heard_at > _SILENCE_SECONDS:
                    raise Unavailable(f"Kafka at {broker.hosts} stopped serving {topic}.")
