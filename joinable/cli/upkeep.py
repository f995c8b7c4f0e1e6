"""Commands that look after an index: `stats`, `check` and `repartition`."""

from typing import Annotated

import typer

import joinable
from joinable.cli import options, terminal
from joinable.cli.options import option
from joinable.cli.terminal import count


def stats(
    location: options.Location = options.DEFAULT_INDEX,
    name: options.Name = options.DEFAULT_NAME,
    json: options.Json = False,
) -> None:
    """Show what the index holds, partition by partition."""
    with joinable.open(location, name=name, create=False) as index:
        found = index.stats()
    if json:
        terminal.show_json(found.to_dict())
    else:
        terminal.say(
            f"Index {found.name}: {count(found.domains, 'column')}, profile {found.profile}, "
            f"{count(found.shards, 'shard')}, drift {found.drift:.2f}"
        )
        terminal.say()
        rows = (
            [str(part.number), f"{part.lower:,}", f"{part.upper:,}", f"{part.domains:,}"]
            for part in found.partitions
        )
        terminal.show_table(["Partition", "From size", "To size", "Columns"], rows, left=set())
    for warning in found.warnings:
        terminal.note("Warning", warning)


def check(
    location: options.Location = options.DEFAULT_INDEX,
    name: options.Name = options.DEFAULT_NAME,
    json: options.Json = False,
) -> None:
    """Check that buckets, counts and signatures agree."""
    with joinable.open(location, name=name, create=False) as index:
        report = index.check()
    if json:
        terminal.show_json({"domains": report.domains, "problems": report.problems})
    else:
        for problem in report.problems:
            terminal.say(problem)
        verdict = count(len(report.problems), "problem") if report.problems else "no problems"
        terminal.say(f"Checked {count(report.domains, 'column')}: {verdict}.")
    if report.problems:
        raise typer.Exit(1)


def repartition(
    location: options.Location = options.DEFAULT_INDEX,
    name: options.Name = options.DEFAULT_NAME,
    partitions: Annotated[
        int | None, option("--partitions", "How many partitions; otherwise as now.", "N")
    ] = None,
) -> None:
    """Even out the size partitions. Searches and writes go on meanwhile."""
    with joinable.open(location, name=name, create=False) as index:
        done = index.repartition(partitions)
    terminal.say(
        f"Moved {count(done.moved, 'column')}. "
        f"Drift went from {done.drift_before:.2f} to {done.drift_after:.2f}."
    )
