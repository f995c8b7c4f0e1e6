"""The tables that some words have found."""

from joinable.cli.output import terminal
from joinable_query.keywords.results import FoundTable, FoundTables
from joinable_query.relationships.link import labels_of

_WIDTH = 100
_SHOWN_COLUMNS = 4


def show_found(found: FoundTables) -> None:
    labels = labels_of(one.table for one in found.tables)
    for one in found.tables:
        terminal.say(one.table)
        if why := _why(one, labels):
            terminal.say_wrapped(why, _WIDTH, 4, 4)
    if found.links:
        terminal.say()
        terminal.say("Links among them:")
    for link in found.links:
        ends = ((link.child, link.child_columns), (link.parent, link.parent_columns))
        said = " -> ".join(f"{labels[table]}.{','.join(columns)}" for table, columns in ends)
        broken = ["broken"] if link.problems else []
        said = ", ".join([said, *link.qualifiers, *broken])
        terminal.say_wrapped(f"{link.shown_confidence:.2f}  {said}", _WIDTH, 0, 6)
    if found.tables and found.unknown:
        terminal.say()
    if found.unknown:
        terminal.say_wrapped(f"No name or comment has: {', '.join(found.unknown)}.", _WIDTH)
    if not found.tables:
        terminal.say("Try other words, or put a value in quotes to seek it among the cells.")


def _why(found: FoundTable, labels: dict[str, str]) -> str:
    parts = []
    if found.columns:
        more = len(found.columns) > _SHOWN_COLUMNS
        parts.append(", ".join(found.columns[:_SHOWN_COLUMNS]) + (" and more" if more else ""))
    if found.bridges:
        parts.append(f"joins {' to '.join(labels[table] for table in found.bridges)}")
    elif not found.matched:
        parts.append("in the same folder or database")
    return "; ".join(parts)
