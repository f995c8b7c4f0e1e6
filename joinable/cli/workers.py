"""Commands that run until they are stopped: `serve`, the two workers and `monitor`."""

import logging
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from joinable import Index
from joinable.cli import terminal
from joinable.cli.groups import Creation, Kafka, Place
from joinable.cli.options import option
from joinable.service import Role, Service
from joinable_index.schedule import DEFAULT_TRIGGER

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


@dataclass(frozen=True)
class Watch:
    trigger: Annotated[
        float, option("--drift-trigger", "The drift above which to repartition.", "RATIO")
    ] = DEFAULT_TRIGGER
    duty: Annotated[
        float, option("--move-share", "The share of Redis's time that moves may take.", "0..1")
    ] = 0.25


def serve(
    kafka: Kafka,
    place: Place,
    creation: Creation,
    watch: Watch,
    reply_topics: ReplyTopics = None,
    log_level: LogLevel = Level.info,
) -> None:
    """Run the monitor, an ingest worker and a query worker in one process."""
    terminal.start_logging(log_level)
    with place.open(creation) as index:
        _run(all_roles(index, kafka, watch, reply_topics))


def ingest_worker(
    kafka: Kafka, place: Place, creation: Creation, log_level: LogLevel = Level.info
) -> None:
    """Index what arrives on the domains topic."""
    terminal.start_logging(log_level)
    kafka.broker()
    with place.open(creation) as index:
        _run(_ingest_role(index, kafka))


def query_worker(
    kafka: Kafka,
    place: Place,
    creation: Creation,
    reply_topics: ReplyTopics = None,
    log_level: LogLevel = Level.info,
) -> None:
    """Answer the requests on the queries topic."""
    terminal.start_logging(log_level)
    kafka.broker()
    with place.open(creation) as index:
        _run(_query_role(index, kafka, reply_topics))


def monitor(
    place: Place, creation: Creation, watch: Watch, log_level: LogLevel = Level.info
) -> None:
    """Repartition as sizes drift, remove expired columns, and clean up after dead writers."""
    terminal.start_logging(log_level)
    with place.open(creation) as index:
        _run(_monitor_role(index, watch))


def all_roles(
    index: Index, kafka: Kafka, watch: Watch, reply_topics: list[str] | None = None
) -> dict[str, Role]:
    workers = _ingest_role(index, kafka) | _query_role(index, kafka, reply_topics)
    return workers | _monitor_role(index, watch)


def _ingest_role(index: Index, kafka: Kafka) -> dict[str, Role]:
    from joinable_ingest.consumer import IngestWorker

    return {"ingest worker": IngestWorker(index.store, kafka.broker())}


def _query_role(index: Index, kafka: Kafka, reply_topics: list[str] | None) -> dict[str, Role]:
    from joinable_query.worker import QueryWorker

    topics = tuple(reply_topics or ())
    return {"query worker": QueryWorker(index.store, kafka.broker(), reply_topics=topics)}


def _monitor_role(index: Index, watch: Watch) -> dict[str, Role]:
    from joinable_index.monitor import Monitor

    return {"monitor": Monitor(index.store, trigger=watch.trigger, duty=watch.duty)}


def _run(roles: dict[str, Role]) -> None:
    with Service(roles) as service:
        if service.wait_ready():
            log.info("Ready: %s.", ", ".join(roles))
        service.wait()
    log.info("Stopped.")
