"""The rows below a header, on their way to being counted. Those that are no data are left out.

The last rows are held back until the table ends, since only then do its totals and notes show.
"""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain

from joinable_index.values.cleaning import cleaned
from joinable_ingest.cleaning.batches import Batch, Row
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.cleaning.footers import TAIL_ROWS, TOTAL_WORDS, Footers, Held, is_ordinary

_HELD_CELLS = 100_000
_NAMED_ROWS = 3
_unnumbered = partial(re.compile(r"\d+").sub, "0")
_REASONS = {
    "repeat": ("a repeat of the header", "repeats of the header"),
    "total": ("a total", "totals"),
    "note": ("a note below the table", "notes below the table"),
}


class Body:
    """`top` has the filled rows above the data, which begins at the row numbered `first`."""

    def __init__(
        self,
        top: Sequence[Row],
        header: Row,
        first: int,
        dialect: Dialect,
        take: Callable[[Batch], None],
    ) -> None:
        self._dialect, self._take = dialect, take
        self._header, self._top = header, top
        named = [
            (place, {cell, cell.lower(), cell.upper(), cell.title()})
            for place, cell in enumerate(header)
            if cell.strip()
        ]
        # The first name may carry a byte-order mark, where files were joined end to end.
        self._sign = named[-1] if named and not dialect.all_rows else None
        self._least_held = max(_HELD_CELLS // max(len(header), 1), TAIL_ROWS, dialect.footer or 0)
        self._held: deque[Batch] = deque()
        self._held_rows, self._is_whole = 0, True
        self._first = self._next_number = first
        self.left_out: list[int] = []  # By their numbers among the filled rows of data, from 1.
        self._left_out: defaultdict[str, list[int]] = defaultdict(list)
        self._doubts: dict[str, str] = {}

    def add(self, batch: Batch) -> None:
        first, self._next_number = self._next_number, self._next_number + len(batch)
        if repeats := self._repeats_in(batch):
            self._left_out["repeat"] += [first + at for at in repeats]
            batch = batch.without(set(repeats))
        self._held.append(batch)
        self._held_rows += len(batch)
        while self._held_rows - len(self._held[0]) >= self._least_held:
            self._held_rows, self._is_whole = self._held_rows - len(self._held[0]), False
            self._pass(self._held.popleft())

    def finish(self) -> list[str]:
        """Pass on the rest, and tell what was left out or is in doubt."""
        dropped, start = self._footer(), 0
        numbers = sorted([*self._left_out.get("repeat", ()), *map(self._number, dropped)])
        self.left_out = [number - self._first + 1 for number in numbers]
        while self._held:
            batch = self._held.popleft()
            own = {at - start for at in dropped if 0 <= at - start < len(batch)}
            self._pass(batch.without(own) if own else batch)
            start += len(batch)
        notes = [_note(reason, rows) for reason, rows in self._left_out.items()]
        return notes + list(self._doubts.values())

    def _pass(self, batch: Batch) -> None:
        if len(batch):
            self._take(batch)

    def _repeats_in(self, batch: Batch) -> list[int]:
        """A report repeats its header on each page, and often its title and units with it."""

        def row(at: int) -> tuple[str, ...]:
            return _bare(batch.slice(slice(at, at + 1))[0])

        signed = batch.rows_with(*self._sign) if self._sign else []
        if not (headers := [at for at in signed if row(at) == _bare(self._header)]):
            return []
        if len(_bare(self._header)) == 1:
            self._doubts["repeat"] = (
                "The column's name is also one of its values, and was kept. If the header is "
                "repeated there, delete that row; --all-rows says that it is a value."
            )
            return []
        # A page's title differs from the first one's only in its number.
        reach = range(1 - len(self._top), len(self._top))
        near = {at + step for at in headers for step in reach if 0 <= at + step < len(batch)}
        top = {tuple(map(_unnumbered, _bare(one))) for one in self._top if _has_words(one)}
        return sorted({*headers, *(at for at in near if tuple(map(_unnumbered, row(at))) in top)})

    def _footer(self) -> Sequence[int]:
        count, dialect = self._held_rows, self._dialect
        if dialect.footer is not None or dialect.all_rows or count < 2:
            return range(max(count - (dialect.footer or 0), 0), count)
        labelled = sorted({*self._labelled(0), *self._labelled(1)})
        if not labelled and is_ordinary(self._row(count - 1), self._row(0)):
            return ()
        tail = list(chain.from_iterable(b.slice(slice(-TAIL_ROWS, None)) for b in self._last()))
        held = Held(count, tail[-TAIL_ROWS:], self._column, self._row, labelled, self._is_whole)
        kinds, doubtful = Footers(held).judged()
        for at in sorted(kinds):
            self._left_out["total" if kinds[at] == "total" else "note"].append(self._number(at))
        if doubtful is not None:
            self._doubts["footer"] = (
                f"Filled row {self._number(doubtful):,} may be a total or a note, and was read as "
                f"data. Give --footer {count - doubtful} to leave it out, or --footer 0 to keep it."
            )
        return list(kinds)

    def _last(self) -> list[Batch]:
        last: list[Batch] = []
        for batch in reversed(self._held):
            if sum(map(len, last)) < TAIL_ROWS:
                last.insert(0, batch)
        return last

    def _column(self, place: int) -> list[str]:
        return list(chain.from_iterable(batch.column(place) for batch in self._held))

    def _labelled(self, place: int) -> Iterator[int]:
        start = 0
        for batch in self._held:
            yield from (start + at for at in batch.rows_saying(place, TOTAL_WORDS))
            start += len(batch)

    def _row(self, at: int) -> Row:
        for batch in self._held:
            if at < len(batch):
                break
            at -= len(batch)
        return batch.slice(slice(at, at + 1))[0]

    def _number(self, at: int) -> int:
        """The number of a held row among all the filled ones."""
        number = self._next_number - self._held_rows + at
        for repeat in reversed(self._left_out.get("repeat", ())):
            number -= repeat >= number
        return number


def _bare(row: Row) -> tuple[str, ...]:
    cells = [cleaned(cell).casefold() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cell.strip('"') for cell in cells)


def _has_words(row: Row) -> bool:
    return any(map(str.isalpha, "".join(row)))


def _note(reason: str, rows: list[int]) -> str:
    (one, several), shown = _REASONS[reason], ", ".join(map(str, rows[:_NAMED_ROWS]))
    more = f" and {len(rows) - _NAMED_ROWS:,} more" if len(rows) > _NAMED_ROWS else ""
    if len(rows) == 1:
        return f"Filled row {shown} was left out as {one}. If it is data, give --all-rows."
    return f"Filled rows {shown}{more} were left out as {several}. If data, give --all-rows."
