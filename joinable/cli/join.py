"""The `join` command."""

from contextlib import ExitStack, suppress
from dataclasses import fields
from pathlib import Path
from typing import Annotated

import typer

from joinable.cli.options.declaration import Json, option
from joinable.cli.options.index import Place
from joinable.cli.options.reading import Reading
from joinable.cli.output import terminal
from joinable_index.errors import IndexMissing

_TABLE = "An indexed table, or a path."


def join(
    child: Annotated[str, typer.Argument(metavar="CHILD", help=_TABLE)],
    parent: Annotated[str, typer.Argument(metavar="PARENT", help="The table that it refers to.")],
    place: Place,
    reading: Reading,
    out: Annotated[
        Path | None,
        option("--out", "Write the rows to this .csv, .tsv or .parquet.", "FILE", readable=False),
    ] = None,
    on: Annotated[
        list[str] | None,
        option("--on", "The child's column, or COLUMN=KEY for any pair. Repeatable.", "COLUMN"),
    ] = None,
    mapping: Annotated[
        Path | None,
        option("--mapping", "Also match the pairs of this file.", "FILE", readable=False),
    ] = None,
    draft_mapping: Annotated[
        Path | None,
        option(
            "--draft-mapping",
            "Write the values that found no parent, with likely partners.",
            "FILE",
            readable=False,
        ),
    ] = None,
    sources: Annotated[
        list[str] | None,
        option(
            "--source",
            "Where a table is now, or its database's URL with a user. Repeatable.",
            "SOURCE",
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Give each of the child's rows once, with the parent's columns, and say which matched."""
    from joinable.api import joins
    from joinable.cli.output.joins import show_join

    dialect = reading.dialect()
    said = {one.name: getattr(dialect, one.name) for one in fields(dialect) if one.compare}
    del said["selection"]
    with ExitStack() as stack:
        index = None
        with suppress(IndexMissing):
            index = stack.enter_context(place.open())
        report = joins.join(
            index, child, parent, out=out, on=on or (), mapping=mapping,
            draft_mapping=draft_mapping, sources=sources or (), **said,
        )  # fmt: skip
    for warning in report.warnings:
        terminal.note("Warning", warning)
    if json:
        terminal.show_json(report.to_dict())
    else:
        show_join(report, out, draft_mapping)
