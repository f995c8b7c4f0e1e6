"""Commands that run until they are stopped: `serve`, `ingest-worker` and `query-worker`."""

import logging
from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import joinable
from joinable.cli import options, terminal
from joinable.cli.options import option
from joinable.service import Role, Service

if TYPE_CHECKING:
    from joinable import Index

log = logging.getLogger("joinable")


class Level(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


LogLevel = Annotated[Level, option("--log-level", "How much to log.", case_sensitive=False)]
ReplyTopics = Annotated[
    list[str] | None,
    option("--reply-topic", "A further topic that requests may ask replies on.", "TOPIC"),
]


def serve(
    kafka: options.Kafka,
    prefix: options.Prefix = options.DEFAULT_PREFIX,
    reply_topics: ReplyTopics = None,
    location: options.Location = options.DEFAULT_INDEX,
    name: options.Name = options.DEFAULT_NAME,
    profile: options.Profile = None,
    partitions: options.Partitions = None,
    shards: options.Shards = None,
    keep: options.Keep = None,
    keep_case: options.KeepCase = None,
    log_level: LogLevel = Level.info,
) -> None:
    """Run an ingest worker and a query worker in one process."""
    terminal.start_logging(log_level)
    with _open(location, name, profile, partitions, shards, keep, keep_case) as index:
        _run(ingest_role(index, kafka, prefix) | query_role(index, kafka, prefix, reply_topics))


def ingest_worker(
    kafka: options.Kafka,
    prefix: options.Prefix = options.DEFAULT_PREFIX,
    location: options.Location = options.DEFAULT_INDEX,
    name: options.Name = options.DEFAULT_NAME,
    profile: options.Profile = None,
    partitions: options.Partitions = None,
    shards: options.Shards = None,
    keep: options.Keep = None,
    keep_case: options.KeepCase = None,
    log_level: LogLevel = Level.info,
) -> None:
    """Index what arrives on the domains topic."""
    terminal.start_logging(log_level)
    with _open(location, name, profile, partitions, shards, keep, keep_case) as index:
        _run(ingest_role(index, kafka, prefix))


def query_worker(
    kafka: options.Kafka,
    prefix: options.Prefix = options.DEFAULT_PREFIX,
    reply_topics: ReplyTopics = None,
    location: options.Location = options.DEFAULT_INDEX,
    name: options.Name = options.DEFAULT_NAME,
    profile: options.Profile = None,
    partitions: options.Partitions = None,
    shards: options.Shards = None,
    keep: options.Keep = None,
    keep_case: options.KeepCase = None,
    log_level: LogLevel = Level.info,
) -> None:
    """Answer the requests on the queries topic."""
    terminal.start_logging(log_level)
    with _open(location, name, profile, partitions, shards, keep, keep_case) as index:
        _run(query_role(index, kafka, prefix, reply_topics))


def ingest_role(index: "Index", hosts: str, prefix: str) -> dict[str, Role]:
    from joinable_index.broker import Broker
    from joinable_ingest.consumer import IngestWorker

    return {"ingest worker": IngestWorker(index.store, Broker(hosts, prefix))}


def query_role(
    index: "Index", hosts: str, prefix: str, reply_topics: Sequence[str] | None = None
) -> dict[str, Role]:
    from joinable_index.broker import Broker
    from joinable_query.worker import QueryWorker

    topics = tuple(reply_topics or ())
    return {"query worker": QueryWorker(index.store, Broker(hosts, prefix), reply_topics=topics)}


def _open(
    location: str,
    name: str,
    profile: str | None,
    partitions: int | None,
    shards: int | None,
    keep: int | None,
    keep_case: bool | None,
) -> "Index":
    """Whichever worker starts first creates the index, so each takes the creation options."""
    return joinable.open(
        location,
        name=name,
        profile=profile,
        partitions=partitions,
        shards=shards,
        keep=keep,
        keep_case=keep_case,
    )


def _run(roles: dict[str, Role]) -> None:
    with Service(roles) as service:
        if service.wait_ready():
            log.info("Ready: %s.", " and ".join(roles))
        service.wait()
    log.info("Stopped.")
