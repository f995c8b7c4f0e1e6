"""The `forget` command."""

import typer

from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.link import Child, Parent, decide
from joinable.cli.options.target import reach


def forget(
    context: typer.Context, child: Child, parent: Parent, place: Place, kafka: Kafka
) -> None:
    """Take back a decision on a link, and stop watching it as it was."""
    with reach(context, place, kafka) as target:
        decide(target, "forget", child, parent)
