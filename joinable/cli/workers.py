"""Commands that run until they are stopped: `serve`, the two workers and `monitor`."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from joinable.cli.groups import Creation, Kafka, Place
from joinable.cli.logs import Logs
from joinable.cli.options import option
from joinable.web.access import Access
from joinable_index.schedule import DEFAULT_TRIGGER

if TYPE_CHECKING:
    from joinable.process import Process

log = logging.getLogger("joinable")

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
        float, option("--move-share", "The share of its time that a monitor merges.", "0..1")
    ] = 0.25


@dataclass(frozen=True, repr=False)
class Listening:
    host: Annotated[str, option("--host", "The address to listen on.", "ADDRESS")] = Access.host
    port: Annotated[int | None, option("--port", "The HTTP port; 0 is a free one.", "N")] = None
    write_keys: Annotated[
        list[str] | None, option("--api-key", "A key that may read and write. Repeatable.", "KEY")
    ] = None
    read_keys: Annotated[
        list[str] | None, option("--read-key", "A key that may only read. Repeatable.", "KEY")
    ] = None
    no_auth: Annotated[bool, option("--no-auth", "Listen beyond loopback without a key.")] = False
    names: Annotated[
        list[str] | None, option("--allow-host", "A further name to answer to. Repeatable.", "NAME")
    ] = None
    megabytes: Annotated[int, option("--max-body", "The largest request body.", "MIB")] = (
        Access.body_bytes >> 20
    )
    requests: Annotated[int, option("--max-requests", "The most requests at once.", "N")] = (
        Access.requests
    )

    def access(self) -> Access:
        return Access(
            self.host,
            Access.port if self.port is None else self.port,
            tuple(self.write_keys or ()),
            tuple(self.read_keys or ()),
            self.no_auth,
            tuple(self.names or ()),
            self.megabytes << 20,
            self.requests,
        )

    def probes(self) -> Access | None:
        """A worker listens only where it is given a port."""
        return None if self.port is None else self.access()


def serve(
    place: Place,
    creation: Creation,
    listening: Listening,
    kafka: Kafka,
    watch: Watch,
    logs: Logs,
    api_only: Annotated[bool, option("--api-only", "Run no worker and no monitor.")] = False,
    reply_topics: ReplyTopics = None,
) -> None:
    """Serve the HTTP API, the page and metrics, with the monitor; with --kafka, both workers."""
    from joinable.process import Process

    logs.start()
    access, broker = listening.access(), kafka.broker() if kafka.hosts else None
    with place.open(creation) as index, Process(index, broker) as process:
        if not api_only:
            process.add_monitor(watch.trigger, watch.duty)
        if broker and not api_only:
            process.add_ingest_worker()
            process.add_query_worker(reply_topics or ())
        process.add_api(access, watch.trigger, kafka.timeout)
        run_process(process)


def ingest_worker(
    kafka: Kafka, place: Place, creation: Creation, listening: Listening, logs: Logs
) -> None:
    """Index what arrives on the domains topic."""
    from joinable.process import Process

    logs.start()
    access, broker = listening.probes(), kafka.broker()
    with place.open(creation) as index, Process(index, broker, access) as process:
        process.add_ingest_worker()
        run_process(process)


def query_worker(
    kafka: Kafka,
    place: Place,
    creation: Creation,
    listening: Listening,
    logs: Logs,
    reply_topics: ReplyTopics = None,
) -> None:
    """Answer the requests on the queries topic."""
    from joinable.process import Process

    logs.start()
    access, broker = listening.probes(), kafka.broker()
    with place.open(creation) as index, Process(index, broker, access) as process:
        process.add_query_worker(reply_topics or ())
        run_process(process)


def monitor(
    place: Place, creation: Creation, watch: Watch, kafka: Kafka, listening: Listening, logs: Logs
) -> None:
    """Repartition as sizes drift, remove expired columns, and report recall and lag."""
    from joinable.process import Process

    logs.start()
    access, broker = listening.probes(), kafka.broker() if kafka.hosts else None
    with place.open(creation) as index, Process(index, broker, access) as process:
        process.add_monitor(watch.trigger, watch.duty)
        run_process(process)


def run_process(process: "Process") -> None:
    from joinable.service import Service

    if process.url:
        log.info("Listening at %s", process.url)
    with Service(process.roles) as service:
        if service.wait_ready():
            log.info("Ready: %s.", ", ".join(process.roles))
        service.wait()
    log.info("Stopped.")
