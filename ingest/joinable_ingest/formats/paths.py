"""Columns of nested data: one for each path from the top to a value."""

import codecs
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import BinaryIO

import pyarrow as pa

from joinable_index.errors import LimitExceeded
from joinable_ingest.cleaning.arrays import TEXT
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.builder import TableBuilder, builder_for
from joinable_ingest.columns.cells import Cells, python_cells
from joinable_ingest.columns.nesting import check_depth, check_path_count
from joinable_ingest.columns.spelling import spelled
from joinable_ingest.columns.table import Table

TOKEN_BYTES = 16 * 2**20
_BLOCK_BYTES = 2**18
_REMEMBERED_CELLS = 500_000
_WAITING_CELLS, _WAITING_CHARS = 4_096, 2**20


class Blocks:
    """A file's text. A parser holds a token whole, so its reader zeroes `pending` after each."""

    def __init__(self, file: BinaryIO, encoding: str) -> None:
        self._file = file
        self._decode = codecs.getincrementaldecoder(encoding)().decode
        self.pending = 0

    def __iter__(self) -> Iterator[str]:
        self._file.seek(0)
        while block := self._file.read(_BLOCK_BYTES):
            self.pending += len(block)
            if self.pending > TOKEN_BYTES:
                raise LimitExceeded(
                    f"One value or tag is over {TOKEN_BYTES >> 20} MiB, which is the limit."
                )
            yield self._decode(block)
        yield self._decode(b"", True)


class Paths:
    """The tree of the paths met so far. A list adds no step, so its items share a path."""

    def __init__(self, name: str, dialect: Dialect, format: str) -> None:
        self.builder = builder_for(name, dialect, format)
        self.count = self.remembered_cells = 0
        self.top = Step(self, None, "")


class Step:
    """The end of one path, with the values found there.

    `records` counts the objects or elements at this path. `by_record` has the value that each of
    the parent's gave this step, and is None once one has given several. `lists` says how deep
    they lie in lists at this path, and `depths` has each depth at which something was found.
    """

    def __init__(self, paths: Paths, parent: "Step | None", key: str) -> None:
        self.children: dict[str, Step] = {}
        self.paths, self.parent, self.key = paths, parent, key
        self._depth: int = parent._depth + 1 if parent else 0
        self.column = paths.builder.new_column(key)
        self.lists = self.open_lists = 0
        self.records = self.filled = self._chars = 0
        self.by_record: dict[int, object] | None = {} if parent else None
        self._waiting: list[object] = []
        self.depths: set[int] = set()
        self.line: list[Step] = [*parent.line, self] if parent else [self]
        # Where rows are wanted: each value, with the record that it was in at each step of `line`.
        self.kept: list[tuple[object, list[int]]] | None = None
        if paths.builder.dialect.receiver:
            self.kept = []

    def take(self, cell: object) -> None:
        if self.kept is not None:
            self.kept.append((cell, [step.records for step in self.line]))
        if isinstance(cell, str):
            self.filled += bool(cell) and not cell.isspace()
            self._chars += len(cell)
        else:
            self.filled += cell is not None and cell == cell  # NaN differs from itself.
        if self.by_record is not None and self.parent:
            self.paths.remembered_cells += 1
            is_full = self.paths.remembered_cells > _REMEMBERED_CELLS
            if self.parent.records not in self.by_record and not is_full:
                self.by_record[self.parent.records] = cell
                return
            self._waiting, self.by_record = list(self.by_record.values()), None
        self._waiting.append(cell)
        if len(self._waiting) >= _WAITING_CELLS or self._chars >= _WAITING_CHARS:
            self.hand_over()
            self.paths.builder.advance(0)

    def hand_over(self, record: "Step | None" = None) -> None:
        """Give the builder the values so far. Those of a `record`'s own keys go row by row."""
        cells, row = [*self._waiting, *(self.by_record or {}).values()], None
        if record and record is self.parent and self.by_record:
            cells, row = list(map(self.by_record.get, range(1, record.records + 1))), 0
        for some in python_cells(cells, row, has_types=True) if self.kept is None else ():
            self.paths.builder.put(self.column, some)
        self._waiting, self._chars = [], 0

    def child(self, key: str) -> "Step":
        if (step := self.children.get(key)) is None:
            check_depth(self._depth + 1)
            self.paths.count += 1
            check_path_count(self.paths.count)
            step = self.children[key] = Step(self.paths, self, key)
        return step

    def fields(self, name: str = "") -> Iterator[tuple[str, "Step"]]:
        """The columns at and below this step, named by their keys with dots between."""
        if self.filled or not self.children:
            yield name or "value", self
        for key, step in self.children.items():
            yield from step.fields(f"{name}.{key}" if name else key or "value")


def record_among(named: list[tuple[str, Step]], documents: Step | None = None) -> Step | None:
    """The kind of record that stands for the table's rows.

    Those are the `documents`, if there are several with fields of their own, and else the kind
    that holds most of the values. Without any, the fullest column gives the count of rows.
    """
    cells: Counter[Step] = Counter()
    for _, step in named:
        if step.parent and step.by_record and step.parent.records <= _REMEMBERED_CELLS:
            cells[step.parent] += len(step.by_record)
    record = max(cells, key=cells.__getitem__, default=None)
    if documents and documents.records > 1 and (documents in cells or not record):
        return documents
    return record


def paths_table(
    name: str, paths: Paths, steps: Iterable[tuple[str, Step]], documents: Step | None = None
) -> Table:
    named, builder = list(steps), paths.builder
    record = record_among(named, documents)
    if builder.dialect.receiver:
        _hand_over_rows(builder, named, record)
        table = builder.table(name)
        return replace(table, left_out=[title for title, _ in named if title not in table.empty])
    for title, step in named:
        step.column.title = title
        step.hand_over(record)
    builder.columns = [step.column for _, step in named]
    builder.rows = record.records if record else 0
    if record is not documents or builder.rows < 2:
        builder.rows = max([builder.rows, *(step.filled for _, step in named)])
    return builder.table(name)


def _hand_over_rows(
    builder: TableBuilder, named: list[tuple[str, Step]], record: Step | None
) -> None:
    """A column that has several values in some record becomes one of lists."""
    fullest = max((step for _, step in named), key=lambda step: step.filled)
    record = record or fullest.parent or fullest
    at, inside = len(record.line) - 1, [one for one in named if record in one[1].line]
    items = _items_in_rows([step for _, step in inside], at)
    builder.columns = []
    for column, (_, step) in zip(builder.named(n for n, _ in inside), inside, strict=True):
        rows: list[list[object]] = [[] for _ in range(record.records)]
        for cell, records in step.kept or ():
            if records[at]:
                rows[records[at] - 1].append(cell)
        if (around := _list_around(step, at)) and not step.lists:
            # An item that lacks this field keeps its place, so that the fields' lists line up.
            own = {records[len(around.line) - 1]: cell for cell, records in step.kept or ()}
            rows = [
                [own.get(item) for item in sorted(items[around][n + 1])] for n in range(len(rows))
            ]
        if max(map(len, rows), default=0) > 1 or any(one.lists for one in step.line[at + 1 :]):
            texts = [[c if isinstance(c, str | None) else spelled(c) for c in own] for own in rows]
            builder.put(column, Cells(pa.array(texts, pa.list_(TEXT)), 0))
        else:
            for cells in python_cells([own[0] if own else "" for own in rows], 0, has_types=True):
                builder.put(column, cells)
    builder.advance(record.records)


def _list_around(step: Step, at: int) -> Step | None:
    """The nearest list of records that holds a step, below the table's own records."""
    return next((one for one in step.line[-2:at:-1] if one.lists), None)


def _items_in_rows(steps: list[Step], at: int) -> dict[Step, defaultdict[int, set[int]]]:
    """For each list of records, the numbers of its items by the number of their row."""
    items: dict[Step, defaultdict[int, set[int]]] = {}
    for step in steps:
        if around := _list_around(step, at):
            own = items.setdefault(around, defaultdict(set))
            for _, records in step.kept or ():
                own[records[at]].add(records[len(around.line) - 1])
    return items
