"""The `stats` command."""

from joinable.cli.options.declaration import Json
from joinable.cli.options.index import Place
from joinable.cli.output import terminal
from joinable.cli.output.partitions import show_partitions
from joinable.cli.output.terminal import count


def stats(place: Place, json: Json = False) -> None:
    """Show what the index holds, partition by partition."""
    with place.open() as index:
        found = index.stats()
    if json:
        terminal.show_json(found.to_dict())
    else:
        terminal.say(
            f"Index {found.name}: {count(found.domains, 'column')}, profile {found.profile}, "
            f"{count(found.shards, 'shard')}, drift {found.drift:.2f}"
            + (f", {found.moving:,} still to move" if found.moving else "")
        )
        show_partitions(found.partitions)
    for warning in found.warnings:
        terminal.note("Warning", warning)
