"""A left join that gives the child's rows as they are read, with the columns of its parents."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from joinable.joining.columns import Columns
from joinable.joining.headings import headings
from joinable.joining.lookup import Found, Lookup
from joinable.joining.options import JoinOptions
from joinable.joining.plans import key_columns, used_by
from joinable.joining.rows import Reader, picks_of, taken
from joinable_index import progress
from joinable_index.arrays import Counts, run_starts
from joinable_index.errors import InvalidInput
from joinable_ingest.columns.row_builder import Rows

# Takes a batch, and the names of its columns that are text only for want of types.
Put = Callable[[Any, Collection[str]], None]

_ROWS_BEFORE_REPEATING = 4_096  # Each may become hundreds.


class Join:
    """With no `put` for its batches, the rows are only counted."""

    def __init__(
        self, child: Reader, lookups: Sequence[Lookup], options: JoinOptions, put: Put | None
    ) -> None:
        self._child, self._lookups, self._options, self._put = child, lookups, options, put
        self._columns: Columns | None = None
        self._brought = {lookup: self._columns_from(lookup) for lookup in lookups}
        self.rows_written = 0
        if options.ambiguous == "all" and any(lookup.has_lists for lookup in lookups):
            raise InvalidInput("--ambiguous all cannot repeat a row that has a list of keys.")

    def run(self) -> None:
        with progress.task("Joining", "rows") as task:
            self._child.read(partial(self._take, task))
        for lookup in self._lookups:
            if not lookup.source:
                route = lookup.route
                self._child.require(used_by(route.matcher.plan.child.used, route.pairs))
        if self._put and not self._columns:
            self._join(Rows(0, {}, {}))

    def _columns_from(self, lookup: Lookup) -> list[str]:
        """In a wide table, the keys of each parent would only repeat the child's."""
        if (chosen := lookup.chosen) is not None:
            return chosen
        keys = key_columns(lookup.route.pairs)
        return [c for c in lookup.parent.rows.columns if c not in keys or len(self._lookups) == 1]

    def _take(self, task: progress.Task, rows: Rows) -> None:
        task.done += rows.size
        if self._options.ambiguous != "all":
            self._join(rows)
            return
        self._columns = self._columns or self._child.columns_of([rows])
        for start in range(0, rows.size, _ROWS_BEFORE_REPEATING):
            self._join(
                taken(rows, np.arange(start, min(start + _ROWS_BEFORE_REPEATING, rows.size)))
            )

    def _join(self, rows: Rows) -> None:
        found: dict[Lookup, Found] = {}
        origins: Counts | None = None  # The child's row of each, once some have been repeated.
        for lookup in self._lookups:
            source = lookup.source
            keys = taken(source.parent.rows, found[source].rows) if source else rows
            matches = lookup.match(keys)
            if origins is None:
                lookup.count(matches, keys.size)
            else:
                firsts = taken(keys, run_starts(origins).nonzero()[0])
                lookup.count(lookup.match(firsts), firsts.size)
            own, repeats = lookup.found(matches, rows.size)
            if repeats is not None:
                rows, origins = (
                    taken(rows, repeats),
                    repeats if origins is None else origins[repeats],
                )
                found = {earlier: one.at(repeats) for earlier, one in found.items()}
            found[lookup] = own
        self.rows_written += rows.size
        if self._put:
            self._put(*self._batch(rows, found))

    def _batch(self, rows: Rows, found: dict[Lookup, Found]) -> tuple[Any, list[str]]:
        self._columns = self._columns or self._child.columns_of([rows])
        own, cells = list(self._columns.types), self._child.cells_of(self._columns, rows)
        added, are_untyped = list[tuple[str, str]](), list(map(self._child.is_untyped, own))
        for lookup, one in found.items():
            parent, picks = lookup.parent, picks_of(one.rows)
            shown = parent.rows.shown
            columns = {n: one.cells(shown[n], picks) for n in self._brought[lookup]}
            marks = {}
            if self._options.match_column or self._options.fuzzy:
                marks[f"{parent.label}.match"] = lookup.match_cells(one)
            if self._options.fuzzy:
                marks[f"{parent.label}.confidence"] = lookup.confidence_cells(one)
            cells += [*columns.values(), *marks.values()]
            added += [(parent.label, name) for name in (*columns, *marks)]
            are_untyped += [*map(parent.reader.is_untyped, columns), *[False] * len(marks)]
        names = own + headings(own, added)
        untyped = [name for name, is_untyped in zip(names, are_untyped, strict=True) if is_untyped]
        return pa.record_batch(cells, names=names), untyped
