"""A database's tables, columns and keys, as its catalogue describes them."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

_scale = re.compile(r"\(\d+(?:, ?(-?\d+))?\)").search
_is_zero = re.compile(r"""\(*('?(0|-1)'?|'')\)*(::[\w ]+)?""").fullmatch

ALWAYS = "1 = 1"


class Relation(NamedTuple):
    """A table or view. `mark` is what the server's statistics say of its changes."""

    schema: str
    name: str
    is_view: bool = False
    mark: Hashable = None


class Field(NamedTuple):
    """A column. `type` is the database's name for its type, and `base_type` that of the type on
    which its domain is built. `kind` is that type without its size, and is empty for a user's own.

    `family` is as in `keys/types.py`, or else `nested`. The templates take the column's name:
    `select` gives its cells as the reader parses them, and `grouped` is equal only for equal cells,
    whatever their collation. `ungrouped` makes such cells of what `grouped` gives, where `select`
    cannot. With no `grouped`, the engine cannot tell its cells apart. `reading` is for its reader.
    `changed` is the condition under which that reader empties or respells a cell, if it ever does.
    """

    name: str
    type: str = ""
    kind: str = ""
    base_type: str = ""
    collation: str = ""
    default: str = ""  # As SQL.
    comment: str = ""
    family: str = "other"
    select: str = "{}"
    grouped: str = "{}"
    ungrouped: str = ""
    reading: Any = None
    changed: str = ""

    @property
    def stored_type(self) -> str:
        return self.base_type or self.type

    @property
    def is_whole(self) -> bool:
        """Whether its type holds only integers."""
        return self.family == "integer" or (self._scale is not None and self._scale <= 0)

    @property
    def has_fraction(self) -> bool:
        """Whether its type has digits after the point."""
        return self.family in ("float", "float32", "money") or (self._scale or 0) > 0

    @property
    def has_zero_default(self) -> bool:
        """Whether a row that is given no value gets one that stands for none."""
        return bool(_is_zero(self.default))

    @property
    def _scale(self) -> int | None:
        size = _scale(self.stored_type) if self.family == "decimal" else None
        return int(size[1] or 0) if size else None


class ForeignKey(NamedTuple):
    columns: list[str]
    parent: Relation
    parent_columns: list[str]
