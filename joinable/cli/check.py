"""The `check` command."""

from typing import Annotated

import typer

from joinable.cli.options.declaration import Json, option
from joinable.cli.options.index import Place
from joinable.cli.output import terminal
from joinable.cli.output.terminal import count


def check(
    place: Place,
    repair: Annotated[bool, option("--repair", "Mend what can be, and drop the rest.")] = False,
    json: Json = False,
) -> None:
    """Verify the stored pages, and check that they agree with the list of columns."""
    from joinable_index.operations.stats import lost_warnings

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
