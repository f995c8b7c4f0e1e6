"""The `follow` command."""

from typing import Annotated

import typer

from joinable.cli.options.declaration import option
from joinable.cli.options.index import Creation, Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.serving import Listening
from joinable.cli.serving.logs import Logs


def follow(
    topics: Annotated[
        list[str],
        typer.Argument(metavar="TOPIC", help="Topics, or patterns.", envvar="JOINABLE_TOPICS"),
    ],
    kafka: Kafka,
    place: Place,
    creation: Creation,
    listening: Listening,
    logs: Logs,
    append: Annotated[bool, option("--append", "Ignore keys: each record is a new row.")] = False,
    columns: Annotated[
        list[str] | None,
        option("--column", "Only these columns. Repeatable.", "PATTERN", prefix="FOLLOW_"),
    ] = None,
    exclude_columns: Annotated[
        list[str] | None, option("--exclude-column", "Not these columns. Repeatable.", "PATTERN")
    ] = None,
    registry: Annotated[
        str | None, option("--schema-registry", "Where Avro's schemas are.", "URL")
    ] = None,
) -> None:
    """Keep the tables of topics of rows indexed, such as Debezium's."""
    from joinable.cli.serving.process import Process
    from joinable_ingest.streams.rows.head import Reading

    logs.start()
    access, broker = listening.probes(), kafka.broker()
    reading = Reading(append, tuple(columns or ()), tuple(exclude_columns or ()))
    with place.open(creation) as index, Process(index, broker, access) as process:
        process.add_follower(topics, reading, registry)
        process.run()
