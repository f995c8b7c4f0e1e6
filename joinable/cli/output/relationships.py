"""Relationships, laid out for a person at a terminal."""

from collections import defaultdict
from collections.abc import Sequence

from joinable.cli.output import terminal
from joinable_index.keys.table_ids import TableId
from joinable_query.inference.copies import Copy
from joinable_query.relationships.link import Relationship, table_labels

WIDTH = 80
_COLUMN_WIDTH = 36


def show_relationships(links: Sequence[Relationship], *, reasons: bool = False) -> None:
    """Under a heading for each folder or database, within which tables go by their short names."""
    by_source: defaultdict[str, list[Relationship]] = defaultdict(list)
    for link in sorted(links, key=lambda link: (-float(_sure(link)), link.child)):
        by_source[_source(link.child)].append(link)
    for source, own in by_source.items():
        labels = _labels(own, source)
        if source:
            terminal.say_wrapped(f"In {source}:", WIDTH)
        if reasons:
            _show_with_reasons(own, labels)
        else:
            _show_rows(own, labels)
    terminal.say(f"{terminal.count(len(links), 'relationship')}.")


def show_copies(copies: Sequence[Copy]) -> None:
    rows = [
        [one.table, one.original, one.column, f"{'' if one.exact else '~'}{int(100 * one.share)}%"]
        for one in copies
    ]
    if rows:
        headings = ["Table", "Is a copy of", "By its column", "Shared"]
        terminal.show_table(headings, rows, left=set(headings[:3]))
        terminal.say()
    terminal.say(f"{len(copies):,} {'copy' if len(copies) == 1 else 'copies'}.")


def arrow(link: Relationship, labels: dict[str, str]) -> str:
    return " -> ".join(_ends(link, labels))


def end_of(table: str, columns: Sequence[str], labels: dict[str, str]) -> str:
    if table in labels and len(columns) == 1:
        return f"{labels[table]}.{columns[0]}"
    return f"{labels.get(table, table)} ({', '.join(columns)})"


def _labels(links: Sequence[Relationship], source: str) -> dict[str, str]:
    """Short names for the links' tables.

    Where a database's tables lie in several schemas, each is shown with its own.
    """
    labels = {t: name for t, name in table_labels(links).items() if _source(t) == source}
    parts = {table: TableId.of(table) for table in labels}
    if len({one.schema for one in parts.values()}) < 2:
        return labels
    return {table: f"{one.schema}.{one.name}".removeprefix(".") for table, one in parts.items()}


def _show_rows(links: Sequence[Relationship], labels: dict[str, str]) -> None:
    """A row that is too long takes a second line, so that names stay whole."""
    from rich.cells import cell_len

    rows = [("Sure", "Column", "Refers to", "")]
    for link in links:
        child, parent = map(terminal.plain, _ends(link, labels))
        rows.append((_sure(link), child, parent, terminal.plain(_note(link))))
    width = min(max(cell_len(row[1]) for row in rows), _COLUMN_WIDTH)
    for sure, child, parent, note in rows:
        ends = f"{sure}  {child}{' ' * (width - cell_len(child))}  {parent}"
        if cell_len(ends + note) <= WIDTH:
            terminal.say(ends + note)
            continue
        is_fitting = cell_len(ends) <= WIDTH
        if is_fitting:
            terminal.say(ends)
        else:
            terminal.say_wrapped(f"{sure}  {child}", WIDTH, 0, 6)
        rest = note.lstrip() if is_fitting else parent + note
        indent = max(min(width + 8, WIDTH - cell_len(rest)), 10)
        terminal.say_wrapped(rest, WIDTH, indent, indent)
    terminal.say()


def _show_with_reasons(links: Sequence[Relationship], labels: dict[str, str]) -> None:
    for link in links:
        terminal.say_wrapped(f"{_sure(link)}  {arrow(link, labels)}, {link.kind}", WIDTH, 0, 6)
        lost = [f"An inner join loses {link.lost_rows}."] if link.lost_rows else []
        terminal.say_wrapped(" ".join([*link.reasons, *lost]), WIDTH, 6, 6)
        terminal.say()


def _source(table: str) -> str:
    return TableId.of(table).source


def _sure(link: Relationship) -> str:
    return f"{link.shown_confidence:.2f}"


def _ends(link: Relationship, labels: dict[str, str]) -> list[str]:
    ends = (link.child, link.child_columns), (link.parent, link.parent_columns)
    return [end_of(table, columns, labels) for table, columns in ends]


def _note(link: Relationship) -> str:
    notes = ["1:1"] if link.kind == "one-to-one" else []
    notes += link.qualifiers
    notes += [terminal.count(link.duplicates, "duplicate key")] if link.duplicates else []
    notes += [link.status] if link.status != "inferred" else []
    if link.orphans:
        notes.append(("" if link.exact else "about ") + terminal.count(link.orphans, "orphan"))
    elif link.coverage < 1:
        notes.append(f"about {min(round(100 * link.coverage), 99)}% found")
    elif not link.exact and not link.sampled:
        notes.append("not tested" if link.orphans is None else "estimated")
    lost = f" loses {link.lost_rows}" if link.lost_rows else ""
    said = f"  [{', '.join(notes)}]{lost}" if notes else ""
    return "  BROKEN" * bool(link.problems) + said
