"""Commands that look after an index: `stats`, `check` and `repartition`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from joinable.cli import options, terminal
from joinable.cli.groups import Place
from joinable.cli.options import option
from joinable.cli.terminal import count

if TYPE_CHECKING:
    from joinable_index.stats import PartitionStats


def stats(place: Place, json: options.Json = False) -> None:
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
        _show_partitions(found.partitions)
    for warning in found.warnings:
        terminal.note("Warning", warning)


def check(
    place: Place,
    repair: Annotated[bool, option("--repair", "Mend what can be, and drop the rest.")] = False,
    json: options.Json = False,
) -> None:
    """Verify the stored pages, and check that they agree with the list of columns."""
    from joinable_index.stats import lost_warnings

    with place.open() as index:
        report = index.check(repair=repair)
        for warning in lost_warnings(index.store):
            terminal.note("Warning", warning)
    if json:
        terminal.show_json({"domains": report.domains, "problems": report.problems})
    else:
        for problem in report.problems:
            terminal.say(problem)
        verdict = "no problems"
        if report.problems:
            outcome = "mended" if repair else "to mend with --repair"
            verdict = f"{count(len(report.problems), 'problem')}, {outcome}"
        terminal.say(f"Checked {count(report.domains, 'column')}: {verdict}.")
    if report.problems and not repair:
        raise typer.Exit(1)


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
        _show_partitions(plan.partitions)


def _show_partitions(partitions: Sequence["PartitionStats"]) -> None:
    rows = ([str(p.number), f"{p.lower:,}", f"{p.upper:,}", f"{p.domains:,}"] for p in partitions)
    terminal.say()
    terminal.show_table(["Partition", "From size", "To size", "Columns"], rows, left=set())
