"""The `delete` command."""

from typing import TYPE_CHECKING, Annotated

import typer

import joinable
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.target import reach
from joinable.cli.output import terminal
from joinable_index.errors import UnknownDomain

if TYPE_CHECKING:
    from joinable.api.base import BaseIndex


def delete(
    context: typer.Context,
    place: Place,
    kafka: Kafka,
    ids: Annotated[list[str], typer.Argument(metavar="ID", help="Such as towns.csv#name.")],
) -> None:
    """Remove columns from the index."""
    from joinable_ingest.writes import Write

    ids = list(dict.fromkeys(ids))
    with reach(context, place, kafka) as target:
        direct = isinstance(target, joinable.Index)
        unknown = [id for id in ids if direct and not _holds(target, id)]
        target.write(Write(id, None, "delete") for id in ids)
        target.flush()
    for id in unknown:
        terminal.note("Warning", f"{id} was not in the index. A file's column is <table>#<column>.")
    columns = terminal.count(len(ids) - len(unknown), "column")
    terminal.say(f"Deleted {columns}." if direct else f"Published the deletion of {columns}.")


def _holds(target: "BaseIndex", id: str) -> bool:
    try:
        target.search(id=id, threshold=1, limit=1)
    except UnknownDomain:
        return False
    return True
