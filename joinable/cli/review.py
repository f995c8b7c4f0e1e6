"""The `review` command."""

import typer

from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.link import Tables
from joinable.cli.options.target import reach


def review(context: typer.Context, place: Place, kafka: Kafka, tables: Tables = None) -> None:
    """Answer the questions that settle most about how the tables join. Leave it at any time."""
    from joinable.cli.output.interview import Interview

    with reach(context, place, kafka) as target:
        Interview(target, tables or None).run()
