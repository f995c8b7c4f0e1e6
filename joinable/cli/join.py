"""The `join` command."""

from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Annotated

import typer

from joinable.cli.options.declaration import Json, option
from joinable.cli.options.index import Place
from joinable.cli.options.reading import Reading
from joinable.cli.output import terminal
from joinable_index.errors import IndexMissing

_TABLE = "An indexed table, or a path."


@dataclass(frozen=True)
class Joining:
    on: Annotated[
        list[str] | None,
        option("--on", "The child's column, or COLUMN=KEY for any pair. Repeatable.", "COLUMN"),
    ] = None
    columns: Annotated[
        list[str] | None, option("--columns", "Bring only this column. Repeatable.", "NAME")
    ] = None
    only: Annotated[
        list[str] | None,
        option("--only", "Use only the parent's rows with this value. Repeatable.", "COLUMN=VALUE"),
    ] = None
    fuzzy: Annotated[bool, option("--fuzzy", "Match what is left by similar names.")] = False
    ambiguous: Annotated[
        str, option("--ambiguous", "Of several parents, a row gets none, first or all.", "WHICH")
    ] = "none"
    match_column: Annotated[
        bool, option("--match-column", "Add a column that says how each row matched.")
    ] = False
    mapping: Annotated[
        Path | None,
        option("--mapping", "Also match the pairs of this file.", "FILE", readable=False),
    ] = None
    draft_mapping: Annotated[
        Path | None,
        option(
            "--draft-mapping",
            "Write the values that found no parent, with likely partners.",
            "FILE",
            readable=False,
        ),
    ] = None


def join(
    child: Annotated[str, typer.Argument(metavar="CHILD", help=_TABLE)],
    parents: Annotated[
        list[str], typer.Argument(metavar="PARENT...", help="The tables whose columns it gets.")
    ],
    *,
    out: Annotated[
        Path | None,
        option(
            "--out", "Write the rows to this .csv, .tsv, .xlsx or .parquet.", "FILE", readable=False
        ),
    ] = None,
    joining: Joining,
    sources: Annotated[
        list[str] | None,
        option(
            "--source",
            "Where a table is now, or its database's URL with a user. Repeatable.",
            "SOURCE",
        ),
    ] = None,
    json: Json = False,
    place: Place,
    reading: Reading,
) -> None:
    """Give each of the child's rows once, with its parents' columns, and say which matched."""
    from joinable.api import joins
    from joinable.cli.output.join_report import show_join

    dialect = reading.dialect()
    said = {one.name: getattr(dialect, one.name) for one in fields(dialect) if one.compare}
    del said["selection"]
    with ExitStack() as stack:
        index = None
        with suppress(IndexMissing):
            index = stack.enter_context(place.open())
        said |= asdict(joining)
        report = joins.join(index, child, parents, out=out, sources=sources or (), **said)
    for warning in report.warnings:
        terminal.note("Warning", warning)
    if json:
        terminal.show_json(report.to_dict())
    else:
        show_join(report, out, joining.draft_mapping)
