"""Where a column's values lie inside the cells of its table: in lists, records or JSON."""

from dataclasses import dataclass
from typing import Literal

from joinable_index.values.forms import Form, Steps
from joinable_query.inference.tables import Column


@dataclass(frozen=True, slots=True)
class Nesting:
    """The values are inside the table's `column`, at the end of a `path`.

    A step of the path is a field's name, or None for each item of a list. The cells are `nested`
    data, `json` text, or a `list` in text whose items are parted by a `separator`.
    """

    column: str
    form: Literal["nested", "json", "list"]
    path: Steps = ()
    separator: str = ""

    @property
    def has_many(self) -> bool:
        """Whether one row may have several values."""
        return self.form == "list" or None in self.path


def nesting_of(column: Column) -> Nesting | None:
    top, *inside = column.original.profile.path or (column.name,)
    if column.is_unpacked and isinstance(form := column.change, Form):
        how: Literal["json", "list"] = "json" if form.how == "json" else "list"
        return Nesting(top or column.name, how, (*inside, *form.path), form.separator)
    return Nesting(top or column.name, "nested", tuple(inside)) if inside else None
