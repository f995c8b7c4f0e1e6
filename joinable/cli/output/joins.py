"""Paths between tables."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from joinable.cli.output import terminal
from joinable.cli.output.terminal import count
from joinable_query.relationships.link import Relationship, labels_of
from joinable_query.relationships.paths import JoinPath
from joinable_query.sql.comments import one_line

_WIDTH = 80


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
            terminal.say_wrapped(", ".join([said, kind, *step.qualifiers]), _WIDTH, 3, 5)
        for way_in, way_out in pairwise(path.steps):
            if way_in.end in path.bridges and way_in.kind == way_out.kind == "many-to-one":
                terminal.say(
                    f"   {labels[way_in.end]} is a bridge between two tables, many to many."
                )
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


def _route(path: JoinPath, labels: dict[str, str]) -> str:
    arrows = (" -> " if step.direction == "to-parent" else " <- " for step in path.steps)
    rest = (arrow + labels[table] for arrow, table in zip(arrows, path.tables[1:], strict=True))
    route = labels[path.tables[0]] + "".join(rest)
    if path.returns_rows is False:
        return f"{route}  [no rows]"
    return f"{route}  [repeats rows]" if path.repeats_rows else route


def _ends(link: Relationship, labels: dict[str, str]) -> tuple[str, str]:
    child, parent = ",".join(link.child_columns), ",".join(link.parent_columns)
    return f"{labels[link.child]}.{child}", f"{labels[link.parent]}.{parent}"
