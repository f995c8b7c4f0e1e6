"""What `find` returns."""

from dataclasses import dataclass, field

from joinable_index.serialisation import Serialisable, sparse
from joinable_query.relationships.link import Relationship


@dataclass(frozen=True, slots=True)
class FoundTable(Serialisable):
    """`columns` are those whose names or comments have a word that was asked for, the best first.

    A table is `matched` if it has such a word at all. Any other is there for its links, and
    `bridges` are two of the found tables that it helps to join.
    """

    table: str
    columns: list[str]
    score: float
    matched: bool = True
    bridges: list[str] = sparse(list)


@dataclass(frozen=True, slots=True)
class FoundTables(Serialisable):
    """The tables and the `links` among them. First come those that answer the question together.

    `unknown` are the question's words that no table has.
    """

    tables: list[FoundTable]
    links: list[Relationship] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
