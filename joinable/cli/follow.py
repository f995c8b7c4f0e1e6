"""`follow` and `unfollow`: keeping the tables of row topics indexed."""

from typing import Annotated

import typer

from joinable.cli import terminal
from joinable.cli.groups import Creation, Kafka, Place
from joinable.cli.logs import Logs
from joinable.cli.options import option
from joinable.cli.workers import Listening, run_process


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
    from joinable.process import Process
    from joinable_ingest.streams.rows.head import Reading

    logs.start()
    access, broker = listening.probes(), kafka.broker()
    reading = Reading(append, tuple(columns or ()), tuple(exclude_columns or ()))
    with place.open(creation) as index, Process(index, broker, access) as process:
        process.add_follower(topics, reading, registry)
        run_process(process)


def unfollow(
    topics: Annotated[list[str], typer.Argument(metavar="TOPIC", help="Followed topics.")],
    place: Place,
) -> None:
    """Remove followed tables from the index, and free their rows' state."""
    from joinable_ingest.streams.rows import table

    with place.open() as index:
        for topic in topics:
            table.unfollow(index.store, topic)
            terminal.say(f"Unfollowed {topic}. Naming it to `joinable follow` reads it again.")
