"""The `export` command."""

from pathlib import Path
from typing import Annotated

import typer

from joinable.cli.options.index import Place
from joinable.cli.output import terminal


def export(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The file to write or replace.", readable=False)
    ],
    place: Place,
) -> None:
    """Save the index to a file. Searches and writes go on meanwhile."""
    with place.open() as index:
        done = index.export(file)
    saved = terminal.count_entries(done.domains, done.tombstones, done.decisions)
    terminal.say(f"Exported {saved} to {file}.")
