"""The `similar` command."""

from typing import TYPE_CHECKING, Annotated

import typer

from joinable.cli.options.declaration import Json, option
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.reading import Part, Reading, chosen_table
from joinable.cli.options.target import reach
from joinable.cli.output import terminal

if TYPE_CHECKING:
    from joinable_query.meaning.similar import Similar


def similar(
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="SOURCE", help="A table's path or URL.")],
    place: Place,
    kafka: Kafka,
    reading: Reading,
    sheet: Part = None,
    limit: Annotated[int, option("--limit", "The most tables to show.", "N")] = 10,
    json: Json = False,
) -> None:
    """Rank the indexed tables by how like this one they are, and suggest tags for it."""
    table = chosen_table(file, sheet, None, reading)
    columns = {column.name: column.values for column in table.columns}
    with reach(context, place, kafka) as index:
        found = index.similar(columns, limit, table=table.name)
    if json:
        terminal.show_json(found.to_dict())
    else:
        _show(table.name, found)
    for warning in found.warnings:
        terminal.note("Warning", warning)


def _show(name: str, found: "Similar") -> None:
    basis = "meaning and shared values" if found.measure == "combined" else "shared values"
    terminal.say(f"{name}: {terminal.count(len(found.tables), 'similar table')}, by {basis}")
    rows = []
    for table in found.tables:
        for place, pair in enumerate(table.matching):
            lead = ["", ""] if place else [f"{table.score:.3f}", table.table]
            rows.append(
                [*lead, pair.hit.column or pair.hit.id, pair.column, f"{pair.hit.score:.3f}"]
            )
    if rows:
        terminal.say()
        headings = ["Score", "Table", "Its column", "Your column", "Match"]
        terminal.show_table(headings, rows, left=set(headings[1:4]))
    if found.suggested_tags:
        terminal.say(f"Suggested tags: {', '.join(found.suggested_tags)}")
