"""The `forget` command."""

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


def forget(
    context: typer.Context,
    place: Place,
    kafka: Kafka,
    child: Child = "",
    parent: Parent = "",
    missing: Annotated[
        bool, option("--missing", "Every watched link whose table or column is gone.")
    ] = False,
) -> None:
    """Take back a decision on a link, and stop watching it as it was."""
    if missing == bool(child) or bool(child) != bool(parent):
        raise InvalidInput("Give either CHILD.COLUMN and PARENT.COLUMN, or --missing.")
    with reach(context, place, kafka) as target:
        if missing:
            _forget_missing(target)
        else:
            decide(target, "forget", child, parent)


def _forget_missing(target: "BaseIndex") -> None:
    from joinable_index.decisions import Decision

    broken = target.relationship_report().broken
    gone = [Decision("forget", *link.ends) for link in broken if "missing" in link.problems]
    for made in target.decide(gone):
        terminal.say(f"Forgot the link from {made.ends}.")
    if not gone:
        terminal.say("No watched link has lost a table or a column. `joinable index` looks again.")
