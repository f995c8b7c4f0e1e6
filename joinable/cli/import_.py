"""The `import` command."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import joinable
from joinable.cli.options.index import Creation, Place
from joinable.cli.output import terminal


def import_(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A file that export wrote.", readable=False)
    ],
    place: Place,
    creation: Creation,
) -> None:
    """Load an export. A new index takes the file's settings, except those that you give."""
    with _destination(file, place, creation) as index:
        done = index.import_(file)
    terminal.say(
        f"Imported {terminal.count_entries(done.domains, done.tombstones, done.decisions)}."
    )
    if done.skipped:
        terminal.say(f"Passed over {done.skipped:,} that the index had already, as new or newer.")


def _destination(file: Path, place: Place, creation: Creation) -> "joinable.Index":
    """A file that is refused leaves no new index behind."""
    from joinable_index.operations.backup import settings_for

    settings = asdict(creation)
    where: dict[str, Any] = {"name": place.name, "cache_bytes": place.cache * 2**20}
    try:
        return joinable.open(place.location, create=False, **where, **settings)
    except joinable.IndexMissing:
        return joinable.open(place.location, **where, **settings_for(file, **settings))
