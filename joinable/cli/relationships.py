"""The `relationships` command."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated

import typer

from joinable.cli import options, terminal
from joinable.cli.groups import Kafka, Place
from joinable.cli.options import option
from joinable.cli.target import reach
from joinable_index.errors import InvalidInput
from joinable_query.joins.formats import FORMATS
from joinable_query.joins.names import parts_of
from joinable_query.joins.relationships import LEAST_CONFIDENCE, Relationship, table_labels

_WIDTH = 80
_COLUMN_WIDTH = 36


def relationships(
    context: typer.Context,
    place: Place,
    kafka: Kafka,
    tables: Annotated[
        list[str] | None,
        option("--table", "Only among these tables, folders or databases. Repeatable.", "TABLE"),
    ] = None,
    around: Annotated[
        str | None, option("--around", "Only the links from and to this table.", "TABLE")
    ] = None,
    least_confidence: Annotated[
        float, option("--least-confidence", "Leave out links that are less sure.", "0..1")
    ] = LEAST_CONFIDENCE,
    reasons: Annotated[bool, option("--reasons", "Say why, under each link.")] = False,
    json: options.Json = False,
    sql: Annotated[bool, option("--sql", "Print a query for each link.")] = False,
    mermaid: Annotated[bool, option("--mermaid", "Print a Mermaid diagram.")] = False,
    dot: Annotated[bool, option("--dot", "Print a Graphviz graph.")] = False,
    dbt: Annotated[bool, option("--dbt", "Print dbt tests.")] = False,
) -> None:
    """Show how the indexed tables join: which columns refer to which keys."""
    flags = {"json": json, "sql": sql, "mermaid": mermaid, "dot": dot, "dbt": dbt}
    format, *more = [name for name, given in flags.items() if given] or [""]
    if more:
        raise InvalidInput("Give only one of --json, --sql, --mermaid, --dot and --dbt.")
    if tables and around is not None:
        raise InvalidInput("Give either --table or --around, and not both.")
    with reach(context, place, kafka) as target:
        links = target.relationships(tables or None, least_confidence, around=around)
    if format == "json":
        terminal.show_json([link.to_dict() for link in links])
    elif format:
        _show_text("".join(FORMATS[format](links)))
    else:
        show_relationships(links, reasons=reasons)
        if not links and tables:
            terminal.say("--table needs both ends of a link. For one table's links, use --around.")
        elif not links:
            terminal.say("A lower --least-confidence shows the doubtful ones.")
        elif not reasons:
            terminal.say("--reasons says why, --sql gives the joins, and --mermaid draws them.")


def show_relationships(links: Sequence[Relationship], *, reasons: bool = False) -> None:
    """Under a heading for each folder or database, within which tables go by their short names."""
    by_source: defaultdict[str, list[Relationship]] = defaultdict(list)
    for link in sorted(links, key=lambda link: (-float(_sure(link)), link.child)):
        by_source[_source(link.child)].append(link)
    for source, own in by_source.items():
        labels = {t: name for t, name in table_labels(own).items() if _source(t) == source}
        if source:
            terminal.say_wrapped(f"In {source}:", _WIDTH)
        if reasons:
            _show_with_reasons(own, labels)
        else:
            _show_rows(own, labels)
    terminal.say(f"{terminal.count(len(links), 'relationship')}.")


def _show_rows(links: Sequence[Relationship], labels: dict[str, str]) -> None:
    """A row that is too long takes a second line, so that names stay whole."""
    from rich.cells import cell_len

    rows = [("Sure", "Column", "Refers to")]
    for link in links:
        child, parent = map(terminal.plain, _ends(link, labels))
        rows.append((_sure(link), child, parent + _note(link)))
    width = min(max(cell_len(child) for _, child, _ in rows), _COLUMN_WIDTH)
    for sure, child, parent in rows:
        line = f"{sure}  {child}{' ' * (width - cell_len(child))}  {parent}"
        if cell_len(line) <= _WIDTH:
            terminal.say(line)
        else:
            terminal.say_wrapped(f"{sure}  {child}", _WIDTH, 0, 6)
            indent = max(min(width + 8, _WIDTH - cell_len(parent)), 10)
            terminal.say_wrapped(parent, _WIDTH, indent, indent)
    terminal.say()


def _show_with_reasons(links: Sequence[Relationship], labels: dict[str, str]) -> None:
    for link in links:
        child, parent = _ends(link, labels)
        terminal.say_wrapped(f"{_sure(link)}  {child} -> {parent}, {link.kind}", _WIDTH, 0, 6)
        terminal.say_wrapped(" ".join(link.reasons), _WIDTH, 6, 6)
        terminal.say()


def _show_text(text: str) -> None:
    """A file or pipe gets names as they are; a terminal gets them made harmless."""
    if sys.stdout.isatty():
        text = "\n".join(map(terminal.plain, text.split("\n")))
    sys.stdout.write(text)


def _source(table: str) -> str:
    return parts_of(table).source


def _sure(link: Relationship) -> str:
    return f"{min(link.confidence, 0.99):.2f}"


def _ends(link: Relationship, labels: dict[str, str]) -> list[str]:
    ends = (link.child, link.child_columns), (link.parent, link.parent_columns)
    return [
        f"{labels[table]}.{columns[0]}"
        if table in labels and len(columns) == 1
        else f"{labels.get(table, table)} ({', '.join(columns)})"
        for table, columns in ends
    ]


def _note(link: Relationship) -> str:
    notes = ["1:1"] if link.kind == "one-to-one" else []
    if link.coverage < 1:
        notes.append(f"{min(round(100 * link.coverage), 99)}% found")
    return f"  [{', '.join(notes)}]" if notes else ""
