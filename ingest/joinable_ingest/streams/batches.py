"""A run of records from one partition, read into changes and stored in a safe order."""

import logging

from joinable_index.errors import InvalidInput
from joinable_index.kafka.broker import Record
from joinable_index.operations import metrics
from joinable_index.store import Span, Store
from joinable_index.store.changes import Change, Origin, Refused, now_ms
from joinable_ingest.streams.dead_letters import DeadLetters, Letter
from joinable_ingest.streams.events import event_in, id_of
from joinable_ingest.streams.member import Run
from joinable_ingest.streams.origins import Place, Replay
from joinable_ingest.streams.pieces import Piece

logger = logging.getLogger(__name__)

_LAST_TIMESTAMP_MS = 2**48  # Leaves room for a lifetime in the doubles that Redis counts with.


class Rewound(Exception):
    """The index is no longer where the worker left it, so reading starts again from there."""


class Batch:
    """Making one parses and signs the records, and stages the pieces of split domains."""

    def __init__(self, store: Store, topic_id: str, partition: int, log: str, run: Run) -> None:
        self.partition = partition
        self.span = Span(log, run.start, run.end, run.mark)
        self._store = store
        self._topic_id = topic_id
        self._changes: list[Change] = []
        self._letters: list[Letter] = []
        self._removals: dict[int, tuple[Record, bytes | None]] = {}
        self._uploads: list[tuple[str, str]] = []
        for record in run.records:
            self._read(record)

    def commit(self, dead_letters: DeadLetters) -> None:
        """After a crash between any two steps, doing them all again is harmless."""
        # 1. Bad records are safe on their own topic before the position passes them.
        letters = self._letters_due()
        dead_letters.deliver(letters)
        # 2. The changes and the position are stored together.
        while (applied := self._stored(dead_letters, letters)) is None:
            pass
        dead_letters.forget(self._letters)
        self._report(applied, letters)
        # 3. Only now can no replay need the staged pieces.
        for id, upload in self._uploads:
            self._store.uploads.finish(id, upload)

    def _stored(self, dead_letters: DeadLetters, letters: list[Letter]) -> list[bool] | None:
        """None if the store refused a change, which has then become a dead letter too."""
        try:
            return self._store.write(self._changes, self.span)
        except Refused as refusal:
            offset = refusal.change.origin.offset
            record, assembled = self._removals[offset]
            letter = Letter(record, self._topic_id, refusal, assembled)
            dead_letters.deliver([letter])
            self._letters.append(letter)
            letters.append(letter)
            self._changes = [one for one in self._changes if one.origin.offset != offset]
            return None

    def _read(self, record: Record) -> None:
        assembled = None
        try:
            id = id_of(record.key)
            if (piece := Piece.of(record)) and not (assembled := self._stage(id, piece, record)):
                return
            event = event_in(assembled or record.value)
            made_ms = record.timestamp if 0 < record.timestamp < _LAST_TIMESTAMP_MS else now_ms()
            origin = Origin(made_ms, self.span.log, record.offset)
            change = event.change(id, self._store.definition, origin)
            source = Place.named_by(record)
            if change.op == "remove":
                self._removals[record.offset] = record, assembled
            self._changes.append(Replay.of(change, source) if source else change)
        except InvalidInput as error:
            self._letters.append(Letter(record, self._topic_id, error, assembled))

    def _stage(self, id: str, piece: Piece, record: Record) -> bytes | None:
        """Keep a piece. The last one gives the whole event, unless it is a duplicate."""
        uploads = self._store.uploads
        if uploads.finished(id, piece.upload):
            return None
        if piece.number == 0:
            uploads.begin(id, piece.upload, self.span.log, record.offset)
        uploads.put(id, piece.upload, piece.number, record.value or b"")
        if not piece.is_last or (id, piece.upload) in self._uploads:
            return None
        event = uploads.assemble(id, piece.upload, piece.total)
        if event is None and not uploads.finished(id, piece.upload):
            raise InvalidInput(
                f"Some of the {piece.total:,} pieces of this event never arrived. "
                "Send the domain again."
            )
        self._uploads.append((id, piece.upload))
        return event

    def _letters_due(self) -> list[Letter]:
        """Leave out what another worker has dealt with, and never blame a record for Redis."""
        if not self._letters:
            return []
        position = self._store.positions().get(self.span.log, 0)
        if position < self.span.start:
            raise Rewound
        return [letter for letter in self._letters if letter.record.offset >= position]

    def _report(self, applied: list[bool], letters: list[Letter]) -> None:
        name, stored_ms = self._store.name, now_ms()
        counts = {"applied": sum(applied), "stale": applied.count(False)}
        for outcome, count in {**counts, "dead_letter": len(letters)}.items():
            metrics.INGEST_EVENTS.labels(name, outcome).inc(count)
        freshness = metrics.INGEST_FRESHNESS.labels(name)
        for change, took_effect in zip(self._changes, applied, strict=True):
            if took_effect:
                freshness.observe(max(0, stored_ms - change.origin.timestamp_ms) / 1_000)
        if letters:
            logger.warning(
                "%d bad records of partition %d went to the dead-letter topic; "
                "the first is at offset %d (%s).",
                len(letters), self.partition, letters[0].record.offset, letters[0].error.code,
            )  # fmt: skip
