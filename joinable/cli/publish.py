"""The `publish` command."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from joinable.cli.loading.run import load
from joinable.cli.options.declaration import Sources, option
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.loading import Loading
from joinable.cli.options.reading import Reading

if TYPE_CHECKING:
    from joinable.api.base import BaseIndex
    from joinable_ingest.sync.manifest import Manifest


def publish(
    paths: Sources,
    kafka: Kafka,
    reading: Reading,
    loading: Loading,
    state: Annotated[
        Path | None, option("--state", "Where to remember what was published.", "FILE")
    ] = None,
) -> None:
    """Send new and changed tables to the domains topic, for the ingest workers."""
    load(paths, reading, loading, partial(topic_at, kafka, state), "Published")


@contextmanager
def topic_at(kafka: Kafka, state: Path | None) -> Iterator[tuple["BaseIndex", "Manifest"]]:
    from joinable_ingest.sync.topic_manifest import TopicManifest, default_state_file

    with (
        kafka.connect() as client,
        closing(TopicManifest(client.broker, state or default_state_file())) as manifest,
    ):
        yield client, manifest
