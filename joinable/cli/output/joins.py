"""Paths between tables, and the report of a join."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from joinable.cli.output import terminal
from joinable.cli.output.terminal import count
from joinable_query.relationships.health.judging import percent
from joinable_query.relationships.link import Relationship, labels_of, table_labels
from joinable_query.relationships.paths import JoinPath
from joinable_query.sql.comments import one_line

if TYPE_CHECKING:
    from joinable.joining.report import JoinReport

_WIDTH = 80
_SHOWN_VALUES = 10


def show_paths(paths: Sequence[JoinPath]) -> None:
    labels = labels_of(table for path in paths for table in path.tables)
    for number, path in enumerate(paths, 1):
        terminal.say(f"{number}. {_route(path, labels)}")
        for step in path.steps:
            is_up = step.direction == "to-parent"
            child, parent = _ends(step, labels)
            many = "many" if step.kind == "many-to-one" else "one"
            kind = f"{many}-to-one" if is_up else f"one-to-{many}"
            said = f"{child} -> {parent}" if is_up else f"{parent} <- {child}"
            doubt = [f"{step.confidence:.2f} sure"] * (step.confidence < 0.9)
            terminal.say_wrapped(", ".join([said, kind, *step.qualifiers, *doubt]), _WIDTH, 3, 5)
        for table in path.bridges:
            terminal.say(f"   {labels[table]} is a bridge between two tables, many to many.")
        for warning in path.warnings:
            terminal.say_wrapped(f"! {warning}", _WIDTH, 3, 5)
        terminal.say()
    differ = " Different paths give different rows." * (len(paths) > 1)
    terminal.say(f"{count(len(paths), 'path')}.{differ} --sql gives the queries.")


def path_queries(paths: Sequence[JoinPath]) -> Iterator[str]:
    from joinable_query.sql.queries import attachments

    labels = labels_of(table for path in paths for table in path.tables)
    for path in paths:
        attached = attachments([step.planned() for step in path.steps], path.dialect)
        notes = _route(path, labels), *path.warnings, *attached, path.no_sql
        yield from (f"-- {one_line(note)}\n" for note in notes if note)
        yield f"{sql};\n\n" if (sql := path.sql) else "\n"


def show_join(report: "JoinReport", out: Path | None, draft: Path | None) -> None:
    link, rows = report.link, report.rows
    needs = [*link.qualifiers, *[f"after {link.near_miss}"] * bool(link.near_miss)]
    terminal.say(", ".join([" -> ".join(_ends(link, table_labels([link]))), *needs]))
    share = f" ({percent(report.matched / rows)})" if rows else ""
    mapped = f", {report.mapped:,} of them by the mapping" * bool(report.mapped)
    terminal.say(f"{report.matched:,} of {count(rows, 'row')} matched{share}{mapped}.")
    if report.empty:
        other = " for this table" * bool(link.filter)
        terminal.say(f"{count(report.empty, 'row has', 'rows have')} no key{other}.")
    if report.ambiguous:
        terminal.say(f"{count(report.ambiguous, 'row')} fitted several parents, and got only one.")
    if missed := rows - report.matched - report.empty:
        terminal.say(f"{count(missed, 'row')} found no parent.")
    has_partners = any(one.partner for one in report.unmatched)
    if shown := report.unmatched[:_SHOWN_VALUES]:
        terminal.say()
        headings = ["Rows", "Commonest without a parent", "Likeliest partner"][: 2 + has_partners]
        cells = ([f"{one.rows:,}", one.value, one.partner or ""][: len(headings)] for one in shown)
        terminal.show_table(headings, cells, left=set(headings[1:]))
        terminal.say()
    if draft:
        terminal.say(f"Drafted {draft}. Correct it, and then give it as --mapping.")
    elif has_partners:
        terminal.say(
            "No partner was applied. --draft-mapping FILE writes them down for you to check."
        )
    terminal.say(f"Wrote {count(rows, 'row')} to {out}." if out else "--out FILE writes the rows.")


def _route(path: JoinPath, labels: dict[str, str]) -> str:
    arrows = (" -> " if step.direction == "to-parent" else " <- " for step in path.steps)
    rest = (arrow + labels[table] for arrow, table in zip(arrows, path.tables[1:], strict=True))
    return labels[path.tables[0]] + "".join(rest) + "  [repeats rows]" * path.repeats_rows


def _ends(link: Relationship, labels: dict[str, str]) -> tuple[str, str]:
    child, parent = ",".join(link.child_columns), ",".join(link.parent_columns)
    return f"{labels[link.child]}.{child}", f"{labels[link.parent]}.{parent}"
