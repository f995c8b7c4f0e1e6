"""A Kafka cluster as joinable uses it: topic names, client settings and topic creation."""

import logging
import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import (
    KafkaError,
    LeaderNotAvailableError,
    MessageSizeTooLargeError,
    RecordListTooLargeError,
)

from joinable_index import limits
from joinable_index.errors import InvalidInput, Unavailable
from joinable_index.kafka import logins, sockets, topics

# The largest request or reply. A request this large holds three million value hashes.
EXCHANGE_BYTES = 32 * 2**20
POLL_MS = 250
CLOSE_SECONDS = 3
TOO_LARGE = (MessageSizeTooLargeError, RecordListTooLargeError)

Headers = list[tuple[str, bytes]]

_ENVELOPE_BYTES = 2**20  # Room for a record's key and headers.
_SPREAD_SECONDS = 10  # For news of a topic to reach every broker.
_CLIENTS = (KafkaAdminClient, KafkaConsumer, KafkaProducer)
_CHOICES = {
    "security_protocol": ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
    "sasl_mechanism": ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "GSSAPI"),
}
_is_topic_name = re.compile(r"[A-Za-z0-9._-]{1,200}").fullmatch
_is_address = re.compile(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?", re.ASCII).fullmatch


class Record(Protocol):
    """What joinable reads of a consumed record."""

    topic: str
    partition: int
    offset: int
    leader_epoch: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


class _Consumer(KafkaConsumer):  # type: ignore[misc]
    def end_offsets(self, partitions: Any, timeout_ms: float | None = None) -> Any:
        """kafka-python raises KeyError where it knows the leaders of only some partitions."""
        try:
            return super().end_offsets(partitions, timeout_ms)
        except KeyError as error:
            raise LeaderNotAvailableError(str(error)) from None


@dataclass(frozen=True)
class Broker:
    """`partitions` and `replication` apply to topics made here; None is the cluster's default.

    `options` are kafka-python settings. Each goes to every kind of client that knows it.
    """

    hosts: str
    prefix: str = "joinable"
    partitions: int = 6
    replication: int | None = None
    connect_seconds: float = 5.0
    options: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.hosts, str) or not all(map(_names_a_host, self.hosts.split(","))):
            raise InvalidInput("Kafka's hosts must be host:port, or several joined by commas.")
        checked_topic(self.prefix, "topic prefix")
        limits.checked_integer(self.partitions, "partitions", 1, 10_000)
        limits.checked_number(self.connect_seconds, "connect_seconds", 0.001, 3_600)
        if self.replication is not None:
            limits.checked_integer(self.replication, "replication", 1, 100)
        for name, known in _CHOICES.items():
            if self.options.get(name, known[0]) not in known:
                raise InvalidInput(f"Kafka's {name} must be one of {', '.join(known)}.")
        for name in self.options:
            if not any(name in kind.DEFAULT_CONFIG for kind in _CLIENTS):
                raise InvalidInput(f"kafka-python has no setting {name!r:.60}. Check its spelling.")

    @property
    def domains_topic(self) -> str:
        return f"{self.prefix}.domains"

    @property
    def dead_letters_topic(self) -> str:
        return f"{self.prefix}.domains.dlq"

    @property
    def queries_topic(self) -> str:
        return f"{self.prefix}.queries"

    @property
    def replies_topic(self) -> str:
        return f"{self.prefix}.replies"

    @property
    def relationships_topic(self) -> str:
        return f"{self.prefix}.relationships"

    @property
    def own_topics(self) -> list[str]:
        """The topics that every client and worker needs."""
        return list(self._topic_configs(()))

    def group(self, role: str, index_name: str) -> str:
        return f"{self.prefix}.{role}.{index_name}"

    def admin(self) -> Any:
        return self._client(KafkaAdminClient, request_timeout_ms=5_000)

    def producer(self, *, ordered: bool = True, timeout_seconds: float = 10) -> Any:
        """An ordered producer is for logs, and waits for all replicas. The other is for speed."""
        timeout_ms = max(1_000, round(1_000 * timeout_seconds))
        return self._client(
            KafkaProducer,
            # One rejected record would stop an idempotent producer for good.
            enable_idempotence=False,
            max_in_flight_requests_per_connection=1 if ordered else 5,
            acks="all" if ordered else 1,
            batch_size=256 * 2**10 if ordered else 16 * 2**10,
            max_request_size=EXCHANGE_BYTES + _ENVELOPE_BYTES,
            request_timeout_ms=timeout_ms // 2,
            delivery_timeout_ms=timeout_ms,
            max_block_ms=min(timeout_ms, 5_000),
        )

    def consumer(self, group: str | None = None, **settings: Any) -> Any:
        defaults = {
            "group_id": group,
            "enable_auto_commit": False,
            "auto_offset_reset": "earliest",
            "isolation_level": "read_committed",
            "session_timeout_ms": 6_000,
            "heartbeat_interval_ms": 1_000,
            "request_timeout_ms": 15_000,
            "fetch_max_wait_ms": 200,
        }
        return self._client(_Consumer, **{**defaults, **settings})

    def create_topics(self, reply_topics: Iterable[str] = ()) -> None:
        """Make the topics that are missing. Those that exist are left as they are."""
        with self.admin() as admin:
            self.topic_ids(admin, reply_topics)

    def create_relationships_topic(self) -> str:
        """Create the topic of links' events, which only a monitor needs.

        It keeps each link's last event for ever, and all for a week.
        """
        wishes = {"cleanup.policy": ["compact"], "min.compaction.lag.ms": [str(7 * 86_400_000)]}
        with self.admin() as admin:
            self._ids_of(admin, {self.relationships_topic: wishes})
        return self.relationships_topic

    def topic_ids(self, admin: Any, reply_topics: Iterable[str] = ()) -> dict[str, str]:
        """The id of each topic, made first if missing. A topic made anew has a new id."""
        return self._ids_of(admin, self._topic_configs(reply_topics))

    def _ids_of(self, admin: Any, configs: Mapping[str, topics.Wishes]) -> dict[str, str]:
        with self.reaching("find or create its topics"):
            ids = _existing(admin, configs)
            if missing := [topic for topic in configs if topic not in ids]:
                for topic in missing:
                    self._create(admin, topic, configs[topic])
                admin.wait_for_topics(missing)
                ids |= _once_known(admin, missing)
        if len(ids) < len(configs):
            raise Unavailable(
                f"Kafka has made the topic {min(set(configs) - set(ids))}, but does not list it. "
                "It may have been deleted again, or a broker may be far behind. Try again."
            )
        return ids

    def existing(self, admin: Any, names: Sequence[str]) -> dict[str, str]:
        """The id of each of these topics that exists."""
        with self.reaching("find its topics"):
            return _existing(admin, names) if names else {}

    @contextmanager
    def reaching(self, purpose: str) -> Iterator[None]:
        """Turn kafka-python's errors into one that says where and what for."""
        try:
            yield
        except (KafkaError, OSError) as error:
            raise Unavailable(
                f"Cannot use Kafka at {self.hosts} to {purpose} ({type(error).__name__}). "
                f"{fix_for(error)}"
            ) from error

    def _topic_configs(self, reply_topics: Iterable[str]) -> dict[str, topics.Wishes]:
        # Compaction would drop `add` events and all but the last piece of a split domain.
        kept = {"cleanup.policy": ["delete"]}
        log = {**kept, "retention.ms": ["-1"], "retention.bytes": ["-1"]}
        sizes = EXCHANGE_BYTES + _ENVELOPE_BYTES, 20 * 2**20, 8 * 2**20, 2 * 2**20
        large = {"max.message.bytes": list(map(str, sizes))}
        hours = [str(count * 3_600_000) for count in (1, 4, 24)]
        brief = {**kept, "retention.ms": hours, "segment.ms": hours, **large}
        return {
            **dict.fromkeys([self.queries_topic, self.replies_topic, *reply_topics], brief),
            self.domains_topic: log,
            self.dead_letters_topic: {**log, **large},
        }

    def _create(self, admin: Any, topic: str, wishes: topics.Wishes) -> None:
        partitions = (
            1 if topic in (self.dead_letters_topic, self.relationships_topic) else self.partitions
        )
        shape = {"num_partitions": partitions, "replication_factor": self.replication or -1}
        topics.create(admin, topic, shape, wishes)

    def _client(self, kind: Any, **settings: Any) -> Any:
        _keep_secrets_out_of_logs()
        logins.keep_refusals()
        sockets.read_in_bulk()
        wanted = {
            "bootstrap_servers": [host.strip() for host in self.hosts.split(",")],
            "client_id": "joinable",
            "bootstrap_timeout_ms": round(1_000 * self.connect_seconds),
            "reconnect_backoff_max_ms": 500,
            "retry_backoff_ms": 50,
            "metadata_max_age_ms": 30_000,
            "allow_auto_create_topics": False,
            "metrics_enabled": False,
            **settings,
            **self.options,
        }
        known, client = wanted.keys() & kind.DEFAULT_CONFIG.keys(), kind.__new__(kind)
        with self.reaching("connect"):
            try:
                client.__init__(**{name: wanted[name] for name in known})
            except BaseException as error:
                # A client that fails to connect would leave its thread and sockets behind.
                if network := getattr(client, "_client", None):
                    network.close()
                if isinstance(error, KafkaError) and (refusal := logins.refusal_of(client)):
                    raise refusal from None
                raise
        return client


def checked_topic(name: object, what: str) -> str:
    if not isinstance(name, str) or not _is_topic_name(name):
        raise InvalidInput(
            f"A {what} must be 1 to 200 letters, digits, dots, dashes or underscores; "
            f"got {name!r:.60}."
        )
    return name


def fix_for(error: Exception) -> str:
    name = type(error).__name__
    if "Authorization" in name:
        what = "its consumer group" if name.startswith("Group") else "the topic"
        return f"This user lacks a right on {what}; `joinable doctor` lists what it has."
    if "Authentication" in name or "Sasl" in name:
        return (
            "It refused the user or the password. Check --kafka-user, --kafka-password and "
            "--kafka-mechanism."
        )
    if "NotEnoughReplicas" in name:
        return "Fewer brokers are in sync than min.insync.replicas. Bring one back."
    return "Check that it runs, and the address, protocol, certificates, password and permissions."


def close_consumer(consumer: Any, *, commit: bool = False) -> None:
    """`close` alone raises, and keeps its thread, if it cannot leave its group."""
    try:
        consumer.close(autocommit=commit, timeout_ms=1_000 * CLOSE_SECONDS)
    except KafkaError:
        consumer._client.close()


def set_linger(producer: Any, milliseconds: int) -> None:
    """How long records wait for others to go with them. kafka-python has no call for this."""
    producer._accumulator.config["linger_ms"] = milliseconds


def close_producer(producer: Any, seconds: float = CLOSE_SECONDS) -> None:
    """Close within a bounded time. `close` alone raises, and stays open, if Kafka is away."""
    try:
        producer.close(timeout=seconds)
    except KafkaError:
        producer._sender.force_close()
        producer._closed = True


def _names_a_host(address: str) -> bool:
    match = _is_address(address.strip())
    return match is not None and int(match[1] or 1) in range(1, 65_536)


def _existing(admin: Any, names: Iterable[str]) -> dict[str, str]:
    return {name: str(one["topic_id"]) for name, one in topics.described(admin, names).items()}


def _once_known(admin: Any, names: Sequence[str]) -> dict[str, str]:
    """The ids of topics just made. Any broker may answer, and each learns of them in its time."""
    ids, deadline = _existing(admin, names), time.monotonic() + _SPREAD_SECONDS
    while len(ids) < len(names) and time.monotonic() < deadline:
        time.sleep(0.05)
        ids |= _existing(admin, names)
    return ids


def _keep_secrets_out_of_logs() -> None:
    """kafka-python's debug lines hold passwords and values, so it must not inherit that level."""
    logger = logging.getLogger("kafka")
    if logger.level == logging.NOTSET and logger.isEnabledFor(logging.DEBUG):
        logger.setLevel(logging.INFO)
