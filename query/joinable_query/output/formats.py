"""The languages that relationships are written out in."""

from collections.abc import Callable, Iterator, Sequence

from joinable_query.output import dbt, graphviz, mermaid
from joinable_query.relationships.link import Relationship
from joinable_query.sql import queries

FORMATS: dict[str, Callable[[Sequence[Relationship]], Iterator[str]]] = {
    "sql": queries.lines,
    "mermaid": mermaid.lines,
    "dot": graphviz.relationship_lines,
    "dbt": dbt.lines,
}
