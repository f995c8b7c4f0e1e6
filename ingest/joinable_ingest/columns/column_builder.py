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
from joinable_index.values.cells import HashedCells, Hasher
from joinable_index.values.forms import Steps
from joinable_index.values.loose import LooseSampler
from joinable_index.values.packed import Packed
from joinable_index.values.profiles import kind_of
from joinable_index.values.tally import Runs, Tally, census_of
from joinable_index.values.traits import INTEGER, PADDED
from joinable_ingest.cleaning.arrays import lengths_of, numbers_in, packed
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.cleaning.spellings import may_respell
from joinable_ingest.columns.arrow_text import as_text
from joinable_ingest.columns.cells import Cells
from joinable_ingest.columns.forms.sampler import FormSampler
from joinable_ingest.columns.number_counter import NumberCounter
from joinable_ingest.columns.numbers import INTEGERS, as_cells
from joinable_ingest.columns.parts import Part
from joinable_ingest.columns.quirks import QuirkSampler
from joinable_ingest.columns.row_log import Noted, sampled_rows

# More than the five-digit serial dates of a spreadsheet, so that those are always held.
HELD_CELLS = 2**16

_HELD_BYTES = 2**23
_HELD_PARTS = 64
_LEAST_DROPPED = 0.5  # As a share of the room for held text.
_MOSTLY = 0.8
_WITNESSES = 1_000


class ColumnBuilder:
    """Gathers one column's cells, batch by batch.

    With `cuts`, a cell over the limit is left out, since its owner cannot well shorten it.
    """

    def __init__(self, title: str, dialect: Dialect, hasher: Hasher, *, cuts: bool) -> None:
        self.title, self.type, self.saved, self.was_cut = title, "", 0, False
        # Once words have been dropped, no cell is respelled, so that all are read alike.
        self.is_as_written = self.has_local_cells = False
        self.waiting: list[Cells] = []
        self.held: list[Part] = []
        self.tallies, self.spelled_integers = Runs(), Runs()
        self.integers: Tally | None = None
        self.loose, self.forms, self.quirks = LooseSampler(), FormSampler(hasher), QuirkSampler()
        # For a leaf of nested data: the way to it, and the records that could have a value there.
        self.path: Steps = ()
        self.records: int | None = None
        # A few of the dropped cells, by whether they were text, speak for them in the end.
        self.witnesses: dict[bool, list[str]] = {}
        self.kept_texts: list[Any] = []
        self.meaning: set[str] = set()
        self._dialect, self._hasher, self._cuts = dialect, hasher, cuts
        definition = dialect.signing.definition
        self._keeps_text = not definition
        self._is_semantic = bool(definition and definition.semantic)
        self._noted: list[Noted] = []
        self._numbers = NumberCounter()
        self._mostly_differ = False
        # How much of the room is taken by text that must wait for the table's end.
        self._undecided_fill = 0.0
        self._lock = threading.Lock()

    def absorb(self, batches: Iterable[Cells], step: int, *, is_all: bool = False) -> None:
        """Count these cells, and note every `step`-th row. `is_all` says that no more follow."""
        needs_text = is_all or self._keeps_text or self._is_semantic
        for cells in _joined(batches):
            self.quirks.flags.update(["typed"] * (not cells.is_text))
            if needs_text or not self._numbers.take(cells, step):
                part = self._within_limit(Part.of(cells, step, mostly_differ=self._mostly_differ))
                with self._lock:
                    self.saved |= (cells.saved | PADDED * part.is_padded) * bool(len(part.counts))
                    self.quirks.marks.update(part.pads)
                    self.quirks.flags.update(["blanks"] * part.has_blanks)
                    self.held.append(part)
        if not is_all:
            self._make_room()
        if step > 1:
            self._thin_notes(step)

    def number_tasks(self) -> Iterator[Callable[[], None]]:
        """What remains to be done for numbers when the table ends, in any order and on any core.

        They become text now, but for the integers of a long column, which have a quicker way.
        """
        self.saved |= self._numbers.saved
        self.quirks.flags.update(["blanks"] * self._numbers.has_blanks)
        for kind, tally in self._numbers.tallies():
            is_text, size = kind == INTEGERS and self._numbers.has_text, len(tally.keys)
            if size <= HELD_CELLS:
                cells, counts = as_cells(tally.keys, kind), tally.counts.astype(np.int64)
                noted = self._numbers.placed_rows(kind, tally.keys)
                self.held.append(Part.of_counted(cells, counts, noted, is_text=is_text))
            elif kind == INTEGERS:
                self.integers = tally
                self._call_witnesses(as_text(as_cells(_spread(tally.keys), kind)), is_text)
            else:
                for start in range(0, size, HELD_CELLS):
                    yield partial(self._spell, tally, kind, slice(start, start + HELD_CELLS))

    def last_parts(self) -> list[Part]:
        """What is still text when the table ends."""
        parts, self.held = list(Part.merged(self.held)), []
        return parts

    def count(self, part: Part, hashed: HashedCells) -> None:
        """Tally a part's cells, after which it is no longer needed."""
        counts = part.counts
        self._noted.extend([rows.through(hashed.short, 0) for rows in part.noted])
        if not hashed.are_all_values:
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
        return bool(self._noted or self._numbers.noted)

    def rows(self, count: int, step: int) -> Rows:
        """The short hash of its cell in every `step`-th of the table's rows."""
        return sampled_rows([*self._noted, *self._numbers.hashed_rows(step)], count, step)

    def _spell(self, numbers: Tally, kind: Any, some: slice) -> None:
        cells, counts = as_cells(numbers.keys[some], kind), numbers.counts[some].astype(np.int64)
        self._settle(Part.of_counted(cells, counts, [], is_text=False))

    def _thin_notes(self, step: int) -> None:
        """Free the notes of every row, once a table has outgrown the search for its keys."""
        with self._lock:
            for notes in [self._noted, *list(self._numbers.noted.values())]:
                for at, rows in enumerate(notes):
                    if rows.step == 1:
                        notes[at] = rows.thinned(step)

    def _within_limit(self, part: Part) -> Part:
        is_small = part.texts.get_total_buffer_size() <= limits.VALUE_CHARS
        if is_small or lengths_of(part.texts).max(initial=0) <= limits.VALUE_CHARS:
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
            is_full = _fill(self.held) >= 1 + 2 * self._undecided_fill
            if not is_full and (self._undecided_fill or len(self.held) < _HELD_PARTS):
                return
            taken, self.held = self.held, []
        mostly_differ = self._mostly_differ and not self._undecided_fill
        for part in Part.merged(taken, mostly_differ=mostly_differ):
            self._settle(part)

    def _settle(self, part: Part) -> None:
        """Drop a large part's text if nothing could still change it, and else hold the part."""
        if (fill := _fill([part])) >= _LEAST_DROPPED:
            if self.is_as_written or not self._undecided_fill:
                cells = packed(part.texts)
                is_local = may_respell(self.title, cells, self._dialect, is_text=part.is_text)
                if self.is_as_written or not is_local:
                    self.has_local_cells |= is_local
                    self._drop_text(part, cells)
                    return
            self._undecided_fill = fill
        with self._lock:
            self.held.append(part)

    def _drop_text(self, part: Part, cells: Packed) -> None:
        self.count(part, hashed := self._hasher.cells(cells))
        self.forms.add(cells, hashed)
        self.quirks.add(cells, hashed, self.saved)
        self._call_witnesses(part.texts, part.is_text)
        kind = kind_of(census_of(hashed.traits))
        if part.is_text and kind not in ("integer", "decimal", "date"):
            self.is_as_written = True
        if kind in ("text", "integer"):
            self.loose.add(cells, numeric=kind == "integer")
        if self._keeps_text:
            self.kept_texts.append(part.texts)
        elif self._is_semantic:
            self.meaning.update(sample_of(cells))

    def _call_witnesses(self, texts: Any, is_text: bool) -> None:
        if is_text not in self.witnesses:
            self.witnesses[is_text] = packed(texts).take(_spread(np.arange(len(texts))))


def _fill(parts: list[Part]) -> float:
    """How much of the room for held text these parts take."""
    cells, size = sum(len(part.counts) for part in parts), sum(part.texts.nbytes for part in parts)
    return float(max(cells / HELD_CELLS, size / _HELD_BYTES))


def _spread(numbers: Counts) -> Counts:
    return numbers[:: len(numbers) // _WITNESSES + 1]


def _joined(batches: Iterable[Cells]) -> Iterator[Cells]:
    """Short arrays of like cells from successive rows become one. Counted ones stay as they are."""
    open_runs: dict[object, tuple[Cells, list[Any]]] = {}
    closed = []
    for cells in batches:
        is_counted = cells.counts is not None or pa.types.is_dictionary(cells.array.type)
        if is_counted or len(cells.array) >= HELD_CELLS:
            yield cells
            continue
        first, arrays = run = open_runs.pop((cells.array.type, *cells[1:]), None) or (cells, [])
        closed += [run] * (first is cells)
        arrays.append(cells.array)
        after = None if cells.row is None else cells.row + len(cells.array)
        open_runs[cells.array.type, after, *cells[2:]] = run
    for first, arrays in closed:
        yield first._replace(array=pa.concat_arrays(arrays)) if len(arrays) > 1 else first
