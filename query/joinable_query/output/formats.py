"""The languages that relationships are written out in."""

from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from typing import Any

from joinable_query.relationships.link import Relationship

Writer = Callable[..., Iterator[str]]


def _writer(module: str, function: str = "lines") -> Writer:
    """A writer whose module is imported at its first use, since some need sqlglot."""

    def write(links: Sequence[Relationship], *dialect: str | None) -> Iterator[str]:
        yield from getattr(import_module(f"joinable_query.{module}"), function)(links, *dialect)

    return write


FORMATS: dict[str, Writer] = {
    "sql": _writer("sql.queries"),
    "ddl": _writer("output.ddl"),
    "dbt": _writer("output.dbt.properties"),
    "dbt-legacy": _writer("output.dbt.properties", "legacy_lines"),
    "mermaid": _writer("output.mermaid"),
    "dot": _writer("output.graphviz", "relationship_lines"),
}
WITH_DIALECT = ("sql", "ddl", "dbt", "dbt-legacy")


def written(reply: Any, format: str) -> str:
    """The joins file is written from a reply's decisions, and the others from its links.

    A dialect may follow the format, after a colon.
    """
    if format == "yaml":
        from joinable_query.output import joins_file

        return "".join(joins_file.lines(reply.decisions))
    format, *dialect = format.split(":", 1)
    return "".join(FORMATS[format](reply.relationships, *dialect))
