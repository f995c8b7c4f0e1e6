"""A client that writes and asks over Kafka, with the methods of an open index."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from operator import or_
from pathlib import Path
from typing import TYPE_CHECKING, Any

from joinable.api.base import BaseIndex
from joinable_index import limits
from joinable_index.errors import InvalidInput, error_for
from joinable_index.kafka.broker import EXCHANGE_BYTES, Broker
from joinable_index.kafka.messages import encoded
from joinable_index.meaning.vectors import sample_of
from joinable_index.sketches import minhash
from joinable_index.sketches.signature import Hashing, Signature
from joinable_index.values import NORMALISATION_VERSION, Values, portable
from joinable_ingest.streams.publisher import Publisher
from joinable_ingest.writes import Write
from joinable_query.meaning.similar import Similar
from joinable_query.requests.messages import fields_of
from joinable_query.requests.request import Reply, Request
from joinable_query.requests.searches import SearchRequest, TableRequest
from joinable_query.search.options import (
    Options,
    TableOptions,
    no_query_values,
)
from joinable_query.search.query_rows import Profiled
from joinable_query.search.query_table import texts_of
from joinable_query.search.results import Result
from joinable_query.search.table_results import TableResult
from joinable_query.worker.requester import Requester, RequestTooLarge

if TYPE_CHECKING:
    from joinable_ingest.sync.report import Report

Fields = dict[str, Any]

_MOST_HASHES = EXCHANGE_BYTES // 11  # Eight bytes each, and a third more in base64.
_FEWEST_HASHES = 1_024


def connect(
    hosts: str,
    *,
    prefix: str = "joinable",
    timeout: float = 30,
    partitions: int = Broker.partitions,
    replication: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> "Client":
    """Reach an index through Kafka. `timeout` is the seconds to wait for a reply or a write.

    Missing topics are made with `partitions` and `replication`. `options` go to kafka-python.
    """
    timeout = limits.checked_number(timeout, "timeout", 0.001, 86_400)
    connect_seconds = min(max(timeout, 1), Broker.connect_seconds)
    broker = Broker(hosts, prefix, partitions, replication, connect_seconds, options or {})
    return Client(broker, timeout)


class Client(BaseIndex):
    """Thread-safe. A search sees a write once an ingest worker has stored it."""

    def __init__(self, broker: Broker, timeout: float = 30) -> None:
        broker.create_topics()
        self.broker = broker
        self.timeout_seconds = timeout
        self._publisher = Publisher(broker, timeout)
        self._requester: Requester | None = None
        self._lock = threading.Lock()
        self._closed = False
        # Both are guesses, put right by the first refusal.
        self._hashing = Hashing()
        self._most_hashes = _MOST_HASHES

    def write(self, writes: Iterable[Write]) -> None:
        self._require_open()
        self._publisher.write(writes)

    def publish(
        self,
        *sources: str | os.PathLike[str] | Mapping[str, Any],
        state: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> "Report":
        """Send the new and changed tables of paths and URLs. Takes the options of the command."""
        from joinable.api.loading import load
        from joinable_ingest.sync.topic_manifest import TopicManifest, default_state_file

        with closing(TopicManifest(self.broker, Path(state or default_state_file()))) as manifest:
            return load(self, manifest, None, sources, **options)

    def similar(
        self,
        columns: Mapping[str, Values] | None = None,
        limit: int = 10,
        *,
        table: str | None = None,
    ) -> Similar:
        limit = limits.checked_integer(limit, "limit", 1, limits.HITS)
        asked = {"op": "similar", "limit": limit, "table": table}
        if columns is None:
            return Similar.from_dict(self._request(**asked))
        texts = texts_of(columns)

        def request(sent: list[Fields]) -> Fields:
            # Only the worker knows whether the index is semantic, so samples go in any case.
            named = zip(texts.items(), sent, strict=True)
            listed = [{"name": n, "sample": sample_of(v), **fields} for (n, v), fields in named]
            return asked | {"columns": listed}

        return Similar.from_dict(self._ask_with(list(texts.values()), request))

    def flush(self) -> None:
        """Wait until Kafka has confirmed every write so far. Raises if it rejected any."""
        self._publisher.flush()

    def close(self) -> None:
        """Flush, then let go of the connections."""
        with self._lock:
            if self._closed:
                return
            self._closed = True
        try:
            self._publisher.close()
        finally:
            if self._requester:
                self._requester.close()

    def _search(self, values: Values | Signature, options: Options) -> Result:
        if isinstance(values, Iterator):
            values = portable(values)  # It may have to be signed twice.
        asked = fields_of(options, SearchRequest)
        reply = self._ask_with([values], lambda sent: sent[0] | asked, options.by_meaning)
        return Result.from_dict(reply)

    def _ask(self, request: Request[Reply]) -> Reply:
        reply: Reply = request.reply.from_dict(self._request(**fields_of(request, type(request))))
        return reply

    def _request(self, **fields: Any) -> Fields:
        return _unless_error(self._exchange(fields))

    def _search_id(self, id: str, options: Options) -> Result:
        return Result.from_dict(self._request(id=id, **fields_of(options, SearchRequest)))

    def _search_table(self, columns: Profiled, options: TableOptions) -> TableResult:
        def request(sent: list[Fields]) -> Fields:
            listed = [
                {"name": name, "profile": profile.to_dict(), **fields}
                for (name, (_, profile)), fields in zip(columns.items(), sent, strict=True)
            ]
            return {"columns": listed, **fields_of(options, TableRequest)}

        contents = [values for values, _ in columns.values()]
        return TableResult.from_dict(self._ask_with(contents, request, options.by_meaning))

    def _ask_with(
        self,
        columns: Sequence[Values | Signature],
        request: Callable[[list[Fields]], Fields],
        by_meaning: bool = False,
    ) -> Fields:
        """Ask with columns, which are signed again if the index turns out to hash otherwise."""
        samples = [
            # Only the worker has the model.
            {"sample": sample_of(one)} if by_meaning and not isinstance(one, Signature) else {}
            for one in columns
        ]

        def attempt(version: int) -> Fields:
            signatures = [self._signed(one, version) for one in columns]
            while True:
                signatures = _within(signatures, self._most_hashes)
                sent = [{"signature": one.to_text()} for one in signatures]
                try:
                    return self._exchange(request(list(map(or_, sent, samples))))
                except RequestTooLarge:
                    if (hashes := sum(len(one.hashes) for one in signatures)) < 2 * _FEWEST_HASHES:
                        raise
                    self._most_hashes = hashes // 2

        reply = attempt(NORMALISATION_VERSION)
        for version in range(NORMALISATION_VERSION, 0, -1):
            wanted = reply.get("error", {}).get("hashing")
            if not wanted or any(isinstance(one, Signature) for one in columns):
                break
            self._hashing = Hashing(wanted["seed"], wanted["keep_case"])
            reply = attempt(version)
        return _unless_error(reply)

    def _signed(self, values: Values | Signature, version: int) -> Signature:
        if not isinstance(values, Signature):
            values = Signature.of(values, self._hashing, version)
        if not values.size:
            raise no_query_values()
        return values

    def _exchange(self, request: Fields) -> Fields:
        with self._lock:
            self._require_open()
            requester = self._requester = self._requester or Requester(self.broker)
        return requester.ask(encoded(request), self.timeout_seconds)

    def _require_open(self) -> None:
        if self._closed:
            raise InvalidInput("The client is closed. Connect again.")


def _within(signatures: list[Signature], most_hashes: int) -> list[Signature]:
    """Cut signatures to as many of their smallest hashes as the queries topic takes.

    The longest are cut first.
    """
    left, keep = most_hashes, most_hashes
    for place, length in enumerate(sorted(len(one.hashes) for one in signatures)):
        keep = left // (len(signatures) - place)
        if length > keep:
            break
        left -= length
    return [
        one.reduced(keep, minhash.MOST_ROWS if one.whole else len(one.rows))
        if len(one.hashes) > keep
        else one
        for one in signatures
    ]


def _unless_error(reply: dict[str, Any]) -> dict[str, Any]:
    if error := reply.get("error"):
        raise error_for(error["code"], error["message"])
    return reply
