"""Where a command that works both ways goes: straight to the index, or through Kafka."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable_index.errors import InvalidInput

if TYPE_CHECKING:
    from joinable.api.base import BaseIndex


@contextmanager
def warming(place: Place, kafka: Kafka) -> Iterator[None]:
    """Let a folder's server load its data while this process imports and reads what it needs."""
    from joinable.local.embedded import EmbeddedServer

    if kafka.hosts or "://" in place.location or not EmbeddedServer.holds_index(place.location):
        yield
        return
    with ThreadPoolExecutor(1) as thread:
        server = thread.submit(EmbeddedServer, place.location)
        try:
            yield
        finally:
            if not server.exception():  # Opening the index meets the same error, and reports it.
                server.result().close()


def reach(context: typer.Context, place: Place, kafka: Kafka) -> "BaseIndex":
    """Kafka, unless the index is meant. A flag outranks a variable that is always set."""

    def typed(parameter: str) -> bool:
        source = context.get_parameter_source(parameter)
        return source is not None and source.name == "COMMANDLINE"

    if not typed("location") and not typed("name"):
        return kafka.connect() if kafka.hosts else place.open()
    if typed("hosts"):
        raise InvalidInput(
            "With --kafka the workers choose the index. Leave out --index and --name, or --kafka."
        )
    return place.open()
