"""The languages that relationships are written out in."""

from collections.abc import Callable, Iterator, Sequence

from joinable_query.joins import dbt, graphviz, mermaid, sql
from joinable_query.joins.relationships import Relationship

FORMATS: dict[str, Callable[[Sequence[Relationship]], Iterator[str]]] = {
    "sql": sql.lines,
    "mermaid": mermaid.lines,
    "dot": graphviz.relationship_lines,
    "dbt": dbt.lines,
}
