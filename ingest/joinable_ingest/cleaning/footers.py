"""The rows that sum a table up or comment on it, and are none of its data."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import takewhile
from statistics import median_low
from typing import Literal, NamedTuple

from joinable_index.values.cleaning import cleaned
from joinable_index.values.local.numerals import looks_numeric, number_in
from joinable_index.values.local.units import amount_of
from joinable_ingest.cleaning.batches import Row
from joinable_ingest.cleaning.headers import GAPS, is_figure

TAIL_ROWS = 50
TOTAL_WORDS = ("otal", "OTAL", "umme")

Kind = Literal["total", "note", "doubtful", "sparse", "data"]

_SUMMED_COLUMNS = 8
_USUAL_ROWS = 10
_SHORTEST_SENTENCE = 8
_MOST_DOUBTFUL = 3  # More odd rows than this are just how the table ends.
_TOTAL = (
    r"(?:grand |sub-? ?|overall )?(?:totals?|sum)|totaa?l[et]?|summ[ae]|somme|suma|gesamt(?:summe)?"
    r"|insgesamt|zwischensumme|i alt|yhteensä|razem|celkem|toplam"
    r"|итого|всего|合计|总计|合計|총계|합계"
)
_is_total = re.compile(rf"(?:{_TOTAL})(?:\W.{{0,40}})?|.{{1,40}} (?:sub)?total:?", re.I).fullmatch
_STATISTIC = r"average|mean|median|avg|count|all|m(?:in|ax)(?:imum)?|st(?:d|dev|d\.? dev)"
_is_bare_total = re.compile(rf"(?:{_TOTAL}|{_STATISTIC})\W*", re.I).fullmatch
_OPENER = (
    r"(?:data )?sources?|(?:foot)?notes?|remarks?|comments?|quelle|fuente|fonte|kilde|källa|bron"
    r"|anmerkung(?:en)?|hinweis|stand|(?:generat|export|creat|print|download|prepar|updat)ed"
    r"|last updated|copyright|confidential|end of|page \d+|trailer"
)
_opens_note = re.compile(rf"(?:{_OPENER})\b|[*†©#(\[`]|-{{3}}", re.I).match
_declares_note = re.compile(rf"(?:{_OPENER})(?: \w+)? ?:|©", re.I).match


class Held(NamedTuple):
    """A table's last rows. `column` gives all of them, and `tail` the last few.

    The `labelled` ones have one of the `TOTAL_WORDS` in their first two cells.
    """

    rows: int
    tail: list[Row]
    column: Callable[[int], list[str]]
    row: Callable[[int], Row]
    labelled: list[int]
    is_whole: bool


class Footers:
    """Judges rows by the table around them. A label is not enough: `Total` is also a firm."""

    def __init__(self, held: Held) -> None:
        self._held, self._numbers = held, cache(self._numbers_in)
        self._first = held.rows - len(held.tail)
        self._subtotals: list[int] = []
        self._tail = list(map(_filled, held.tail))
        # The rows that show what the table's data is like.
        self._usual_rows = self._tail[: min((len(held.tail) + 1) // 2, _USUAL_ROWS)]
        self._usual = median_low(map(len, self._usual_rows))
        self._is_figures = cache(self._holds_figures)

    def judged(self) -> tuple[dict[int, Kind], int | None]:
        """The rows to leave out, by their place among the held, and one that is in doubt."""
        self._subtotals = list(self._inner_totals()) if self._held.is_whole else []
        places = range(self._held.rows - 1, self._first, -1)
        run = dict(takewhile(lambda one: one[1] != "data", ((p, self._kind(p)) for p in places)))
        start = min((at for at in run if run[at] in ("total", "note")), default=self._held.rows)
        doubts = [at for at in run if at < start and run[at] == "doubtful"]
        doubts = doubts if len(doubts) <= _MOST_DOUBTFUL else []
        left: dict[int, Kind] = {at: kind for at, kind in run.items() if at >= start}
        return left | dict.fromkeys(self._subtotals, "total"), min(doubts, default=None)

    def _kind(self, at: int) -> Kind:
        cells, above = self._tail[at - self._first], self._usual_rows[: at - self._first]
        if not cells:
            return "sparse"
        if at in self._subtotals:
            return "total"
        words = {p: cell for p, cell in cells.items() if not is_figure(cell) and cell not in GAPS}
        # Most rows have filled a cell that this one leaves blank, or have a figure for its word.
        blanks = {p for p in above[0] if p not in cells and _mostly([p in row for row in above])}
        is_odd = any(map(self._is_figures, words))
        if len(words) < len(cells) and (kind := self._as_total(at, words, blanks, is_odd)):
            return kind
        if not words:
            is_unlabelled = any(not self._is_figures(place) for place in blanks)
            return "total" if is_unlabelled and self._sums(at, 0, all) else "data"
        kind = self._as_note(cells, above, is_odd)
        return "doubtful" if kind == "data" and self._is_unnamed_sum(at) else kind

    def _is_unnamed_sum(self, at: int) -> bool:
        """As `World` may be, which is a total and also a thing that other tables refer to."""
        if at != self._held.rows - 1 or len(self._tail) < 5:
            return False
        for place in (place for place, cell in self._tail[-1].items() if is_figure(cell)):
            *others, last = (_size(row.get(place, "")) for row in self._tail)
            if not 0 < last >= 0.999 * sum(others):
                return False
        return self._sums(at, 0, all)

    def _as_total(self, at: int, words: dict[int, str], blanks: set[int], odd: bool) -> Kind | None:
        labels = (one for one in words.items() if _is_total(one[1]) or _is_bare_total(one[1]))
        place, label = next(labels, (0, ""))
        if not label:
            return None
        if self._held.column(place).count(self._held.row(at)[place]) > 1:
            return None  # It is a category, as in statistics by sex.
        stands_out = _is_bare_total(label) and len(words) == 1 and (blanks or odd)
        is_sure = self._sums(at, 0, any) or (
            stands_out and (odd or not self._is_too_small(at, label))
        )
        return "total" if is_sure else "doubtful"

    def _is_too_small(self, at: int, label: str) -> bool:
        """A total that is no exact sum must still exceed the rows above, in some column."""
        *above, own = self._tail[: at - self._first + 1]
        figures = ((place, _size(cell)) for place, cell in own.items() if is_figure(cell))
        exceeds = (size >= max(_size(row.get(p, "")) for row in above) for p, size in figures)
        return bool(_is_total(label)) and not any(exceeds)

    def _as_note(self, cells: dict[int, str], above: list[dict[int, str]], odd: bool) -> Kind:
        place, text = next(iter(cells.items()))
        if _declares_note(text) and not _declares_note(above[0].get(place, "")):
            return "note"
        if _opens_note(text) and text[0].isalpha() and self._is_figures(place):
            return "note"
        lacks_figures = odd and not any(map(is_figure, cells.values()))
        if not lacks_figures and 2 * len(cells) > self._usual:
            return "data"
        if any(2 * len(row) <= self._usual for row in above):
            return "sparse"
        most_words = max(len(row.get(place, "").split()) for row in above)
        is_prose = len(text.split()) > max(2 * most_words, 2)
        is_sentence = len(cells) == 1 and len(text) >= _SHORTEST_SENTENCE and (is_prose or odd)
        if _opens_note(text) or is_sentence:
            return "note"
        return "doubtful" if lacks_figures or len(cells) == 1 < self._usual - 1 else "sparse"

    def _inner_totals(self) -> Iterator[int]:
        """Labelled rows that sum up those since the last such row or, on top, all the others."""
        since = failures = 0
        for at in self._held.labelled:
            words = [cell for cell in _filled(self._held.row(at)).values() if not is_figure(cell)]
            is_labelled = len(words) == 1 and _is_total(words[0])
            if is_labelled and self._sums(at, since, all, None if at else self._held.rows):
                since = at + 1
                yield at
            elif (failures := failures + 1) > _MOST_DOUBTFUL:
                return

    def _sums(
        self, at: int, start: int, quorum: Callable[[list[bool]], bool], stop: int | None = None
    ) -> bool:
        """Where earlier rows are no longer held, a sum is at least that of the held ones."""
        places = [p for p, cell in _filled(self._held.row(at)).items() if is_figure(cell)]
        rows = set(range(start, stop or at)).difference([at], self._subtotals)

        def is_sum(numbers: Sequence[float]) -> bool:
            total, parts = numbers[at], math.fsum(map(numbers.__getitem__, rows))
            if self._held.is_whole:
                return bool(total) and math.isclose(total, parts, rel_tol=1e-3)
            return total >= parts > 0

        found = [
            any(is_sum(self._numbers(place, mark)) for mark in ("point", "comma"))
            for place in places[:_SUMMED_COLUMNS]
        ]
        return len(rows) > 1 and bool(found) and quorum(found)

    def _numbers_in(self, place: int, mark: str) -> list[float]:
        @cache
        def number(cell: str) -> float:
            amount = amount_of(cleaned(cell))
            return number_in(amount[0], mark) if amount else 0.0

        return list(map(number, self._held.column(place)))

    def _holds_figures(self, place: int) -> bool:
        cells = (row.get(place, "") for row in self._usual_rows)
        return _mostly([is_figure(cell) for cell in cells if cell not in GAPS], 1.0)


def is_ordinary(row: Row, other: Row) -> bool:
    """At a glance: it is filled like another row, is no sum, and has no word of a total or note."""
    pairs = [(a, b) for a, b in zip(row, other, strict=False) if looks_numeric(a)]
    if pairs and all(_size(ours) > 2 * _size(theirs) for ours, theirs in pairs):
        return False
    if list(map(_kind_of_cell, row)) != list(map(_kind_of_cell, other)):
        return False
    texts = list(filter(None, map(str.strip, row[:2])))
    return not any(_is_total(t) or _is_bare_total(t) or _opens_note(t) for t in texts)


def _size(cell: str) -> float:
    amount = amount_of(cleaned(cell))
    return (number_in(amount[0], "point") or number_in(amount[0], "comma")) if amount else 0.0


def _kind_of_cell(cell: str) -> tuple[bool, bool]:
    return bool(cell), cell[-1:].isdigit()


def _filled(row: Row) -> dict[int, str]:
    return {place: text for place, cell in enumerate(row) if (text := cell.strip())}


def _mostly(truths: list[bool], share: float = 0.8) -> bool:
    return bool(truths) and sum(truths) >= share * len(truths)
