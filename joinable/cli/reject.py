"""The `reject` command."""

import typer

from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.link import Child, Parent, decide
from joinable.cli.options.target import reach


def reject(
    context: typer.Context, child: Child, parent: Parent, place: Place, kafka: Kafka
) -> None:
    """Say that a link is wrong. No answer has it from then on."""
    with reach(context, place, kafka) as target:
        decide(target, "reject", child, parent)
