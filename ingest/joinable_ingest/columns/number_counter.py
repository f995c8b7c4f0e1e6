"""A long column's numbers and times, counted as 64-bit words until its table ends."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from joinable_index.arrays import Counts
from joinable_index.values.cells import Hasher, short_hashes
from joinable_index.values.tally import Runs, Tally
from joinable_ingest.cleaning.arrays import NOTHING, packed
from joinable_ingest.columns.arrow_text import as_text
from joinable_ingest.columns.cells import Cells
from joinable_ingest.columns.numbers import NO_NUMBER, as_cells, as_numbers
from joinable_ingest.columns.row_log import Noted


class NumberCounter:
    """Has a tally for each Arrow type, since the parts of a dataset may differ in that."""

    def __init__(self) -> None:
        self.saved, self.has_text, self.has_blanks = 0, False, False
        self.noted: dict[Any, list[Noted]] = {}
        self._runs: dict[Any, Runs] = {}
        self._lock = threading.Lock()

    def take(self, cells: Cells, step: int) -> bool:
        """Count the cells and note every `step`-th row, if all are numbers. Tell if they are."""
        if not (found := as_numbers(cells.array)):
            return False
        kind, numbers = found
        filled = numbers[numbers != NO_NUMBER] if NO_NUMBER in numbers else numbers
        if cells.is_text and len(numbers) - len(filled) > cells.array.null_count:
            self.has_blanks = True
        if len(filled):
            with self._lock:
                runs, self.saved = self._runs.setdefault(kind, Runs()), self.saved | cells.saved
                self.has_text |= cells.is_text
                if cells.row is not None:
                    self.noted.setdefault(kind, []).append(Noted.of(numbers, cells.row, step))
            rows = None if cells.counts is None else cells.counts[numbers != NO_NUMBER]
            runs.add(Tally.of_numbers(filled, rows))
        return True

    def tallies(self) -> Iterator[tuple[Any, Tally]]:
        """Each type with its tally, which is handed over."""
        for kind, runs in self._runs.items():
            if tally := runs.pop():
                yield kind, tally

    def placed_rows(self, kind: Any, ordered: Counts) -> list[Noted]:
        """Hand over one type's noted rows, with each number's place among these."""
        return [
            Noted(first, step, np.where(cells == NO_NUMBER, -1, ordered.searchsorted(cells)))
            for first, step, cells in self.noted.pop(kind, ())
        ]

    def hashed_rows(self, step: int) -> Iterator[Noted]:
        """The noted rows that were not handed over, with each number's short hash."""
        for kind, own in self.noted.items():
            for rows in (one.thinned(step) for one in own):
                is_filled = rows.cells != NO_NUMBER
                texts = as_text(as_cells(rows.cells * is_filled, kind)).fill_null(NOTHING)
                hashes = Hasher().values(packed(texts))[0] * is_filled
                yield rows._replace(cells=short_hashes(hashes))
