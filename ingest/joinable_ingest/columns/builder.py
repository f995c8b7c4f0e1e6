"""Batches of cells in, a table out: the one path that every file, database and frame takes."""

from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import pyarrow as pa

from joinable_index.arrays import Counts
from joinable_index.keys.table_ids import TableId
from joinable_index.processes import cores
from joinable_index.values.cells import Hasher
from joinable_index.values.profiles import Place
from joinable_index.values.storage import Layout
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.arrow_text import TYPED, arrow_name, source_quirks, source_type
from joinable_ingest.columns.cells import Cells, python_cells
from joinable_ingest.columns.column_builder import ColumnBuilder
from joinable_ingest.columns.finishing import finished_table, noted_step
from joinable_ingest.columns.leaves import leaves, own_steps, title_of
from joinable_ingest.columns.table import Table

BATCH_BYTES = 2**24

_ROW_BYTES = 4  # What a cell costs while it is counted, however small it is.
_ROW_LABELS = "__index_level_0__"  # What pandas calls an index that has no name.


def arrow_table(
    name: str,
    batches: Iterable[Any],
    dialect: Dialect,
    *,
    cuts: bool = False,
    place: Place | None = None,
    format: str = "",
) -> Table:
    """A table of batches. The metadata of the first one's schema and fields may have comments."""
    builder, schema = builder_for(name, dialect, format, cuts=cuts), pa.schema([])
    for at, batch in enumerate(batches):
        schema = schema if at else batch.schema
        builder.add(batch)
    comments = [(field.name, _comment_on(field)) for field in schema]
    return builder.table(name, place).commented(_comment_on(schema), comments)


def _comment_on(described: Any) -> bytes | None:
    said: dict[bytes, bytes] = described.metadata or {}
    return said.get(b"comment") or said.get(b"doc")


def builder_for(name: str, dialect: Dialect, format: str, *, cuts: bool = False) -> "TableBuilder":
    """What a reader gives the cells of the table of this name to."""
    if dialect.receiver:
        from joinable_ingest.columns.row_builder import RowBuilder

        return RowBuilder(dialect, dialect.receiver(name), format)
    builder = TableBuilder(dialect, cuts=cuts)
    builder.layout = Layout(format, options=dialect.options)
    return builder


def no_rows(schema: Any) -> Any:
    """A batch to begin with, so that a table of no rows still names its columns."""
    return pa.record_batch([pa.nulls(0, kind) for kind in schema.types], schema=schema)


class TableBuilder:
    """Cells gather until they fill a batch, whose columns are then counted on all cores.

    `semicolons` says that they parted the cells, which hints at decimal commas. `partition` has
    the cells that the folders of a dataset's present part give each of its rows.
    """

    def __init__(self, dialect: Dialect, *, cuts: bool = False) -> None:
        self.dialect, self.rows, self.semicolons = dialect, 0, False
        self.columns: list[ColumnBuilder] = []
        self.warnings: list[str] = []
        self.layout = Layout()
        self.partition: Mapping[str, str | None] = {}
        definition = dialect.signing.definition
        self._hasher, self._cuts = definition.hasher() if definition else Hasher(), cuts
        self._named: dict[tuple[str, int], ColumnBuilder] = {}
        self._waiting_bytes = 0
        self._threads: ThreadPoolExecutor | None = None
        self._running: deque[list[Future[None]]] = deque()

    def new_column(self, title: str) -> ColumnBuilder:
        self.columns.append(ColumnBuilder(title, self.dialect, self._hasher, cuts=self._cuts))
        return self.columns[-1]

    def named(self, titles: Iterable[str]) -> list[ColumnBuilder]:
        """The columns of these titles, which may repeat. A new title adds a column."""
        seen, found = Counter[str](), []
        for title in titles:
            seen[title] += 1
            if (key := (title, seen[title])) not in self._named:
                self._named[key] = self.new_column(title)
            found.append(self._named[key])
        return found

    def add(self, batch: Any, counts: Counts | None = None) -> None:
        """An Arrow batch, with a column for each leaf. Batches may differ in schema.

        With `counts`, it has no nested cells, and each of its rows stands for so many.
        """
        pieces = -(-(batch.nbytes + _ROW_BYTES * len(batch)) // BATCH_BYTES)
        rows = max(len(batch) // max(pieces, 1), 1) + (pieces > 1)
        for start in range(0, max(len(batch), 1), rows):
            piece = batch.slice(start, rows)
            own = None if counts is None else counts[start : start + rows]
            found = [
                (steps, field, cells)
                for field, whole in zip(piece.schema, piece.columns, strict=True)
                for steps, cells in leaves(
                    whole, ("" if field.name == _ROW_LABELS else field.name,)
                )
            ]
            for column, (steps, field, cells) in zip(
                self.named(title_of(one[0]) for one in found), found, strict=True
            ):
                row = None if pa.types.is_nested(field.type) or own is not None else self.rows
                is_spelled = TYPED.items() <= (field.metadata or {}).items()
                column.path = max(column.path, own_steps(field) or steps, key=len)
                if None in steps and steps[-1] is not None:  # A field of the records in a list.
                    column.records = (column.records or 0) + len(cells)
                if cells.type != pa.null():
                    column.quirks.types.add(arrow_name(cells.type))
                if not column.type and cells.type != pa.null():
                    column.type = source_type(field, cells.type)
                    column.quirks.known = source_quirks(field)
                typed = Cells.of_typed(cells, row, is_spelled=is_spelled)
                self.put(column, typed._replace(counts=own))
            self.advance(len(piece) if own is None else int(own.sum()))

    def add_rows(
        self, columns: Sequence[ColumnBuilder], cells: Iterable[Sequence[Any]], *, has_types: bool
    ) -> None:
        """Some rows of Python objects, given column by column."""
        rows = 0
        for column, own in zip(columns, cells, strict=False):
            rows = len(own)
            for some in python_cells(own, self.rows, has_types=has_types):
                self.put(column, some)
        self.advance(rows)

    def put(self, column: ColumnBuilder, cells: Cells) -> None:
        """Follow the cells of some rows with `advance`."""
        if len(cells.array):
            column.waiting.append(cells)
            self._waiting_bytes += cells.array.nbytes + _ROW_BYTES * len(cells.array)

    def advance(self, rows: int) -> None:
        self.rows += rows
        if self._waiting_bytes >= BATCH_BYTES:
            self._count_waiting()

    def table(self, name: str, place: Place | None = None) -> Table:
        """The finished table, checked so that none of its columns can be refused later."""
        if not self._threads:
            for at, column in enumerate(self.columns):
                column.absorb(column.waiting, noted_step(self.columns, self.rows, at), is_all=True)
                column.waiting = []
            return self._finished(name, place, map)
        with self._threads as threads:
            self._count_waiting()
            self._wait(0)
            pa.default_memory_pool().release_unused()  # The holes that the batches left.
            return self._finished(name, place, threads.map)

    def _finished(self, name: str, place: Place | None, each: Any) -> Table:
        table = Table(name, self.rows, [], [], list(self.warnings))
        place = place or TableId.of_path(name).place
        return finished_table(
            table, place, self.layout, self.columns, self.dialect, self._hasher, each,
            semicolons=self.semicolons,
        )  # fmt: skip

    def _count_waiting(self) -> None:
        workers = self.dialect.signing.threads or cores()
        threads = self._threads = self._threads or ThreadPoolExecutor(workers, "joinable-count")
        tasks = []
        for at, column in enumerate(self.columns):
            if column.waiting:
                step = noted_step(self.columns, self.rows, at)
                tasks.append(threads.submit(column.absorb, column.waiting, step))
                column.waiting = []
        self._running.append(tasks)
        self._waiting_bytes = 0
        # One column may be most of the work, so several batches keep the cores busy.
        self._wait(max(2, workers // 2, workers // max(len(tasks), 1)))

    def _wait(self, most_batches: int) -> None:
        while len(self._running) > most_batches:
            for task in self._running.popleft():
                task.result()
