"""Arrow batches in, a table out. Memory follows the distinct cells, which stay in Arrow."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from joinable_index import limits
from joinable_index.values.profiles import Spelling
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns import arrow_text
from joinable_ingest.columns.arrow_text import TEXT, TYPED, as_text
from joinable_ingest.columns.builder import TableBuilder
from joinable_ingest.columns.nesting import check_depth
from joinable_ingest.columns.row_log import LEADING_COLUMNS, MOST_ROWS, RowLog, stride_for
from joinable_ingest.columns.table import Table

BATCH_ROWS = 32_768

_ROW_LABELS = "__index_level_0__"  # What pandas calls an index that has no name.


def arrow_table(
    name: str, batches: Iterable[Any], dialect: Dialect, *, cuts: bool = False
) -> Table:
    """With `cuts`, a cell over the limit is left out, since its owner cannot well shorten it."""
    builder = ArrowBuilder(dialect)
    for batch in batches:
        builder.add(batch)
    return builder.table(name, cuts=cuts)


def no_rows(schema: Any) -> Any:
    """A batch to begin with, so that a table of no rows still names its columns."""
    return pa.record_batch([pa.nulls(0, kind) for kind in schema.types], schema=schema)


class ArrowBuilder:
    """A column for each leaf, named by its path as in JSON. Batches may differ in schema."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect, self.rows = dialect, 0
        self.warnings: list[str] = []
        self.semicolons = False
        self._columns: dict[tuple[str, int], _Column] = {}

    def add(self, batch: Any) -> None:
        for start in range(0, max(len(batch), 1), BATCH_ROWS):
            self._add(batch.slice(start, BATCH_ROWS))

    def table(self, name: str, *, cuts: bool = False) -> Table:
        log = RowLog()
        log.begin_batch(self.rows)
        builder = TableBuilder([title for title, _ in self._columns], self.dialect, log)
        builder.rows = self.rows
        for place, key in enumerate(list(self._columns)):
            column = self._columns.pop(key)
            texts = column.finish(self.rows)
            if (
                cuts
                and pc.any(long := pc.greater(pc.utf8_length(texts), limits.VALUE_CHARS)).as_py()
            ):
                texts = pc.if_else(long, pa.scalar("", TEXT), texts)
                self.warnings.append(
                    f"In column {key[0]!r:.60}, cells of over {limits.VALUE_CHARS:,} characters "
                    "were left out."
                )
            column.give(texts, place, builder, log)
        return builder.table(name, self.warnings, semicolons=self.semicolons)

    def _add(self, batch: Any) -> None:
        seen: Counter[str] = Counter()
        for field, whole in zip(batch.schema, batch.columns, strict=True):
            title = "" if field.name == _ROW_LABELS else field.name
            for path, cells in _leaves(whole, title):
                seen[path] += 1
                if (key := (path, seen[path])) not in self._columns:
                    self._columns[key] = _Column(len(self._columns) < LEADING_COLUMNS)
                row = None if pa.types.is_nested(field.type) else self.rows
                self._columns[key].add(cells, row, is_typed=field.metadata == TYPED)
        self.rows += len(batch)


class _Column:
    """The distinct cells so far, how often each came, and which of them some rows have.

    New cells wait until they are as many as the distinct ones, so each is hashed about twice.
    """

    def __init__(self, keeps_every_row: bool) -> None:
        self._cells = pa.nulls(0)
        self._counts = np.zeros(0, np.int64)
        self._waiting: list[Any] = []
        self._added = self._coded = 0
        self._is_text, self._is_aligned = False, True
        self._saved: set[Spelling] = set()
        self._codes: list[np.ndarray] | None = [] if keeps_every_row else None
        self._sample, self._stride = np.zeros(0, np.int32), 1

    def add(self, cells: Any, row: int | None, *, is_typed: bool) -> None:
        """`row` is that of the first cell, or None where a row may have several."""
        self._is_aligned &= row is not None
        self._pad_to(row or 0)
        if cells.null_count == len(cells):
            cells = pa.nulls(len(cells), self._cells.type)
        else:
            self._note(cells.type, is_typed)
            cells = self._matched(_hashable(cells))
        self._queue(cells)

    def finish(self, rows: int) -> Any:
        """The text of each distinct cell, which is empty where that is no value."""
        self._pad_to(rows)
        self._code()
        texts, self._cells = as_text(self._cells).fill_null(""), None
        texts.validate(full=True)
        return texts

    def give(self, texts: Any, place: int, builder: TableBuilder, log: RowLog) -> None:
        is_filled = pc.not_equal(pc.utf8_trim_whitespace(texts), "")
        filled = int(self._counts[is_filled.to_numpy(zero_copy_only=False)].sum())
        cells = texts.filter(is_filled)
        cells = arrow_text.unpacked(cells if self._saved == {"quoted"} else cells.unique())
        builder.add_distinct(place, cells, filled, canonical=not self._is_text, saved=self._saved)
        if self._is_aligned:
            codes = np.concatenate(self._codes) if self._codes else None
            all_texts = list if codes is None else texts.to_pylist
            log.add_whole(place, texts.take(self._sample).to_pylist(), codes, all_texts)

    def _note(self, kind: Any, is_typed: bool) -> None:
        if arrow_text.is_text(kind) and not is_typed:
            self._is_text = True
            self._saved.add("quoted")
        elif arrow_text.is_fraction(kind):
            self._saved.add("float")
        elif arrow_text.is_binary(kind):
            self._saved.add("binary")

    def _matched(self, cells: Any) -> Any:
        """Where the parts of a table disagree on a type, the column goes on as text."""
        if cells.type == self._cells.type:
            return cells
        if pa.types.is_null(self._cells.type):
            self._retype(lambda old: pa.nulls(len(old), cells.type))
            return cells
        if self._cells.type != TEXT:
            self._retype(as_text)
        return as_text(cells)

    def _retype(self, change: Any) -> None:
        self._cells, self._waiting = change(self._cells), list(map(change, self._waiting))

    def _pad_to(self, rows: int) -> None:
        while self._is_aligned and self._added < rows:
            self._queue(pa.nulls(min(rows - self._added, BATCH_ROWS), self._cells.type))

    def _queue(self, cells: Any) -> None:
        self._waiting.append(cells)
        self._added += len(cells)
        if self._added - self._coded >= max(len(self._cells), BATCH_ROWS):
            self._code()

    def _code(self) -> None:
        if self._added == self._coded and not len(self._cells):
            return
        parts = [self._cells, *self._waiting]
        if pa.types.is_null(self._cells.type):
            cells, codes = pa.nulls(1), np.zeros(sum(map(len, parts)), np.int32)
        else:
            chunks = pa.chunked_array(parts).dictionary_encode(null_encoding="encode").chunks
            cells = chunks[-1].dictionary
            codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
        old, new = codes[: len(self._cells)], codes[len(self._cells) :]
        if len(old) and old[-1] != len(old) - 1:  # Two cells became one text.
            self._counts = np.bincount(old, self._counts).astype(np.int64)
            self._sample, self._codes = (
                old[self._sample],
                self._codes and [old[c] for c in self._codes],
            )
        counts = np.bincount(new, minlength=len(cells))
        counts[: len(self._counts)] += self._counts
        self._cells, self._counts, self._waiting = cells, counts, []
        self._remember(new)

    def _remember(self, codes: np.ndarray) -> None:
        stride = stride_for(self._added)
        kept, fresh = (
            self._sample[:: stride // self._stride],
            codes[-self._coded % stride :: stride],
        )
        self._sample, self._stride, self._coded = np.concatenate([kept, fresh]), stride, self._added
        if self._added > MOST_ROWS or not self._is_aligned:
            self._codes = None
        elif self._codes is not None:
            self._codes.append(codes.copy())


def _hashable(cells: Any) -> Any:
    """In a type that Arrow can tell apart, and that no number of cells overflows."""
    kind = cells.type
    if arrow_text.is_text(kind) or kind in (pa.float16(), pa.uuid()):
        return as_text(cells)
    return cells.cast(pa.large_binary()) if arrow_text.is_binary(kind) else cells


def _leaves(cells: Any, path: str, depth: int = 1) -> Iterator[tuple[str, Any]]:
    check_depth(depth)
    kind = cells.type
    if pa.types.is_dictionary(kind):
        yield from _leaves(cells.dictionary_decode(), path, depth)
    elif pa.types.is_run_end_encoded(kind):
        yield from _leaves(pc.run_end_decode(cells), path, depth)
    elif pa.types.is_map(kind):
        entry = pa.struct([("key", kind.key_type), ("value", kind.item_type)])
        yield from _leaves(cells.cast(pa.list_(entry)), path, depth)
    elif pa.types.is_struct(kind):
        for member, inner in zip(kind, cells.flatten(), strict=True):
            yield from _leaves(inner, f"{path}.{member.name}", depth + 1)
    elif pa.types.is_union(kind):
        for at, member in enumerate(kind):
            yield from _leaves(_branch(cells, at), f"{path}.{member.name}", depth + 1)
    elif pa.types.is_nested(kind):
        yield from _leaves(cells.flatten(), path, depth + 1)
    elif isinstance(kind, pa.BaseExtensionType) and kind != pa.uuid():
        storage = cells.storage
        yield from _leaves(storage.cast(pa.bool_()) if kind == pa.bool8() else storage, path, depth)
    else:
        yield path, cells


def _branch(cells: Any, at: int) -> Any:
    """The cells of one of a union's types."""
    cells = pa.concat_arrays([cells])  # Its codes are given right only from an offset of 0.
    chosen = pc.equal(cells.type_codes, cells.type.type_codes[at])
    if cells.type.mode == "dense":
        return cells.field(at).take(cells.offsets.filter(chosen))
    return cells.field(at).filter(chosen)
