"""A database's tables, columns and keys, as its catalogue describes them."""

from collections.abc import Hashable
from typing import Any, Literal, NamedTuple

# A `fraction` has digits after its point by its type, and a `number` may have.
Family = Literal[
    "integer", "number", "fraction", "text", "uuid", "time", "boolean", "binary", "nested", "other"
]


class Relation(NamedTuple):
    """A table or view. `mark` is what the server's statistics say of its changes."""

    schema: str
    name: str
    is_view: bool = False
    mark: Hashable = None


class Field(NamedTuple):
    """A column. Its two templates take its name, and `reading` is for its reader alone.

    `select` gives the cells as the reader parses them. `grouped` is equal only for equal cells,
    whatever their collation, and `select` fits it too. `type` is the database's name for it, or for
    the type on which its domain is built.
    """

    name: str
    family: Family
    select: str = "{}"
    grouped: str = "{}"
    reading: Any = None
    type: str = ""
    collation: str = ""


class ForeignKey(NamedTuple):
    columns: list[str]
    parent: Relation
    parent_columns: list[str]
