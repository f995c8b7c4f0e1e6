"""Parquet. Columns keep their types, and those that had none are given one where they can."""

import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from joinable.joining.writers.cell_text import flat
from joinable.joining.writers.column_types import column_types
from joinable.joining.writers.spool import Spool
from joinable.joining.writers.writer import Writer

_MOST_CODED_SHARE = 0.1
_lacks_type = re.compile(r"month_day_nano_interval|(?:sparse|dense)_union<").search


class ParquetWriter(Writer):
    """Rows go straight to the file unless some column's type is still to be found."""

    _spool: Spool | None = None
    _parquet: Any = None

    def prepared(self, batch: Any) -> Any:
        """Intervals and unions become text."""
        columns = [flat(one) if _lacks_type(str(one.type)) else one for one in batch.columns]
        return pa.record_batch(columns, names=batch.schema.names)

    def write(self, batches: list[Any]) -> None:
        if self._parquet or not self.untyped:
            self._write(pa.Table.from_batches(batches))
            return
        if not self._spool:
            self._spool = Spool(self.path.parent, batches[0].schema)
            self.stack.callback(self._spool.close)
        self._spool.add(batches)

    def finish(self) -> None:
        if not (spool := self._spool):
            return
        types = column_types(spool, self.untyped)
        for batch in spool:
            columns = [
                types[at].cast(cells) if at in types else cells
                for at, cells in enumerate(batch.columns)
            ]
            self._write(pa.table(columns, names=spool.schema.names))
        if not self._parquet:
            self._write(spool.schema.empty_table())

    def _write(self, table: Any) -> None:
        if not self._parquet:
            named = zip(table.column_names, table.columns, strict=True)
            coded = [name for name, cells in named if _repeats(cells)]
            self._parquet = parquet.ParquetWriter(self.file, table.schema, use_dictionary=coded)
            self.stack.enter_context(self._parquet)
        self._parquet.write_table(table)


def _repeats(cells: Any) -> bool:
    """A dictionary of mostly different cells is slow to make, and is then given up anyway."""
    try:
        return bool(pc.count_distinct(cells).as_py() < _MOST_CODED_SHARE * len(cells))
    except pa.ArrowNotImplementedError:
        return False
