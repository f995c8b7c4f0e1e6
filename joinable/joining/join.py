"""A left join that gives each of the child's rows once, as they are read."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from joinable.joining import mapping
from joinable.joining.columns import Columns, names_beside, parent_cells
from joinable.joining.matching import NO_ROW, Matcher, Matches
from joinable.joining.partners import Misses
from joinable.joining.report import JoinReport
from joinable.joining.tables import Tables
from joinable_index.arrays import Mask
from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import short_name
from joinable_index.store import Store
from joinable_ingest.columns.row_builder import Rows
from joinable_ingest.columns.spelling import column_name
from joinable_query.relationships.catalogue import schemas_of
from joinable_query.relationships.link import Relationship
from joinable_query.sql.plan import End

# In these a cell cannot be null, so an empty one stands for that.
_WITHOUT_NULLS = ("csv", "workbook", "json", "xml", "sqlite", "avro")


class Join:
    """Making one reads the parent. With no `put` for its batches, the rows are only counted."""

    def __init__(
        self,
        store: Store,
        link: Relationship,
        tables: Tables,
        pairs: Path | None,
        put: Callable[[Any], None] | None,
    ) -> None:
        self._store, self._link, self._plan, self._tables, self._put = (
            store,
            link,
            link.planned(),
            tables,
            put,
        )
        parent = self._plan.parent
        if pairs and parent.keys[1:]:
            raise InvalidInput("A mapping file serves only a link of one column.")
        mapped, batches = mapping.read(pairs) if pairs else [], list[Rows]()
        self._warnings = self._read(parent, batches.append)
        self._matcher = Matcher(self._plan, store.definition.hasher(), batches)
        if pairs:
            mapping.apply(mapped, pairs, self._matcher)
        self._misses, self._counts = Misses(self._matcher), np.zeros(5, np.int64)
        self._parent_columns = self._columns_of(parent, batches)
        self._columns: Columns | None = None
        self._parent = self._whole(batches) if put else []

    def run(self, most_unmatched: int) -> JoinReport:
        self._warnings += self._read(self._plan.child, self._take)
        if self._put and not self._columns:
            self._take(Rows(0, {}, {}))
        key, *more = self._plan.parent.keys
        unmatched = self._misses.commonest(
            most_unmatched, with_partners=key.kind == "text" and not more
        )
        if not self._misses.is_complete:
            self._warnings.append(
                "So many keys have no parent that their rows may be undercounted."
            )
        rows, matched, filled, ambiguous, mapped = self._counts.tolist()
        return JoinReport(
            self._link, rows, matched, rows - filled, ambiguous, mapped, unmatched, self._warnings
        )

    def _read(self, end: End, take: Callable[[Rows], None]) -> list[str]:
        names = set[str]()

        def noting(rows: Rows) -> None:
            names.update(rows.columns)
            take(rows)

        warnings = self._tables.read(end, noting)
        for key in end.used if names else ():
            if not names & {key.column, column_name(key.nesting.column) if key.nesting else ""}:
                raise InvalidInput(
                    f"{end.table} no longer has a column {key.column!r}. Index it again."
                )
        return [f"{end.table}: {warning}" for warning in warnings]

    def _columns_of(self, end: End, first: list[Rows]) -> Columns:
        """The index knows the columns that only later rows have. A database says them itself."""
        layout = end.layout
        may_grow = "parts" in layout.flags or layout.format in ("avro", "frame", "workbook")
        may_grow |= layout.format == "csv" and bool(layout.names)
        is_told = bool(first and first[0].columns) and not may_grow
        known = [] if is_told else schemas_of(self._store, [end.table])
        names = [
            name for one in known for name in (*(c.column for c in one.columns), *one.empty_columns)
        ]
        return Columns(end.table, names, first)

    def _whole(self, batches: list[Rows]) -> list[Any]:
        """Each batch is let go as soon as it is copied."""
        columns, is_null = self._parent_columns, self._plan.parent.layout.format in _WITHOUT_NULLS
        pieces = [[pa.nulls(0, kind)] for kind in columns.types.values()]
        while batches:
            for own, cells in zip(
                pieces, columns.of(batches.pop(0), empty_is_null=is_null), strict=True
            ):
                own.append(cells)
        return [pa.concat_arrays(pieces.pop(0)) for _ in columns.types]

    def _take(self, rows: Rows) -> None:
        matches, child = self._matcher.match(rows), self._plan.child
        self._misses.add(matches)
        self._count(matches, rows.size)
        if not self._put:
            return
        self._columns = self._columns or self._columns_of(child, [rows])
        own = list(self._columns.types)
        names = own + names_beside(
            own, list(self._parent_columns.types), short_name(self._link.parent)
        )
        cells = self._columns.of(rows, empty_is_null=child.layout.format in _WITHOUT_NULLS)
        cells += parent_cells(self._parent, matches, rows.size, as_lists=child.keys[0].has_many)
        self._put(pa.record_batch(cells, names=names))

    def _count(self, matches: Matches, size: int) -> None:
        """A row with several keys is matched if any of them is."""
        keys, is_found = matches.keys, matches.rows != NO_ROW

        def rows(are: Mask) -> int:
            return (
                int(np.count_nonzero(are))
                if keys.owners is None
                else len(np.unique(keys.owners[are]))
            )

        is_mapped = is_found & np.isin(keys.hashes, np.fromiter(self._matcher.aliases, np.uint64))
        self._counts += [
            size,
            *map(rows, (is_found, keys.hashes != 0, matches.has_rivals, is_mapped)),
        ]
