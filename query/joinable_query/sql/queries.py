"""Whole queries that join tables by their links."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from joinable_query.inference.table_ids import is_on_server, parts_of, short_name
from joinable_query.sql.conditions import aliases, in_dialect, quoted


class Join(Protocol):
    @property
    def child(self) -> str: ...
    @property
    def parent(self) -> str: ...
    @property
    def on(self) -> str: ...
    @property
    def summary(self) -> str: ...


def one_line(text: str) -> str:
    """For a comment, which a line break would end."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def select(first: str, links: Sequence[Join]) -> str:
    """A query that starts at one table, and joins a further one by each link in turn."""
    tables = {table for link in links for table in (link.child, link.parent)}
    qualified = len({parts_of(table).source for table in tables}) > 1
    lines, at = ["SELECT *"], first
    for link in links:
        ends = list(zip((link.child, link.parent), aliases(link.child, link.parent), strict=True))
        here, there = ends if link.child == at else ends[::-1]
        if len(lines) == 1:
            lines.append(f"FROM {in_dialect(_source(*here, qualified), tables)}")
        lines.append(f"JOIN {in_dialect(_source(*there, qualified), tables)} ON {link.on}")
        at = there[0]
    return "\n".join(lines)


def path(first: str, links: Sequence[Join]) -> str | None:
    """The query along a path, unless two of its tables have the same short name."""
    tables = {table for link in links for table in (link.child, link.parent)}
    distinct = len({short_name(table).casefold() for table in tables}) == len(tables)
    return select(first, links) if len(links) == 1 or (links and distinct) else None


def lines(links: Iterable[Join]) -> Iterator[str]:
    for link in links:
        yield f"-- {one_line(link.summary)}\n{select(link.child, [link])};\n\n"


def _source(table: str, alias: str, qualified: bool) -> str:
    """A database's table goes by its name there, and a file by its path, which DuckDB reads."""
    source, name, in_database, schema = parts_of(table)
    steps = [schema, name] if schema else [name]
    if not in_database:
        steps = [name := table]
    elif qualified:
        is_file = "/" in table and not is_on_server(table)
        database = source.rpartition("/")[2]
        steps.insert(0, database.rpartition(".")[0] if is_file else database)
    return ".".join(map(quoted, steps)) + ("" if name == alias else f" AS {quoted(alias)}")
