"""The languages that relationships are written out in."""

from collections.abc import Callable, Iterator, Sequence

from joinable_query.joins import sql
from joinable_query.joins.relationships import Relationship
from joinable_query.output import dbt, graphviz, mermaid

FORMATS: dict[str, Callable[[Sequence[Relationship]], Iterator[str]]] = {
    "sql": sql.lines,
    "mermaid": mermaid.lines,
    "dot": graphviz.relationship_lines,
    "dbt": dbt.lines,
}
