"""The `relationships` command."""

import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from joinable.cli.options.declaration import Json, option
from joinable.cli.options.index import Place
from joinable.cli.options.kafka import Kafka
from joinable.cli.options.link import Tables
from joinable.cli.options.target import reach
from joinable.cli.output import terminal
from joinable_index.errors import InvalidInput
from joinable_index.limits import LEAST_CONFIDENCE

if TYPE_CHECKING:
    from joinable_query.inference.copies import Copy


def relationships(
    context: typer.Context,
    place: Place,
    kafka: Kafka,
    tables: Tables = None,
    around: Annotated[
        str | None,
        option("--around", "Only the links from and to this table.", "TABLE"),
    ] = None,
    least_confidence: Annotated[
        float, option("--least-confidence", "Leave out links that are less sure.", "0..1")
    ] = LEAST_CONFIDENCE,
    reasons: Annotated[bool, option("--reasons", "Say why, under each link.")] = False,
    copies: Annotated[bool, option("--copies", "List the tables that copy another.")] = False,
    json: Json = False,
    sql: Annotated[bool, option("--sql", "Print a query for each link.")] = False,
    mermaid: Annotated[bool, option("--mermaid", "Print a Mermaid diagram.")] = False,
    dot: Annotated[bool, option("--dot", "Print a Graphviz graph.")] = False,
    dbt: Annotated[bool, option("--dbt", "Print dbt tests.")] = False,
    yaml: Annotated[bool, option("--yaml", "Print the joins file, to keep in git.")] = False,
) -> None:
    """Show how the indexed tables join: which columns refer to which keys."""
    from joinable.cli.output.health import show_broken
    from joinable.cli.output.relationships import show_relationships
    from joinable_query.output.formats import FORMATS

    flags = {"json": json, "sql": sql, "mermaid": mermaid, "dot": dot, "dbt": dbt, "yaml": yaml}
    format, *more = [name for name, given in flags.items() if given] or [""]
    if more:
        raise InvalidInput("Give only one of --json, --sql, --mermaid, --dot, --dbt and --yaml.")
    if copies and format not in ("", "json"):
        raise InvalidInput(f"Copies are no joins, so --copies does not go with --{format}.")
    if tables and around is not None:
        raise InvalidInput("Give either --table or --around, and not both.")
    with reach(context, place, kafka) as target:
        if yaml:
            _show_text(target.joins_file(tables or None, least_confidence, around=around))
            return
        found = target.relationship_report(
            tables or None, least_confidence, around=around, copies=copies
        )
    if copies:
        _show_copies(found.copies, json=json)
        return
    links = found.relationships
    for warning in (*found.warnings, *(link.alarm for link in found.broken if format)):
        terminal.note("Warning", warning)
    if format == "json":
        terminal.show_json([link.to_dict() for link in links])
    elif format:
        _show_text("".join(FORMATS[format](links)))
    else:
        show_relationships(links, reasons=reasons)
        if found.broken:
            terminal.say()
            show_broken(found.broken)
            terminal.say(
                "If a link is right as it is now, `confirm` it. If it is wrong, `reject` it."
            )
        elif not links and tables:
            terminal.say("--table needs both ends of a link. For one table's links, use --around.")
        elif not links:
            terminal.say("A lower --least-confidence shows the doubtful ones.")
            terminal.say("A link needs 70% of a column's values; `search` finds smaller overlaps.")
        elif not reasons:
            terminal.say("--reasons says why, --sql gives the joins, and --mermaid draws them.")


def _show_copies(copies: "list[Copy]", *, json: bool) -> None:
    from joinable.cli.output.relationships import show_copies

    if json:
        terminal.show_json(list(map(asdict, copies)))
    else:
        show_copies(copies)


def _show_text(text: str) -> None:
    """A file or pipe gets names as they are; a terminal gets them made harmless."""
    if sys.stdout.isatty():
        text = "\n".join(map(terminal.plain, text.split("\n")))
    sys.stdout.write(text)
