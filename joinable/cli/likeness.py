"""Commands about whole tables: `similar` and `tag`."""

from typing import TYPE_CHECKING, Annotated

import typer

from joinable.cli import options, terminal
from joinable.cli.groups import Kafka, Place
from joinable.cli.options import option
from joinable.cli.reading import Reading
from joinable.cli.searching import Part, chosen_table
from joinable.cli.target import reach

if TYPE_CHECKING:
    from joinable_query.similar import Similar


def similar(
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="SOURCE", help="A table's path or URL.")],
    place: Place,
    kafka: Kafka,
    reading: Reading,
    sheet: Part = None,
    limit: Annotated[int, option("--limit", "The most tables to show.", "N")] = 10,
    json: options.Json = False,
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


def tag(
    context: typer.Context,
    table: Annotated[str, typer.Argument(metavar="TABLE", help="An indexed table.")],
    place: Place,
    kafka: Kafka,
    tags: Annotated[list[str] | None, typer.Argument(metavar="TAG", help="None clears.")] = None,
) -> None:
    """Replace a table's tags."""
    with reach(context, place, kafka) as index:
        index.tag(table, tags or ())
    terminal.say(f"{table} has {'the tags ' + ', '.join(tags) if tags else 'no tags'}.")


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
