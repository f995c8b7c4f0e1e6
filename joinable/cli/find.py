"""The `find` command."""

from typing import Annotated

import typer

from joinable.cli.options.declaration import Json, option
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.target import reach
from joinable.cli.output import terminal


def find(
    context: typer.Context,
    words: Annotated[list[str], typer.Argument(metavar="WORDS", help="A question, or some words.")],
    place: Place,
    kafka: Kafka,
    limit: Annotated[int, option("--limit", "The most tables to show.", "N")] = 10,
    json: Json = False,
) -> None:
    """Find the tables that a question is about, and the links among them."""
    from joinable.cli.output.found import show_found

    with reach(context, place, kafka) as target:
        found = target.find(" ".join(words), limit)
    if json:
        terminal.show_json(found.to_dict())
    else:
        show_found(found)
