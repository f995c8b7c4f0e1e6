"""The `unfollow` command."""

from typing import Annotated

import typer

from joinable.cli.options.index import Place
from joinable.cli.output import terminal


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
