"""The columns of a join's result, which stay the same from its first batch to its last."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.arrays import TEXT, without_blanks
from joinable_ingest.columns.arrow_text import as_text, is_text
from joinable_ingest.columns.row_builder import Rows


class Columns:
    """One table's. The first batch gives their types, and `known` those that it may lack."""

    def __init__(self, table: str, known: Sequence[str], first: Sequence[Rows]) -> None:
        self._table, self.types = table, dict[str, Any]()
        for name, cells in (pair for rows in first for pair in rows.shown.items()):
            if self.types.get(name, pa.null()) == pa.null():
                self.types[name] = _plain(cells.type)
        for name in known:
            if not any(name.startswith(f"{own}.") for own in self.types):
                self.types.setdefault(name, TEXT)
        self.types = {
            name: TEXT if kind == pa.null() else kind for name, kind in self.types.items()
        }

    def of(self, rows: Rows, *, empty_is_null: bool) -> list[Any]:
        if new := next(
            (n for n, c in rows.columns.items() if n not in self.types and _is_filled(c)), None
        ):
            raise InvalidInput(f"{self._table} has a new column, {new!r}. Index it again.")
        arrays = [self._fitted(rows, name, kind) for name, kind in self.types.items()]
        return list(map(without_blanks, arrays)) if empty_is_null else arrays

    def _fitted(self, rows: Rows, name: str, kind: Any) -> Any:
        if (cells := rows.written.get(name, rows.columns.get(name))) is None:
            return pa.nulls(rows.size, kind)
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(
                pa.dictionary(cells.type.index_type, _plain(cells.type))
            ).dictionary_decode()
        if cells.type == kind:
            return cells
        with suppress(pa.ArrowException):
            if kind == TEXT and not pa.types.is_nested(cells.type):
                return as_text(cells)
            fitted = (cells := without_blanks(cells)).cast(kind)
            # A cast may drop zeros, a time or digits, and then does not lead back.
            if cells.null_count == len(cells) or fitted.cast(cells.type).equals(cells):
                return fitted
        raise InvalidInput(
            f"In {self._table}, {name!r} has the type {kind} in some rows and {cells.type} in "
            "others. Save it with one type."
        )


def _plain(kind: Any) -> Any:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return TEXT if is_text(kind) else pa.large_binary() if kind == pa.binary_view() else kind


def _is_filled(cells: Any) -> bool:
    return bool(without_blanks(cells).null_count < len(cells))
