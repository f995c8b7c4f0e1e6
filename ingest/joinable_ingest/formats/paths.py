"""Columns of nested data: one for each path from the top to a value."""

import codecs
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from joinable_index.errors import LimitExceeded
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.fields import Field, fields_table
from joinable_ingest.columns.nesting import check_depth, check_path_count
from joinable_ingest.columns.row_log import RowLog
from joinable_ingest.columns.table import Table

TOKEN_BYTES = 16 * 2**20
_BLOCK_BYTES = 2**18
_REMEMBERED_CELLS = 500_000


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

    def __init__(self) -> None:
        self.top = Step(self, None)
        self.count = 0
        self.cells = 0


class Step(Field):
    """The end of one path, with the values found there.

    `records` counts the objects or elements at this path. `by_record` has the value that each of
    the parent's gave this step, and is None once one has given several.
    """

    def __init__(self, paths: Paths, parent: "Step | None") -> None:
        super().__init__()
        self.children: dict[str, Step] = {}
        self._paths = paths
        self._depth: int = parent._depth + 1 if parent else 0
        self.parent = parent
        self.records = 0
        self.by_record: dict[int, object] | None = {} if parent else None

    def take(self, cell: object) -> None:
        self.add(cell)
        if self.by_record is not None and self.parent:
            self._paths.cells += 1
            if self.parent.records in self.by_record or self._paths.cells > _REMEMBERED_CELLS:
                self.by_record = None
            else:
                self.by_record[self.parent.records] = cell

    def child(self, key: str) -> "Step":
        if (step := self.children.get(key)) is None:
            check_depth(self._depth + 1)
            self._paths.count += 1
            check_path_count(self._paths.count)
            step = self.children[key] = Step(self._paths, self)
        return step

    def fields(self, name: str = "") -> Iterator[tuple[str, "Step"]]:
        """The columns at and below this step, named by their keys with dots between."""
        if self.filled or not self.children:
            yield name or "value", self
        for key, step in self.children.items():
            yield from step.fields(f"{name}.{key}" if name else key or "value")


def paths_table(name: str, steps: Iterable[tuple[str, Step]], dialect: Dialect) -> Table:
    """The kind of record that holds most of the values stands for the table's rows."""
    named, log = list(steps), RowLog()
    cells: Counter[Step] = Counter()
    for _, step in named:
        if step.parent and step.by_record:
            cells[step.parent] += len(step.by_record)
    for record, _ in cells.most_common(1):
        log.begin_batch(record.records)
        for place, (_, step) in enumerate(named):
            if step.parent is record and step.by_record and record.records <= _REMEMBERED_CELLS:
                log.add(place, list(map(step.by_record.get, range(1, record.records + 1))))
    return fields_table(name, named, dialect, log)
