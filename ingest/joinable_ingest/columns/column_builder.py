"""One column while its table is read. Threads may add to it at the same time.

Its distinct cells are held as text while they are few. When they grow many they are hashed and
tallied, and the text is dropped. Only cells that may be numbers or dates in a local spelling are
held to the end, since the whole table decides how those are read.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable_index import limits
from joinable_index.arrays import Counts, Rows
from joinable_index.errors import LimitExceeded
from joinable_index.meaning.vectors import sample_of
from joinable_index.values.cells import HashedCells, Hasher, short_hashes
from joinable_index.values.loose import LooseSampler
from joinable_index.values.profiles import kind_of
from joinable_index.values.tally import Runs, Tally, census_of
from joinable_index.values.traits import INTEGER, PADDED
from joinable_ingest.cleaning.arrays import NOTHING, lengths_of, numbers_in, packed
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.cleaning.spellings import may_respell
from joinable_ingest.columns.arrow_text import as_text
from joinable_ingest.columns.cells import Cells
from joinable_ingest.columns.numbers import INTEGERS, NO_NUMBER, as_cells, as_numbers
from joinable_ingest.columns.parts import Part
from joinable_ingest.columns.row_log import Noted, sampled_rows

# More than the five-digit serial dates of a spreadsheet, so that those are always held.
HELD_CELLS = 2**16

_HELD_BYTES = 2**23
_HELD_PARTS = 64
_LEAST_DROPPED = 0.5  # As a share of the room for held text.
_MOSTLY = 0.8
_WITNESSES = 1_000


class ColumnBuilder:
    """With `cuts`, a cell over the limit is left out, since its owner cannot well shorten it."""

    def __init__(self, title: str, dialect: Dialect, hasher: Hasher, *, cuts: bool) -> None:
        self.title, self.type, self.saved, self.was_cut = title, "", 0, False
        self.waiting: list[Cells] = []
        self.held: list[Part] = []
        self.tallies, self.spelled_integers = Runs(), Runs()
        self.integers: Tally | None = None
        self.loose = LooseSampler()
        # A few of the dropped cells, by whether they were text, speak for them in the end.
        self.witnesses: dict[bool, list[str]] = {}
        self.kept_texts: list[Any] = []
        self.meaning: set[str] = set()
        self._dialect, self._hasher, self._cuts = dialect, hasher, cuts
        definition = dialect.signing.definition
        self._keeps_text, self._is_semantic = (
            not definition,
            bool(definition and definition.semantic),
        )
        self._noted_hashes: list[Noted] = []
        self._numbers: dict[Any, Runs] = {}
        self._noted_numbers: dict[Any, list[Noted]] = {}
        self._are_integers_text = self._is_undecided = self._mostly_differ = False
        self._undecided_cells = 0
        self._lock = threading.Lock()

    def absorb(self, batches: Iterable[Cells], step: int, *, is_all: bool = False) -> None:
        """Count these cells, and note those of every `step`-th row."""
        for cells in _joined(batches):
            if is_all or not self._take_numbers(cells, step):
                part = self._within_limit(Part.of(cells, step, mostly_differ=self._mostly_differ))
                with self._lock:
                    self.saved |= (cells.saved | PADDED * part.is_padded) * bool(len(part.counts))
                    self.held.append(part)
        if not is_all:
            self._make_room()
        if step > 1:
            self._thin_notes(step)

    def number_tasks(self) -> Iterator[Callable[[], None]]:
        """What remains to be done for numbers when the table ends, in any order and on any core.

        They become text now, but for the integers of a long column, which have a quicker way.
        """
        for kind, runs in list(self._numbers.items()):
            del self._numbers[kind]
            if not (tally := runs.pop()):
                continue
            is_text, size = kind == INTEGERS and self._are_integers_text, len(tally.keys)
            if size <= HELD_CELLS:
                noted = [_placed(rows, tally.keys) for rows in self._noted_numbers.pop(kind, ())]
                yield partial(self._add_numbers, tally, kind, slice(None), noted, is_text=is_text)
            elif kind == INTEGERS:
                self.integers = tally
                self._call_witnesses(as_text(as_cells(_spread(tally.keys), kind)), is_text)
            else:
                for start in range(0, size, HELD_CELLS):
                    some = slice(start, start + HELD_CELLS)
                    yield partial(self._add_numbers, tally, kind, some, [], is_text=is_text)

    def last_parts(self) -> list[Part]:
        """What is still text when the table ends."""
        parts, self.held = list(Part.merged(self.held)), []
        return parts

    def count(self, part: Part, hashed: HashedCells) -> None:
        """Tally a part's cells, after which it is no longer needed."""
        counts = part.counts
        self._noted_hashes.extend([rows.through(hashed.short, 0) for rows in part.noted])
        if not hashed.values.all():
            counts, hashed = counts[hashed.values != 0], hashed.at(hashed.values != 0)
        if len(counts):
            tally = Tally.of(hashed.values, counts, hashed.traits, hashed.tags)
            self._mostly_differ = len(tally.keys) > _MOSTLY * tally.total
            self.tallies.add(tally)
        if len(integers := hashed.integers[hashed.traits & INTEGER > 0]):
            self.spelled_integers.add(Tally.of_numbers(integers))

    @property
    def has_rows(self) -> bool:
        """Whether its cells line up with the table's rows."""
        return bool(self._noted_hashes or self._noted_numbers)

    def rows(self, count: int, step: int) -> Rows:
        """The short hash of its cell in every `step`-th of the table's rows."""
        noted = list(self._noted_hashes)
        for kind, own in self._noted_numbers.items():
            for rows in (one.thinned(step) for one in own):
                is_filled = rows.cells != NO_NUMBER
                texts = as_text(as_cells(rows.cells * is_filled, kind)).fill_null(NOTHING)
                hashes = Hasher().values(packed(texts))[0] * is_filled
                noted.append(rows._replace(cells=short_hashes(hashes)))
        return sampled_rows(noted, count, step)

    def _take_numbers(self, cells: Cells, step: int) -> bool:
        if self._keeps_text or self._is_semantic or not (found := as_numbers(cells.array)):
            return False
        kind, numbers = found
        filled = numbers[numbers != NO_NUMBER] if NO_NUMBER in numbers else numbers
        if not len(filled):
            return True
        with self._lock:
            runs, self.saved = self._numbers.setdefault(kind, Runs()), self.saved | cells.saved
            self._are_integers_text |= cells.is_text
            if cells.row is not None:
                self._noted_numbers.setdefault(kind, []).append(Noted.of(numbers, cells.row, step))
        runs.add(Tally.of_numbers(filled))
        return True

    def _add_numbers(
        self, tally: Tally, kind: Any, some: slice, noted: list[Noted], *, is_text: bool
    ) -> None:
        cells, counts = as_cells(tally.keys[some], kind), tally.counts[some].astype(np.int64)
        part = Part.of_counted(cells, counts, noted, is_text=is_text)
        if (
            len(tally.keys) <= HELD_CELLS
            or _fill([part]) < _LEAST_DROPPED
            or not self._drop_text(part)
        ):
            self.held.append(part)

    def _thin_notes(self, step: int) -> None:
        """Free the notes of every row, once a table has outgrown the search for its keys."""
        with self._lock:
            for notes in (self._noted_hashes, *self._noted_numbers.values()):
                for at, rows in enumerate(notes):
                    if rows.step == 1:
                        notes[at] = rows.thinned(step)

    def _within_limit(self, part: Part) -> Part:
        if lengths_of(part.texts).max(initial=0) <= limits.VALUE_CHARS:
            return part
        chars = numbers_in(pc.utf8_length(part.texts), np.int64)
        if (longest := int(chars.max())) > limits.VALUE_CHARS:
            if not self._cuts:
                raise LimitExceeded(
                    f"A cell of column {self.title.strip()!r:.60} has {longest:,} characters and "
                    f"the limit is {limits.VALUE_CHARS:,}. Shorten it."
                )
            self.was_cut = True
            part.keep(chars <= limits.VALUE_CHARS)
        return part

    def _make_room(self) -> None:
        with self._lock:
            is_full = _fill(self.held) >= 1 + 2 * self._undecided_cells / HELD_CELLS
            if not is_full and (self._is_undecided or len(self.held) < _HELD_PARTS):
                return
            taken, self.held = self.held, []
        for part in Part.merged(
            taken, mostly_differ=self._mostly_differ and not self._is_undecided
        ):
            if _fill([part]) < _LEAST_DROPPED or not self._drop_text(part):
                with self._lock:
                    self.held.append(part)

    def _drop_text(self, part: Part) -> bool:
        cells = packed(part.texts)
        if self._is_undecided or may_respell(
            self.title, cells, self._dialect, is_text=part.is_text
        ):
            self._is_undecided, self._undecided_cells = True, int(_fill([part]) * HELD_CELLS)
            return False
        self.count(part, hashed := self._hasher.cells(cells))
        self._call_witnesses(part.texts, part.is_text)
        if (kind := kind_of(census_of(hashed.traits))) in ("text", "integer"):
            self.loose.add(cells, numeric=kind == "integer")
        if self._keeps_text:
            self.kept_texts.append(part.texts)
        elif self._is_semantic:
            self.meaning.update(sample_of(cells))
        return True

    def _call_witnesses(self, texts: Any, is_text: bool) -> None:
        if is_text not in self.witnesses:
            self.witnesses[is_text] = packed(texts).take(_spread(np.arange(len(texts))))


def _fill(parts: list[Part]) -> float:
    """How much of the room for held text these parts take."""
    cells, size = sum(len(part.counts) for part in parts), sum(part.texts.nbytes for part in parts)
    return float(max(cells / HELD_CELLS, size / _HELD_BYTES))


def _placed(rows: Noted, ordered: Counts) -> Noted:
    """With each number's place among these."""
    return rows._replace(
        cells=np.where(rows.cells == NO_NUMBER, -1, ordered.searchsorted(rows.cells))
    )


def _spread(numbers: Counts) -> Counts:
    return numbers[:: len(numbers) // _WITNESSES + 1]


def _joined(batches: Iterable[Cells]) -> Iterator[Cells]:
    """Short arrays of like cells from successive rows become one. A dictionary stays by itself."""
    open_runs: dict[object, tuple[Cells, list[Any]]] = {}
    closed = []
    for cells in batches:
        if pa.types.is_dictionary(cells.array.type) or len(cells.array) >= HELD_CELLS:
            yield cells
            continue
        first, arrays = run = open_runs.pop((cells.array.type, *cells[1:]), None) or (cells, [])
        closed += [run] * (first is cells)
        arrays.append(cells.array)
        after = None if cells.row is None else cells.row + len(cells.array)
        open_runs[cells.array.type, after, *cells[2:]] = run
    for first, arrays in closed:
        yield first._replace(array=pa.concat_arrays(arrays)) if len(arrays) > 1 else first
