"""The languages that relationships are written out in."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from joinable_query.output import dbt, graphviz, mermaid
from joinable_query.relationships.link import Relationship
from joinable_query.sql import queries

FORMATS: dict[str, Callable[[Sequence[Relationship]], Iterator[str]]] = {
    "sql": queries.lines,
    "mermaid": mermaid.lines,
    "dot": graphviz.relationship_lines,
    "dbt": dbt.lines,
}


def written(reply: Any, format: str) -> str:
    """The joins file is written from a reply's decisions, and the others from its links."""
    if format == "yaml":
        from joinable_query.output import joins_file

        return "".join(joins_file.lines(reply.decisions))
    return "".join(FORMATS[format](reply.relationships))
