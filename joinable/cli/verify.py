"""The `verify` command."""

from pathlib import Path
from typing import Annotated

import typer

from joinable.cli.options.declaration import Json
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.target import reach
from joinable.cli.output import terminal


def verify(
    context: typer.Context,
    place: Place,
    kafka: Kafka,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="JOINS.yml", help="Otherwise the links that the index watches.", readable=False
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Check that the joins still hold. The status is 1 if one is broken."""
    from joinable.cli.output.health import show_verification

    with reach(context, place, kafka) as target:
        found = target.verification(file)
    for warning in found.warnings:
        terminal.note("Warning", warning)
    if json:
        terminal.show_json(found.to_dict())
    else:
        show_verification(found)
    if found.broken:
        raise typer.Exit(1)
