"""The legs of a route: each takes one of the child's columns to one of the parent's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import contained
from joinable_index.values.row_counts import heads_of
from joinable_query.inference import lexicon
from joinable_query.inference.candidates import Candidate
from joinable_query.inference.chance import rarity
from joinable_query.inference.clues import RARE, surprise_of
from joinable_query.inference.coverage import overlap_of
from joinable_query.inference.names import SHORTENED, is_among
from joinable_query.inference.naming import part_agreement
from joinable_query.inference.tables import Column
from joinable_query.model.route import Bridge, Operand, Pair

# Lists of codes that differ, such as ISO's and FIFA's, still share up to two thirds of theirs.
SAME_CODES = 0.75
_LEAST_COMPANION_SHARE = 0.3
_YEAR_MAGNITUDES = 3.17, 3.34  # From about 1480 to 2200.
_TIME_WORDS = lexicon.CALENDAR_WORDS | {"year", "yr", "jahr", "annee", "ano", "anno", "season"}


class Source(NamedTuple):
    """Where a leg begins. It offers the `values` of the child's `column`, or of a bridge's end.

    `share` is how many of the column's values the bridge's `start` has, each in one row.
    """

    column: Column
    operand: Operand
    values: Column
    start: Column | None = None
    share: float = 1.0

    @property
    def bridge(self) -> Bridge | None:
        start = self.start
        return Bridge(start.table.id, start.name, self.values.name) if start else None


@dataclass(frozen=True, slots=True)
class Leg:
    """`fit` is the share of the smaller side's values that the other has."""

    source: Source
    parent: Column
    shared: float
    is_exact: bool
    fit: float
    names: float
    rarity: float

    @property
    def pair(self) -> Pair:
        bridges = filter(None, [self.source.bridge])
        return Pair(self.source.operand, Operand.of(self.parent.name), tuple(bridges))

    @property
    def share(self) -> float:
        """Of the child's values, those that reach the parent. Past a bridge it is a rough guess."""
        source = self.source
        size = min(source.values.size, source.column.size * source.share or 1)
        reached = min(self.shared / size, 1) * self.fit if source.start else self.shared / size
        return min(reached, 1) * source.share

    @property
    def repeated(self) -> float:
        """Of the values that the parent has, the share that it has in several rows."""
        counts, ours = self.parent.row_counts, self.source.values.signature
        if not counts or not ours or not ours.whole or counts.usual > 1 or counts.step > 1:
            return self.parent.repeats
        repeated = np.count_nonzero(contained(heads_of(ours.hashes), counts.heads))
        return min(float(repeated) / self.shared, 1)

    @property
    def is_anchor(self) -> bool:
        """Whether it shows by itself that the two tables are about the same things."""
        if self.source.start and self.fit < SAME_CODES:
            return False
        is_named = self.names >= SHORTENED
        if self.parent.profile.kind in ("text", "uuid"):
            return self.rarity >= RARE or (is_named and self.rarity > 0)
        if is_time(self.parent):
            return self.is_companion
        is_whole = self.parent.profile.kind == "integer" and self.rarity >= RARE
        return (is_named and self.source.values.words.keyed) or (is_whole and self._are_codes)

    @property
    def is_companion(self) -> bool:
        """Whether it may complete a key of which another leg is the anchor."""
        if self.share < _LEAST_COMPANION_SHARE and self.fit < SAME_CODES:
            return False
        are_times = is_time(self.source.values) and is_time(self.parent)
        if self.source.start:
            return not is_time(self.parent) and self.is_anchor
        return are_times or self.names >= SHORTENED or (not is_time(self.parent) and self.is_anchor)

    @property
    def merit(self) -> tuple[float, ...]:
        """Orders the legs to one of the parent's columns."""
        source = self.source
        if is_time(self.parent):
            return self.names >= SHORTENED, _is_named_time(source.column), self.share
        return round(self.share, 2), not source.start, source.values.is_primary, self.names

    @property
    def _are_codes(self) -> bool:
        """Counts and amounts are often rare numbers too."""
        own = self.source.values, self.parent
        is_meant = all(column.words.keyed or column.is_first for column in own)
        return is_meant or self.names >= SHORTENED or len(self.source.operand.pieces) > 1


def leg_of(source: Source, parent: Column) -> Leg | None:
    """None where the two have no value in common."""
    child = source.values
    if not (ours := child.signature) or not (theirs := parent.signature):
        return None
    shared, _, is_exact, _ = overlap_of(ours, theirs)
    if shared <= len(child.blanks) * bool(len(parent.blanks)) or parent.profile.kind == "decimal":
        return None
    smaller, larger = (child, parent) if child.size <= parent.size else (parent, child)
    shared = min(shared, smaller.size)
    nats = surprise_of(Candidate(smaller, larger, shared, smaller.size - shared, is_exact))
    names = part_agreement(child, parent)
    return Leg(source, parent, shared, is_exact, shared / smaller.size, names, rarity(nats))


def is_time(column: Column) -> bool:
    """Whether it holds dates or years, which tables share whatever they are about."""
    own, (first, last) = column.profile, _YEAR_MAGNITUDES
    if own.kind != "integer" or column.words.keyed:
        return own.kind == "date"
    return first <= own.high <= last and (own.low >= first or _is_named_time(column))


def is_period(column: Column) -> bool:
    """Whether it is called just `year` or the like, and so says when its row holds."""
    return is_time(column) and len(column.words.stem) == 1 and _is_named_time(column)


def _is_named_time(column: Column) -> bool:
    return any(is_among(word, _TIME_WORDS) for word in column.words.stem)
