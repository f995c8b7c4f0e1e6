"""CSV and TSV, in which no cell can act as a formula."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from joinable.joining.writers.cell_text import flat, has_infinity, texts_of
from joinable.joining.writers.writer import Writer
from joinable_ingest.cleaning.arrays import TEXT, text_array
from joinable_query.output.spreadsheet import FORMULA_START, HARMLESS


class DelimitedWriter(Writer):
    _names: list[str] | None = None
    _has_header = False

    def prepared(self, batch: Any) -> Any:
        self._names = self._names or self._guard(text_array(batch.schema.names)).to_pylist()
        columns = []
        for cells in map(flat, batch.columns):
            if cells.type == TEXT:
                columns.append(self._guard(cells))
            else:
                columns.append(texts_of(cells) if has_infinity(cells) else cells)
        return pa.record_batch(columns, names=self._names)

    def write(self, batches: list[Any]) -> None:
        delimiter = "\t" if self.path.suffix.lower() == ".tsv" else ","
        for batch in batches:
            options = csv.WriteOptions(include_header=not self._has_header, delimiter=delimiter)
            csv.write_csv(batch, self.file, options)
            self._has_header = True

    def _guard(self, texts: Any) -> Any:
        """A leading apostrophe makes a spreadsheet read the cell as text."""
        if not pc.any(is_risky := pc.match_substring_regex(texts, f"^(?:{FORMULA_START})")).as_py():
            return texts
        is_risky = pc.and_not(is_risky, pc.match_substring_regex(texts, f"^(?:{HARMLESS})$"))
        self.guarded += is_risky.true_count
        return pc.if_else(is_risky, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)
