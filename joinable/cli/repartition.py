"""The `repartition` command."""

from typing import Annotated

from joinable.cli.options.declaration import option
from joinable.cli.options.index import Place
from joinable.cli.output import terminal
from joinable.cli.output.partitions import show_partitions
from joinable.cli.output.terminal import count


def repartition(
    place: Place,
    partitions: Annotated[
        int | None, option("--partitions", "How many partitions; otherwise as now.", "N")
    ] = None,
    partitioner: Annotated[
        str | None, option("--partitioner", "equi-depth or equal-fp; otherwise as now.", "NAME")
    ] = None,
    dry_run: Annotated[bool, option("--dry-run", "Show the plan and its cost only.")] = False,
) -> None:
    """Even out the size partitions. Searches and writes go on meanwhile."""
    with place.open() as index:
        plan = index.repartition(partitions, partitioner=partitioner, dry_run=dry_run)
    moved, went = ("Would move", "would go") if dry_run else ("Moved", "went")
    terminal.say(
        f"{moved} {count(plan.moved, 'column')}, with about {count(plan.values, 'value')}. "
        f"Drift {went} from {plan.drift_before:.2f} to {plan.drift_after:.2f}."
    )
    if dry_run:
        show_partitions(plan.partitions)
