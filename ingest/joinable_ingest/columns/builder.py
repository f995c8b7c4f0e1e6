"""Rows in, distinct values out: the part of reading that no format owns."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from operator import not_

import numpy as np

from joinable_index import limits
from joinable_index.arrays import NO_NUMBERS, Counts
from joinable_index.errors import LimitExceeded
from joinable_index.values.cleaning import cleaned, may_need_cleaning
from joinable_index.values.loose import Loose
from joinable_index.values.packed import Packed, longer_than
from joinable_index.values.profiles import Profile, Spelling
from joinable_index.values.row_hashes import RowHashes
from joinable_ingest.cleaning.batches import Coded
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.cleaning.spellings import respell, with_serials_as_dates
from joinable_ingest.columns.row_log import RowLog
from joinable_ingest.columns.table import Column, Table


class Canonical(str):
    """A cell in a row of text that was typed in its file, and is spelled by `normalise`."""

    __slots__ = ()


@dataclass(slots=True)
class _Cells:
    texts: set[str] = field(default_factory=set)
    packed: Packed | None = None
    canonical: set[str] = field(default_factory=set)
    is_packed_canonical: bool = False
    filled: int = 0
    saved: set[Spelling] = field(default_factory=set)

    def add_coded(self, cells: list[str] | Packed, picks: Counts) -> None:
        """A column's first batch stays packed, in the hope that it is the last."""
        if isinstance(cells, Packed):
            if not self.filled and not cells.may_be_padded():
                blank = cells.place_of_blank()
                self.packed = cells if blank is None else cells.without({""})
                self.filled = len(picks) if blank is None else int((picks != blank).sum())
                return
            cells = cells.to_list()
        trimmed = list(map(str.strip, cells))
        self.unpacked().update(trimmed)
        self.saved.update(["padded"] if trimmed != cells else [])
        self.filled += len(picks)
        if not all(trimmed):
            self.filled -= int(np.fromiter(map(not_, trimmed), bool)[picks].sum())

    def unpacked(self) -> set[str]:
        if self.packed:
            self.texts.update(self.packed.to_list())
            self.packed = None
        return self.texts

    def finish(self, respelled: Mapping[str, str]) -> Set[str]:
        if self.packed and not respelled and not self.canonical:
            return self.packed
        values = self.unpacked()
        values.difference_update(respelled)
        values.update(respelled.values(), map(str, self.canonical))
        values.discard("")
        return values


class TableBuilder:
    """The distinct cells of each column so far. Memory follows those, and not the rows.

    Adding rows counts them and fills the log; a reader that uses `add_column` does both itself.
    """

    def __init__(
        self, header: Sequence[str] = (), dialect: Dialect | None = None, log: RowLog | None = None
    ) -> None:
        self._log = log or RowLog()
        self._header = list(header)
        self._dialect = dialect or Dialect()
        self._places = {title: place for place, title in reversed(list(enumerate(header)))}
        self._columns = [_Cells() for _ in header]
        self.rows = 0

    def add(self, rows: Sequence[Sequence[str]], *, typed: bool = True) -> None:
        """Count a batch of rows, which may be ragged. Unless `typed`, no cell is `Canonical`."""
        self.rows += len(rows)
        self._log.begin_batch(len(rows))
        for place, cells in enumerate(zip_longest(*rows, fillvalue="")):
            self._log.add(place, cells)
            if typed and (marked := [cell for cell in cells if isinstance(cell, Canonical)]):
                self.add_column(place, marked, canonical=True)
                self.add_column(place, (c for c in cells if not isinstance(c, Canonical)))
            else:
                self.add_column(place, cells)

    def add_coded(self, columns: Sequence[Coded]) -> None:
        """Count a batch of rows of text, given column by column."""
        self.rows += (rows := len(columns[0].picks))
        self._log.begin_batch(rows)
        for place, (cells, picks) in enumerate(columns):
            self._log.add(place, cells, picks)
            self._cells(place).add_coded(cells, picks)

    def add_column(
        self,
        place_or_name: int | str,
        cells: Iterable[str],
        filled_count: int | None = None,
        *,
        canonical: bool = False,
        saved: Iterable[Spelling] = (),
    ) -> None:
        """Count more cells of one column. A new name adds a column.

        Give `filled_count` if the cells are only the distinct ones of more. `canonical` cells
        were typed in their file and are spelled by `normalise`, so they are never reread.
        """
        column = self._cells(place_or_name)
        given = list(cells)
        trimmed = list(map(str.strip, given))
        column.saved.update(saved, ["padded"] if trimmed != given else [])
        (column.canonical if canonical else column.unpacked()).update(trimmed)
        column.filled += len(trimmed) - trimmed.count("") if filled_count is None else filled_count

    def add_distinct(
        self,
        place: int,
        cells: Packed | list[str],
        filled_count: int,
        *,
        canonical: bool,
        saved: Iterable[Spelling],
    ) -> None:
        """All that one column holds: each filled cell once."""
        if isinstance(cells, Packed) and not cells.may_be_padded():
            whole = _Cells(packed=cells, filled=filled_count, saved=set(saved))
            self._columns[place], whole.is_packed_canonical = whole, canonical
        else:
            self.add_column(place, cells, filled_count, canonical=canonical, saved=saved)

    def table(self, name: str, warnings: Iterable[str] = (), *, semicolons: bool = False) -> Table:
        """The finished table, checked so that none of its columns can be refused later.

        `semicolons` says that they parted the cells, which hints at decimal commas.
        """
        table = Table(name, self.rows, [], [], list(warnings))
        titles = _column_names(self._header, len(self._columns))
        columns = list(zip(titles, self._columns, strict=True))
        for cells in self._columns:
            cells.texts.discard("")
        texts = [
            (title, cells.packed if cells.packed and not cells.is_packed_canonical else cells.texts)
            for title, cells in columns
        ]
        respelled, doubts = respell(texts, self._dialect, semicolons=semicolons)
        table.warnings.extend(doubts)
        profiles, finished = {}, {}
        for place, (title, cells) in enumerate(columns):
            values = cells.finish(changes := respelled.setdefault(title, {}))
            if any(map(cleaned, values)):
                values = with_serials_as_dates(
                    title, values, changes, self._dialect, table.warnings
                )
                finished[place] = _checked(values, title)
                rows = max(self.rows, cells.filled)  # A list gives a row several cells.
                profiles[place] = Profile.of(values, rows, rows - cells.filled, place, cells.saved)
            else:
                table.empty.append(title)
        row_hashes = self._log.hashed(profiles, [respelled.get(title, {}) for title in titles])
        for place, profile in profiles.items():
            title, cells = columns[place]
            id = limits.checked_name(f"{name}#{title}", "column id")
            profile = _with_hashes(profile, finished[place], row_hashes.get(place))
            table.columns.append(Column(id, title, finished[place], cells.filled, profile))
        if self._header and any(cells.filled for cells in self._columns[len(self._header) :]):
            table.warnings.append(
                f"Some rows have more cells than the header's {len(self._header)}. The extra "
                "columns are named by position; check the quoting, or give --delimiter."
            )
        return table

    def _cells(self, key: int | str) -> _Cells:
        if isinstance(key, str):
            if key not in self._places:
                self._places[key] = len(self._columns)
                self._header += [""] * (len(self._columns) - len(self._header)) + [key]
            key = self._places[key]
        while key >= len(self._columns):
            self._columns.append(_Cells())
        return self._columns[key]


def _with_hashes(profile: Profile, values: Set[str], rows: RowHashes | None) -> Profile:
    if profile.kind in ("text", "integer"):
        if {"spaced", "formula"} & {*profile.spelling} and may_need_cleaning(next(iter(values))):
            values = set(map(cleaned, values))
        is_key = 2 * profile.distinct > profile.rows - profile.nulls
        if loose := Loose.of(values, numeric=profile.kind == "integer", is_key=is_key):
            rows = (rows or RowHashes(0, NO_NUMBERS))._replace(loose=loose)
    return replace(profile, row_hashes=rows.to_bytes()) if rows else profile


def _checked(values: Set[str], title: str) -> Set[str]:
    for cell in longer_than(values, limits.VALUE_CHARS):
        raise LimitExceeded(
            f"A cell of column {title!r:.60} has {len(cell):,} characters and the limit is "
            f"{limits.VALUE_CHARS:,}. Shorten it."
        )
    return values


def column_name(title: str) -> str:
    return unicodedata.normalize("NFC", title.strip())


def _column_names(header: Sequence[str], width: int) -> list[str]:
    """A different name for each column: blanks go by position, and repeats are numbered."""
    given = list(map(column_name, header))
    given += [""] * (width - len(given))
    reserved = set(given)
    names: dict[str, None] = {}
    for place, title in enumerate(given, 1):
        name = stem = title or f"column {place}"
        repeat = 1
        while name in names or (name != title and name in reserved):
            repeat += 1
            name = f"{stem} ({repeat})"
        names[name] = None
    return list(names)
