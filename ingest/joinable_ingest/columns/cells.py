"""Some cells of one column as a reader hands them over: an Arrow array, and how it was saved."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, Self

from joinable_index import limits
from joinable_index.arrays import Counts
from joinable_index.values.traits import BINARY, FLOAT, QUOTED
from joinable_ingest.cleaning.arrays import text_array
from joinable_ingest.columns import arrow_text
from joinable_ingest.columns.spelling import spelled

SAVED_TRAITS: dict[type, int] = {str: QUOTED, Decimal: FLOAT, float: FLOAT, bytes: BINARY}


class Cells(NamedTuple):
    """`row` is that of the first cell, or None where a row may have several.

    What `is_text` was written by a person, and so may be a number or date in a local spelling.
    `saved` has the traits that the source gives each cell. With `counts`, each cell stands for so
    many rows.
    """

    array: Any
    row: int | None
    is_text: bool = True
    saved: int = 0
    counts: Counts | None = None

    @classmethod
    def of_typed(cls, array: Any, row: int | None, *, is_spelled: bool) -> Self:
        """From a source with types. A reader may have `spelled` typed cells as text already."""
        kind = getattr(array.type, "value_type", array.type)
        if arrow_text.is_text(kind):
            return cls(array, row, not is_spelled, QUOTED * (not is_spelled))
        saved = FLOAT * arrow_text.is_fraction(kind) | BINARY * arrow_text.is_binary(kind)
        return cls(array, row, False, saved)


def python_cells(cells: Sequence[Any], row: int | None, *, has_types: bool) -> Iterator[Cells]:
    """The text among some objects, and apart from it the rest. Both keep the rows' places."""
    kinds = set(map(type, cells)) - {type(None)}
    if str in kinds:
        texts = cells if len(kinds) == 1 and None not in cells else _only_text(cells)
        yield Cells(text_array(texts), row, True, QUOTED * has_types)
    if typed := kinds - {str}:
        saved = sum({SAVED_TRAITS.get(kind, 0) for kind in typed})
        is_plain = kinds == {int} and None not in cells
        texts = list(map(str if is_plain else _only_typed, cells))
        yield Cells(text_array(texts), row, False, saved)


def _only_text(cells: Sequence[Any]) -> list[str]:
    return [cell if type(cell) is str else "" for cell in cells]


def _only_typed(cell: object) -> str:
    if cell is None or type(cell) is str:
        return ""
    if isinstance(cell, str):
        return cell
    # A stored picture is no key, and should not cost the rest of its table.
    return "" if isinstance(cell, bytes) and 2 * len(cell) > limits.VALUE_CHARS else spelled(cell)
