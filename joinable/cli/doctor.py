"""The `doctor` command."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from joinable.cli.options.declaration import Json, option
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.output import terminal
from joinable.doctor.findings import Finding, error, ok, warning
from joinable_index.errors import InvalidInput, JoinableError


def doctor(
    place: Place,
    kafka: Kafka,
    export: Annotated[
        Path | None, option("--export", "Check that the log reaches back to this export.", "FILE")
    ] = None,
    json: Json = False,
) -> None:
    """Check Redis and Kafka, and print each finding with its fix. It changes nothing."""
    if export and not kafka.hosts:
        raise InvalidInput("An export is checked against its log. Give --kafka too.")
    findings = list(_findings(place, kafka, export))
    if json:
        terminal.show_json({"findings": [finding._asdict() for finding in findings]})
    for level, message in [] if json else findings:
        terminal.say_wrapped(f"{level + ':':9}{message}", 100, 0, 9)
    raise typer.Exit(1 if any(finding.level == "error" for finding in findings) else 0)


def _findings(place: Place, kafka: Kafka, export: Path | None) -> Iterator[Finding]:
    from joinable.doctor.kafka import check_kafka
    from joinable.doctor.redis import check_redis
    from joinable.local.embedded import EmbeddedServer
    from joinable_index.store import Server

    with ExitStack() as stack:
        url, store = place.location, None
        try:
            if "://" not in url and EmbeddedServer.holds_index(url):
                url = stack.enter_context(closing(EmbeddedServer(url))).url
            if "://" in url:
                server = stack.enter_context(closing(Server(url, is_patient=False)))
                store = yield from check_redis(server, place.name)
            else:
                yield warning(f"There is no index in {url}. Give --index, or index some tables.")
        except JoinableError as fault:
            yield error(fault)
        try:
            if kafka.hosts:
                yield from check_kafka(kafka.broker(), store, place.name, export)
            else:
                yield ok("Kafka was not checked, as --kafka is not given.")
        except JoinableError as fault:
            yield error(fault)
