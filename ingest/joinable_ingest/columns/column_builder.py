"""One column while its table is read. Threads may add to it at the same time.

Its distinct cells are held as text while they are few. When they grow many they are hashed and
tallied, and the text is dropped. Only cells that may be numbers or dates in a local spelling are
held to the end, since the whole table decides how those are read.
"""

import threading
from collections.abc import Iterable, Iterator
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
from joinable_ingest.cleaning.arrays import lengths_of, numbers_in, packed
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.cleaning.spellings import may_respell
from joinable_ingest.columns.cells import Cells
from joinable_ingest.columns.integers import NO_INTEGER, integer_hashes, integer_texts, integers_in
from joinable_ingest.columns.parts import Part
from joinable_ingest.columns.row_log import Noted, sampled_rows

# More than the five-digit serial dates of a spreadsheet, so that those are always held.
HELD_CELLS = 2**16

_HELD_BYTES = 2**23
_HELD_PARTS = 64
_WITNESSES = 1_000


class ColumnBuilder:
    """With `cuts`, a cell over the limit is left out, since its owner cannot well shorten it."""

    def __init__(self, title: str, dialect: Dialect, hasher: Hasher, *, cuts: bool) -> None:
        self.title, self.type, self.saved, self.was_cut = title, "", 0, False
        self.waiting: list[Cells] = []
        self.held: list[Part] = []
        self.tallies, self.integers, self.spelled_integers = Runs(), Runs(), Runs()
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
        self._noted_integers: list[Noted] = []
        self._are_integers_text = self._is_undecided = False
        self._undecided_cells = 0
        self._lock = threading.Lock()

    def absorb(self, batches: Iterable[Cells], step: int, *, is_all: bool = False) -> None:
        """Count these cells, and note those of every `step`-th row."""
        for cells in _joined(batches):
            if is_all or not self._take_integers(cells, step):
                part = self._within_limit(Part.of(cells, step))
                with self._lock:
                    self.saved |= (cells.saved | PADDED * part.is_padded) * bool(len(part.counts))
                    self.held.append(part)
        if not is_all:
            self._make_room()

    def last_parts(self) -> list[Part]:
        """What is still text when the table ends. Integers that stayed few become text too."""
        if (integers := self.integers.merged()) and len(integers.keys) <= HELD_CELLS:
            keys, self.integers = integers.keys, Runs()
            noted = [
                rows._replace(
                    cells=np.where(rows.cells == NO_INTEGER, -1, keys.searchsorted(rows.cells))
                )
                for rows in self._noted_integers
            ]
            counts, self._noted_integers = integers.counts.astype(np.int64), []
            self.held.append(Part(integer_texts(keys), counts, noted, self._are_integers_text))
        elif integers:
            self._call_witnesses(integer_texts(_spread(integers.keys)), self._are_integers_text)
        parts, self.held = list(Part.merged(self.held)), []
        return parts

    def count(self, part: Part, hashed: HashedCells) -> None:
        """Tally a part's cells, after which it is no longer needed."""
        counts = part.counts
        self._noted_hashes += [rows.through(hashed.short, 0) for rows in part.noted]
        if not hashed.values.all():
            counts, hashed = counts[hashed.values != 0], hashed.at(hashed.values != 0)
        if len(counts):
            self.tallies.add(Tally.of(hashed.ids, counts, hashed.traits, hashed.tags))
        if len(integers := hashed.integers[hashed.traits & INTEGER > 0]):
            self.spelled_integers.add(Tally.of_integers(integers))

    @property
    def has_rows(self) -> bool:
        """Whether its cells line up with the table's rows."""
        return bool(self._noted_hashes or self._noted_integers)

    def rows(self, count: int, step: int) -> Rows:
        """The short hash of its cell in every `step`-th of the table's rows."""
        noted = list(self._noted_hashes)
        for rows in (one.thinned(step) for one in self._noted_integers):
            hashes = integer_hashes(rows.cells, 0) * (rows.cells != NO_INTEGER)
            noted.append(rows._replace(cells=short_hashes(hashes)))
        return sampled_rows(noted, count, step)

    def _take_integers(self, cells: Cells, step: int) -> bool:
        if self._keeps_text or self._is_semantic or (numbers := integers_in(cells.array)) is None:
            return False
        if cells.row is not None:
            self._noted_integers.append(Noted.of(numbers, cells.row, step))
        if len(numbers := numbers[numbers != NO_INTEGER] if NO_INTEGER in numbers else numbers):
            self.integers.add(Tally.of_integers(numbers))
            with self._lock:
                self.saved |= cells.saved
                self._are_integers_text |= cells.is_text
        return True

    def _within_limit(self, part: Part) -> Part:
        if (
            part.texts.nbytes <= limits.VALUE_CHARS
            or lengths_of(part.texts).max(initial=0) <= limits.VALUE_CHARS
        ):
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
        for part in Part.merged(taken):
            if _fill([part]) < 0.5 or not self._drop_text(part):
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


def _spread(numbers: Counts) -> Counts:
    return numbers[:: len(numbers) // _WITNESSES + 1]


def _joined(batches: Iterable[Cells]) -> Iterator[Cells]:
    """Like cells of successive rows become one array. Each dictionary stays by itself."""
    open_runs: dict[object, tuple[Cells, list[Any]]] = {}
    closed = []
    for cells in batches:
        if pa.types.is_dictionary(cells.array.type):
            yield cells
            continue
        first, arrays = run = open_runs.pop((cells.array.type, *cells[1:]), None) or (cells, [])
        closed += [run] * (first is cells)
        arrays.append(cells.array)
        after = None if cells.row is None else cells.row + len(cells.array)
        open_runs[cells.array.type, after, *cells[2:]] = run
    for first, arrays in closed:
        yield first._replace(array=pa.concat_arrays(arrays)) if len(arrays) > 1 else first
