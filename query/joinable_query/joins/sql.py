"""Joins as SQL. Every name is quoted, so none can act as anything but a name."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from joinable_query.joins.names import parts_of, short_name

if TYPE_CHECKING:
    from joinable_query.joins.columns import Column
    from joinable_query.joins.relationships import Relationship


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def one_line(text: str) -> str:
    """For a comment, which a line break would end."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def aliases(child: str, parent: str) -> tuple[str, str]:
    """Tables go by their short names. Where those are the same, the parent's gets an ending."""
    one, other = short_name(child), short_name(parent)
    return one, f"{other}_parent" if one.casefold() == other.casefold() else other


def condition(children: Sequence["Column"], parents: Sequence["Column"]) -> str:
    names = aliases(children[0].table.id, parents[0].table.id)
    return " AND ".join(
        f"{_side(names[0], child, parent)} = {_side(names[1], parent, child)}"
        for child, parent in zip(children, parents, strict=True)
    )


def select(first: str, links: Sequence["Relationship"]) -> str:
    """A query that starts at one table, and joins a further one by each link in turn."""
    tables = {table for link in links for table in (link.child, link.parent)}
    qualified = len({parts_of(table).source for table in tables}) > 1
    lines, at = ["SELECT *"], first
    for link in links:
        ends = list(zip((link.child, link.parent), aliases(link.child, link.parent), strict=True))
        here, there = ends if link.child == at else ends[::-1]
        if len(lines) == 1:
            lines.append(f"FROM {_source(*here, qualified)}")
        lines.append(f"JOIN {_source(*there, qualified)} ON {link.on}")
        at = there[0]
    return "\n".join(lines)


def path(first: str, links: Sequence["Relationship"]) -> str | None:
    """The query along a path, unless two of its tables have the same short name."""
    tables = {table for link in links for table in (link.child, link.parent)}
    distinct = len({short_name(table).casefold() for table in tables}) == len(tables)
    return select(first, links) if len(links) == 1 or (links and distinct) else None


def lines(links: Iterable["Relationship"]) -> Iterator[str]:
    for link in links:
        about = f"{link.child} to {link.parent}: {link.kind}, confidence {link.confidence:.2f}"
        yield f"-- {one_line(about)}\n{link.sql};\n\n"


def _source(table: str, alias: str, qualified: bool) -> str:
    """A database's table goes by its name there, and a file by its path, which DuckDB reads."""
    source, name, in_database = parts_of(table)
    if not in_database:
        name, database = table, ""
    else:
        database = f"{quoted(short_name(source).rpartition('.')[0])}." if qualified else ""
    return database + quoted(name) + ("" if name == alias else f" AS {quoted(alias)}")


def _side(alias: str, column: "Column", other: "Column") -> str:
    """The index ignores how a value was saved and SQL does not, so each difference is bridged."""
    side, own, theirs = f"{quoted(alias)}.{quoted(column.name)}", column.profile, other.profile
    is_text = own.kind in ("text", "uuid")
    if own.kind == theirs.kind == "date":
        differs = "timed" in own.spelling and "timed" not in theirs.spelling
        return f"DATE({side})" if differs else side
    if column.is_numeric != other.is_numeric:
        side = f"CAST({side} AS BIGINT)" if column.is_numeric and "float" in own.spelling else side
        side, is_text = f"CAST({side} AS VARCHAR)", True
    if "padded" in own.spelling and (is_text or "quoted" in own.spelling):
        side = f"TRIM({side})"
    folded = not (column.signature and column.signature.hashing.keep_case)
    alike = own.case == theirs.case != "mixed" or "none" in (own.case, theirs.case)
    if folded and not alike and own.case != "lower":
        side = f"LOWER({side})"
    return side
