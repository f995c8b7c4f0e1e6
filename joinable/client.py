"""The same verbs as an open index, spoken over Kafka."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from joinable.verbs import Verbs
from joinable_index import limits, minhash
from joinable_index.broker import EXCHANGE_BYTES, Broker
from joinable_index.errors import InvalidInput, error_for
from joinable_index.meaning.vectors import sample_of
from joinable_index.messages import encoded
from joinable_index.signature import Hashing, Signature
from joinable_index.values import Values, normalised
from joinable_ingest.publisher import Publisher
from joinable_ingest.writes import Write
from joinable_query.options import Options, no_query_values
from joinable_query.pairs import PairPage
from joinable_query.requester import Requester, RequestTooLarge
from joinable_query.requests import fields_of
from joinable_query.results import Result
from joinable_query.tuner import Tuning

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


class Client(Verbs):
    """Thread-safe. A search sees a write once an ingest worker has stored it."""

    def __init__(self, broker: Broker, timeout: float = 30) -> None:
        broker.create_topics()
        self.broker = broker
        self._timeout_seconds = timeout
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

    def tune(
        self, recall: float = 0.9, k: int = 10, measure: str = "jaccard", sample: int = 200
    ) -> Tuning:
        asked = {"op": "tune", "recall": recall, "k": k, "measure": measure, "sample": sample}
        reply = _unless_error(self._ask(asked, Options()))
        return Tuning(**{name: reply[name] for name in Tuning.__slots__})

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
            values = normalised(values, keep_case=True)  # It may have to be signed twice.
        more = {}
        if options.by_meaning and not isinstance(values, Signature):
            more["sample"] = sample_of(values)  # Only the worker has the model.
        reply = self._ask_by_signature(self._signed(values), more, options)
        if (wanted := reply.get("error", {}).get("hashing")) and not isinstance(values, Signature):
            self._hashing = Hashing(wanted["seed"], wanted["keep_case"])
            reply = self._ask_by_signature(self._signed(values), more, options)
        return Result.from_dict(_unless_error(reply))

    def _search_id(self, id: str, options: Options) -> Result:
        return Result.from_dict(_unless_error(self._ask({"id": id}, options)))

    def _pair_page(self, options: Options, least_size: int, cursor: str | None) -> PairPage:
        asked = {"op": "pairs", "least_size": least_size, "cursor": cursor}
        return PairPage.from_dict(_unless_error(self._ask(asked, options)))

    def _signed(self, values: Values | Signature) -> Signature:
        return values if isinstance(values, Signature) else Signature.of(values, self._hashing)

    def _ask_by_signature(
        self, signature: Signature, more: dict[str, Any], options: Options
    ) -> dict[str, Any]:
        """Send as many of the smallest hashes as the queries topic takes."""
        if not signature.size:
            raise no_query_values()
        while True:
            if len(signature.hashes) > self._most_hashes:
                rows = minhash.MOST_ROWS if signature.whole else len(signature.rows)
                signature = signature.reduced(self._most_hashes, rows)
            try:
                return self._ask({"signature": signature.to_text(), **more}, options)
            except RequestTooLarge:
                if len(signature.hashes) < 2 * _FEWEST_HASHES:
                    raise
                self._most_hashes = len(signature.hashes) // 2

    def _ask(self, query: dict[str, Any], options: Options) -> dict[str, Any]:
        with self._lock:
            self._require_open()
            requester = self._requester = self._requester or Requester(self.broker)
        return requester.ask(encoded({**query, **fields_of(options)}), self._timeout_seconds)

    def _require_open(self) -> None:
        if self._closed:
            raise InvalidInput("The client is closed. Connect again.")


def _unless_error(reply: dict[str, Any]) -> dict[str, Any]:
    if error := reply.get("error"):
        raise error_for(error["code"], error["message"])
    return reply
