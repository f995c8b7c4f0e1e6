"""The `confirm` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from joinable.cli.options.declaration import option
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.link import Child, Parent, decide
from joinable.cli.options.target import reach
from joinable.cli.output import terminal
from joinable_index.errors import InvalidInput

if TYPE_CHECKING:
    from joinable.api.base import BaseIndex
    from joinable_index.keys.terms import Tolerance

# A link that loses more of its rows was likely named the wrong way round, or by the wrong column.
_SUSPICIOUS_SHARE = 0.5


def confirm(
    context: typer.Context,
    place: Place,
    kafka: Kafka,
    child: Child = "",
    parent: Parent = "",
    file: Annotated[
        Path | None,
        option("--file", "Make the decisions of this joins file.", "JOINS.yml", readable=False),
    ] = None,
) -> None:
    """Say that a link holds, also one that was never proposed. It is watched as it is now."""
    if bool(file) == bool(child) or bool(child) != bool(parent):
        raise InvalidInput("Give either CHILD.COLUMN and PARENT.COLUMN, or --file.")
    with reach(context, place, kafka) as target:
        if file:
            _confirm_file(target, file)
        elif tolerance := decide(target, "confirm", child, parent).tolerance:
            _show_flaws(tolerance)


def _confirm_file(target: "BaseIndex", file: Path) -> None:
    with terminal.showing_warnings():
        made = target.confirm_file(file)
    links = sum(one.verdict == "confirm" for one in made)
    terminal.say(f"Confirmed {terminal.count(links, 'link')}, and rejected {len(made) - links:,}.")


def _show_flaws(tolerance: "Tolerance") -> None:
    from joinable_query.relationships.health.judging import percent

    flaws = [f"orphans in up to {percent(tolerance.orphans)} of its rows"] * bool(tolerance.orphans)
    if tolerance.duplicates:
        flaws.append(f"up to {terminal.count(tolerance.duplicates, 'repeated key')} in the parent")
    if flaws:
        terminal.say(f"Going by today's figures, it tolerates {' and '.join(flaws)}.")
    if tolerance.orphans > _SUSPICIOUS_SHARE:
        terminal.note("Warning", "Few of its rows find a parent. `joinable forget` takes it back.")
