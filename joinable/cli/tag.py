"""The `tag` command."""

from typing import Annotated

import typer

from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.target import reach
from joinable.cli.output import terminal


def tag(
    context: typer.Context,
    table: Annotated[str, typer.Argument(metavar="TABLE", help="An indexed table.")],
    place: Place,
    kafka: Kafka,
    tags: Annotated[list[str] | None, typer.Argument(metavar="TAG", help="None clears.")] = None,
) -> None:
    """Replace a table's tags."""
    with reach(context, place, kafka) as index:
        index.tag(table, tags or ())
    terminal.say(f"{table} has {'the tags ' + ', '.join(tags) if tags else 'no tags'}.")
