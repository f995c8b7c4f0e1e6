"""The `verify` command."""

from pathlib import Path
from typing import Annotated

import typer

from joinable.cli.options.declaration import Json, StatementTimeout, option
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.target import reach
from joinable.cli.output import terminal
from joinable.cli.output.statements import show_statements
from joinable_index.errors import IndexMissing, InvalidInput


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
    sources: Annotated[
        list[str] | None,
        option("--source", "A database that counts its links, or a folder. Repeatable.", "PLACE"),
    ] = None,
    statement_timeout: StatementTimeout = None,
    dry_run: Annotated[
        bool,
        option("--dry-run", "Print the statements for --source, and send none.", prefix="READ_"),
    ] = False,
    json: Json = False,
) -> None:
    """Check that the joins still hold. Status 1: one is broken. Status 3: one is unchecked."""
    from joinable.api.verifying import verified_at
    from joinable.cli.output.health import show_verification
    from joinable_query.output import joins_file

    if sources:
        if file:
            joins = joins_file.read(file)
        else:
            with reach(context, place, kafka) as target:
                joins = target.joins()
        planned: list[str] | None = [] if dry_run else None
        found = verified_at(joins, sources, file, statement_timeout, planned)
        if planned is not None:
            show_statements(planned)
            return
    elif dry_run or statement_timeout:
        raise InvalidInput("--dry-run and --statement-timeout are for a --source. Give its URL.")
    else:
        try:
            with reach(context, place, kafka) as target:
                found = target.verification(file)
        except IndexMissing:
            if not file or not place.is_default:
                raise
            found = verified_at(joins_file.read(file), (), file)
    for warning in found.warnings:
        terminal.note("Warning", warning)
    if json:
        terminal.show_json(found.to_dict())
    else:
        show_verification(found)
    if found.broken:
        raise typer.Exit(1)
    if found.unchecked:
        raise typer.Exit(3)
