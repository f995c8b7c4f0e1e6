"""An Excel workbook of one sheet. Text is stored as text, so it is never a formula or a link."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from joinable.joining.writers.cell_text import flat, texts_of
from joinable.joining.writers.column_types import ColumnType, column_types
from joinable.joining.writers.spool import Spool
from joinable.joining.writers.writer import Writer
from joinable_index.errors import LimitExceeded
from joinable_ingest.cleaning.arrays import TEXT, text_array
from joinable_ingest.columns.arrow_text import as_text, is_fraction

MOST_ROWS, MOST_COLUMNS, MOST_CHARS = 2**20 - 1, 2**14, 2**15 - 1

_MOST_DIGITS, _MOST_PLACES, _WIDEST_CHARS, _NAMED_COLUMNS = 15, 30, 50, 5
_SLICE_CELLS = 100_000
_DAY_MS, _DAYS_TO_1970 = 86_400_000, 25_569
# Excel counts a 29 February 1900, and programs disagree about the days before it.
_FIRST_DAY, _END_DAY = 61, 2_958_466


class WorkbookWriter(Writer):
    """Writing a sheet is slow, so it begins only when all rows are known to fit."""

    _spool: Spool | None = None
    _rows = 0

    def prepared(self, batch: Any) -> Any:
        names, columns = batch.schema.names, list(map(flat, batch.columns))
        if len(names) > MOST_COLUMNS:
            raise self._refusal(f"has over {MOST_COLUMNS:,} columns", "Choose some with --columns")
        if self._rows + len(batch) > MOST_ROWS:
            raise self._refusal(f"has over {MOST_ROWS:,} rows", "Join fewer")
        if not self._rows and _too_long(text_array(names)) is not None:
            raise self._refusal(f"has a name of over {MOST_CHARS:,} characters", "Shorten it")
        for name, cells in zip(names, columns, strict=True):
            if cells.type == TEXT and (at := _too_long(cells)) is not None:
                place = f"row {self._rows + at + 1:,} of {name!r:.60}"
                raise self._refusal(f"has over {MOST_CHARS:,} characters in {place}", "Shorten it")
        self._rows += len(batch)
        return pa.record_batch(columns, names=names)

    def write(self, batches: list[Any]) -> None:
        if not self._spool:
            self._spool = Spool(self.path.parent, batches[0].schema)
            self.stack.callback(self._spool.close)
        self._spool.add(batches)

    def finish(self) -> None:
        from xlsxwriter import Workbook
        from xlsxwriter.exceptions import FileCreateError

        with tempfile.TemporaryDirectory(prefix=".joinable-", dir=self.path.parent) as folder:
            book = Workbook(
                self.file, {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
            )
            if self._spool:
                self._fill(book, self._spool, self._columns(self._spool))
            try:
                book.close()
            except FileCreateError as error:
                raise error.args[0] from None

    def _columns(self, spool: Spool) -> list["_Column"]:
        types = column_types(spool, self.untyped)
        columns = [
            _Column(one.name, one.type, types.get(at)) for at, one in enumerate(spool.schema)
        ]
        for batch in spool:
            for column, cells in zip(columns, batch.columns, strict=True):
                column.check(cells)
        if unfit := [f"{column.name!r:.60}" for column in columns if not column.fits]:
            more = f" and {len(unfit) - _NAMED_COLUMNS:,} more" if unfit[_NAMED_COLUMNS:] else ""
            self.warnings.append(
                f"{self.path.name} has {', '.join(unfit[:_NAMED_COLUMNS])}{more} as text, since "
                f"Excel would change some cells. It keeps {_MOST_DIGITS} digits, dates from March "
                "1900 to 9999, milliseconds and no time zone."
            )
        return columns

    def _fill(self, book: Any, spool: Spool, columns: list["_Column"]) -> None:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        sheet.freeze_panes(1, 0)
        formats = [book.add_format({"num_format": column.format}) for column in columns]
        for at, column in enumerate(columns):
            width = min(max(column.width, len(column.name)), _WIDEST_CHARS) + 2
            sheet.set_column(at, at, width)
            sheet.write_string(0, at, column.name, bold)
        writers = {str: sheet.write_string, bool: sheet.write_boolean, _Float: sheet.write_number}
        for number, row in enumerate(_rows(spool, columns), 1):
            for at, cell in enumerate(row):
                if cell is not None:
                    writers[type(cell)](number, at, cell, formats[at])

    def _refusal(self, fact: str, fix: str) -> LimitExceeded:
        return LimitExceeded(
            f"The result {fact}, which is Excel's limit, so {self.path} was not written. "
            f"{fix}, or write .csv or .parquet."
        )


class _Float(float):
    """XlsxWriter formats a number with 16 digits, and some floats need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


@dataclass
class _Column:
    """How a column goes into the sheet. It is text unless every cell `fits` Excel's types."""

    name: str
    own_kind: Any
    found: ColumnType | None
    fits: bool = True
    width: int = 0
    has_milliseconds: bool = False

    @property
    def kind(self) -> Any:
        return TEXT if not self.fits else self.found.kind if self.found else self.own_kind

    @property
    def format(self) -> str:
        """In its general format, Excel would show 1.50 as 1.5, and 12 digits with an exponent."""
        kind = self.kind
        if pa.types.is_integer(kind):
            return "0"
        if pa.types.is_decimal(kind):
            return f"0.{'0' * min(kind.scale, _MOST_PLACES)}".rstrip(".")
        if pa.types.is_date(kind):
            return "yyyy-mm-dd"
        if pa.types.is_timestamp(kind):
            return "yyyy-mm-dd hh:mm:ss.000" if self.has_milliseconds else "yyyy-mm-dd hh:mm:ss"
        if pa.types.is_floating(kind) and self.found and self.found.has_point:
            return "0.0" + "#" * (_MOST_PLACES - 1)
        # A cell in the format of text stays text when someone edits it.
        return "@" if kind == TEXT else "General"

    def check(self, cells: Any) -> None:
        kind = self.kind
        self.width = max(self.width, pc.max(pc.utf8_length(texts_of(cells))).as_py() or 0)
        if _is_moment(kind):
            self.fits = self._holds_moments(self._typed(cells))
        elif _is_number(kind) and not pa.types.is_floating(self.own_kind):
            digits = pc.replace_substring_regex(as_text(cells), r"^[-0.]*|\.|e.*", "")
            self.fits = (pc.max(pc.binary_length(digits)).as_py() or 0) <= _MOST_DIGITS

    def cells(self, cells: Any) -> list[Any]:
        """Each as a `str`, a `bool`, a `_Float` or None."""
        kind = self.kind
        if kind == pa.bool_():
            return list(cells.to_pylist())
        if _is_moment(kind):
            numbers = [
                None if ms is None else ms / _DAY_MS + _DAYS_TO_1970
                for ms in _milliseconds(self._typed(cells)).to_pylist()
            ]
        elif _is_number(kind):
            # By way of its text, a short float or a decimal gains no false digits.
            numbers = self._typed(cells).cast(TEXT).cast(pa.float64()).to_pylist()
        else:
            return list(texts_of(cells).to_pylist())
        return [
            one if one is None else _Float(one) if math.isfinite(one) else str(one)
            for one in numbers
        ]

    def _typed(self, cells: Any) -> Any:
        return self.found.cast(cells) if self.found else cells

    def _holds_moments(self, cells: Any) -> bool:
        try:
            milliseconds = _milliseconds(cells).drop_null().to_numpy()
        except pa.ArrowInvalid:
            return False
        days = milliseconds // _DAY_MS + _DAYS_TO_1970
        if (milliseconds % 1_000).any():
            self.has_milliseconds = True
        self.width = max(self.width, len(self.format))
        is_zoned = getattr(cells.type, "tz", None) and len(days)
        return not is_zoned and bool(((days >= _FIRST_DAY) & (days < _END_DAY)).all())


def _rows(spool: Spool, columns: list[_Column]) -> Iterator[tuple[Any, ...]]:
    step = max(_SLICE_CELLS // len(columns), 100)
    for batch in spool:
        for start in range(0, len(batch), step):
            some = zip(columns, batch.slice(start, step).columns, strict=True)
            yield from zip(*(column.cells(cells) for column, cells in some), strict=True)


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_integer(kind) or is_fraction(kind))


def _is_moment(kind: Any) -> bool:
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def _milliseconds(moments: Any) -> Any:
    """Raises `ArrowInvalid` if that would cut any."""
    return moments.cast(pa.timestamp("ms", getattr(moments.type, "tz", None))).view(pa.int64())


def _too_long(texts: Any) -> int | None:
    """The place of the first cell that Excel would cut. It counts in units of UTF-16."""
    places = pc.indices_nonzero(pc.greater(pc.binary_length(texts), MOST_CHARS)).to_pylist()
    units = ((at, len(texts[at].as_py().encode("utf-16-le")) // 2) for at in places)
    return next((at for at, count in units if count > MOST_CHARS), None)
