"""Tells the relationships topic of each link that appears, breaks, recovers or is removed.

The topic itself is the record of what has been told. It is compacted and read back, so a monitor
that takes over, or one whose Redis has lost writes, sends exactly what its readers lack.
"""

import json
import logging
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from kafka import TopicPartition

from joinable_index.decisions import Ends
from joinable_index.errors import Unavailable
from joinable_index.kafka.broker import Broker, close_consumer, close_producer
from joinable_index.kafka.messages import WIRE_FORMAT, encoded
from joinable_index.operations import metrics
from joinable_index.serialisation import Serialisable, sparse
from joinable_index.store.changes import now_ms
from joinable_query.model.figures import Problem
from joinable_query.relationships.link import Status
from joinable_query.worker.link_watch import LinkWatch, Report

Kind = Literal["appeared", "broken", "recovered", "removed"]

logger = logging.getLogger(__name__)

_POLL_MS = 50
_CHECK_SECONDS = 1.0
_SEND_SECONDS = 10
_BATCH_EVENTS = 200


@dataclass(frozen=True, slots=True)
class LinkEvent(Serialisable):
    """A change of a watched link. Its key is the index's name and `link`, with a colon between.

    A link is `broken` again when its problems change. The figures are those of a broken link.
    So are `cause`, the id of the table that it is put down to, its `summary` and the `next_step`.
    """

    event: Kind
    index: str
    link: str
    time_ms: int
    child: str
    child_columns: tuple[str, ...]
    parent: str
    parent_columns: tuple[str, ...]
    status: Status
    problems: tuple[Problem, ...] = ()
    findings: tuple[str, ...] = ()
    orphans: int | None = None
    row_coverage: float | None = None
    duplicates: int | None = None
    exact: bool | None = None
    cause: str | None = sparse()
    summary: str | None = sparse()
    next_step: str | None = sparse()
    format: int = WIRE_FORMAT


class Announcer:
    """A role beside a `LinkWatch`. While Kafka is away, the events wait."""

    def __init__(self, watch: LinkWatch, broker: Broker, index_name: str) -> None:
        self.ready = threading.Event()
        self.last_beat = time.monotonic()
        self._watch, self._broker, self._name = watch, broker, index_name
        self._told: dict[Ends, tuple[int, LinkEvent]] = {}  # Each with its offset.
        self._end = 0  # How far the topic is known to reach.
        self._report: Report | None = None
        self._failing = metrics.LINK_EVENTS_FAILING.labels(index_name)
        for kind in get_args(Kind):
            metrics.LINK_EVENTS.labels(index_name, kind)

    def run(self, stop: threading.Event) -> None:
        is_failing = False
        while not stop.is_set():
            self.last_beat = time.monotonic()
            try:
                with self._broker.reaching(f"use {self._broker.relationships_topic}"):
                    for _ in self._turns():
                        self.last_beat, is_failing = time.monotonic(), False
                        self._failing.set(0)
                        self.ready.set()
                        if stop.is_set():
                            break
            except Unavailable as error:
                if not is_failing:
                    logger.warning("The events of links wait: %s", error)
                is_failing = True
                self._failing.set(1)
                self.ready.set()  # The monitor's other work needs no right on this topic.
                stop.wait(1)

    def _turns(self) -> Iterator[None]:
        """Ends when the topic is no longer the one that was read, so that it is read afresh."""
        topic = self._broker.create_relationships_topic()
        partition = TopicPartition(topic, 0)
        with ExitStack() as stack:
            admin = stack.enter_context(self._broker.admin())
            ids, checked_at = self._broker.existing(admin, [topic]), time.monotonic()
            stack.callback(close_producer, producer := self._broker.producer(), 0.1)
            # Without a reset, the consumer raises if the topic has lost records that were read.
            consumer = self._broker.consumer(auto_offset_reset="none")
            stack.callback(close_consumer, consumer)
            consumer.assign([partition])
            timeout_ms = 1_000 * self._broker.connect_seconds
            consumer.seek(partition, consumer.beginning_offsets([partition], timeout_ms)[partition])
            self._end = consumer.end_offsets([partition], timeout_ms)[partition]
            self._told, is_due = {}, True
            while True:
                is_due |= self._read(consumer.poll(_POLL_MS).get(partition, ()))
                if self._watch.reports or time.monotonic() - checked_at >= _CHECK_SECONDS:
                    if self._broker.existing(admin, [topic]) != ids:
                        logger.warning("%s was deleted. Telling of every link again.", topic)
                        return
                    checked_at = time.monotonic()
                # A consumer that cannot read up to the end yields no turn, and so is not alive.
                if consumer.position(partition, timeout_ms) < self._end:
                    continue
                if is_due:
                    self._tell(producer)
                while self._watch.reports:
                    before, self._report = self._report, self._watch.reports.popleft()
                    self._tell(producer, before)
                is_due = False
                yield

    def _tell(self, producer: Any, told: Report | None = None) -> None:
        """Where an earlier report has been `told`, only the links that differ from it matter."""
        if not self._watch.is_leading:
            self._report = None
        elif report := self._report:
            links = _differing(report, told) if told else {*self._told, *report.watched.watches}
            self._send(producer, list(self._news(report, links)))

    def _read(self, records: Any) -> bool:
        """Whether another monitor has told something."""
        is_news = False
        for record in records:
            with suppress(ValueError, TypeError):  # Whatever else was written there.
                event = LinkEvent.from_dict(json.loads(record.value))
                if event.index == self._name:
                    is_news |= self._note(record.offset, event)
        return is_news

    def _note(self, offset: int, event: LinkEvent) -> bool:
        self._end = max(self._end, offset + 1)
        if is_later := offset > self._told.get(ends := Ends.of(event), (-1,))[0]:
            self._told[ends] = offset, event
        return is_later

    def _news(self, report: Report, links: Iterable[Ends]) -> Iterator[LinkEvent]:
        watched, undecided = report.watched, report.undecided()
        causes = {ends: cause for cause in report.causes for ends in cause.links}
        # Those that were removed come first.
        for ends in sorted(links, key=lambda ends: (ends in watched.watches, ends)):
            last = self._told[ends][1] if ends in self._told else None
            if not (watch := watched.watches.get(ends)):
                if last and last.event != "removed":
                    yield LinkEvent("removed", self._name, last.link, now_ms(), *ends, last.status)
                continue
            is_known, before = last and last.event != "removed", last.problems if last else ()
            now = before if ends in undecided else report.problems.get(ends) or ()
            if is_known and set(now) == set(before):
                continue
            kind: Kind = "broken" if now else "recovered" if is_known else "appeared"
            event = LinkEvent(kind, self._name, watch.id, now_ms(), *ends, watch.status, now)
            if now and (link := watched.checks[ends].link):
                event = replace(
                    event, findings=link.findings, orphans=link.orphans,
                    row_coverage=link.row_coverage, duplicates=link.duplicates, exact=link.exact,
                )  # fmt: skip
            if now and (cause := causes.get(ends)):
                event = replace(
                    event, cause=cause.table, summary=cause.summary, next_step=cause.next_step
                )
            yield event

    def _send(self, producer: Any, events: list[LinkEvent]) -> None:
        topic = self._broker.relationships_topic
        for start in range(0, len(events), _BATCH_EVENTS):
            batch, self.last_beat = events[start : start + _BATCH_EVENTS], time.monotonic()
            keys = (f"{event.index}:{event.link}".encode() for event in batch)
            sent = [
                producer.send(topic, encoded(event.to_dict()), key, partition=0)
                for event, key in zip(batch, keys, strict=True)
            ]
            for event, future in zip(batch, sent, strict=True):
                self._note(future.get(_SEND_SECONDS).offset, event)
                metrics.LINK_EVENTS.labels(self._name, event.event).inc()


def _differing(report: Report, earlier: Report) -> set[Ends]:
    """The links that may have appeared, broken, recovered or gone between two reports."""
    now, before = report.watched.by_table, earlier.watched.by_table
    links = {*report.problems, *earlier.problems, *earlier.undecided()}
    for table in now.changed_since(before):
        links |= {*now.get(table, ())} ^ {*before.get(table, ())}
    return links
