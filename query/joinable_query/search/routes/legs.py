"""The legs of a route: each takes one of the child's columns to one of the parent's."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Rows, contained
from joinable_index.values.row_counts import heads_of
from joinable_query.inference import lexicon
from joinable_query.inference.candidates import Candidate, Candidates
from joinable_query.inference.chance import rarity
from joinable_query.inference.clues import RARE, surprises_of
from joinable_query.inference.coverage import overlap_of
from joinable_query.inference.names import SHORTENED, Words, is_among
from joinable_query.inference.naming import part_agreement
from joinable_query.inference.tables import Column
from joinable_query.model.route import Bridge, Operand, Pair

# Lists of codes that differ, such as ISO's and FIFA's, still share up to two thirds of theirs.
SAME_CODES = 0.75
_LEAST_COMPANION_SHARE = 0.3
_YEAR_MAGNITUDES = 3.17, 3.34  # From about 1480 to 2200.
_TIME_WORDS = lexicon.CALENDAR_WORDS | {"year", "yr", "jahr", "annee", "ano", "anno", "season"}
_PLACE_WORDS = frozenset(
    {"country", "nation", "state", "province", "region", "county", "land", "pays", "pais", "cc"}
)


class Sample(NamedTuple):
    """The child's sampled rows as a route's parent would have them, where that is known.

    `filled` are those of the `keys` in which no cell is empty. Both are sorted.
    """

    keys: Rows
    filled: Rows


@dataclass(frozen=True, slots=True, eq=False)
class Source:
    """Where a leg begins. It offers the `values` of the child's `column`, or of a bridge's end.

    `share` is how many of the column's values the bridge's `start` has, each in one row.
    Many parents are reached the same way, so it keeps the `samples` of the routes that it begins.
    """

    column: Column
    operand: Operand
    values: Column
    start: Column | None = None
    share: float = 1.0
    samples: "dict[tuple[Source, ...], Sample]" = field(default_factory=dict, repr=False)

    @property
    def bridge(self) -> Bridge | None:
        start = self.start
        return Bridge(start.table.id, start.name, self.values.name) if start else None


@dataclass(slots=True, eq=False)
class Leg:
    """`fit` is the share of the smaller side's values that the other has.

    `share` is that of the child's values which reach the parent. Past a bridge it is a rough guess.
    """

    source: Source
    parent: Column
    shared: float
    is_exact: bool
    fit: float
    share: float
    # Most legs are dropped for their share alone, so these are worked out only when needed.
    _names: float | None = None
    _rarity: float | None = None

    @property
    def names(self) -> float:
        if self._names is None:
            self._names = part_agreement(self.source.values, self.parent)
        return self._names

    @property
    def rarity(self) -> float:
        if self._rarity is None:
            with_rarities([self])
        return self._rarity or 0.0

    @property
    def pair(self) -> Pair:
        bridges = filter(None, [self.source.bridge])
        return Pair(self.source.operand, Operand.of(self.parent.name), tuple(bridges))

    @property
    def is_plain(self) -> bool:
        """Whether it compares two columns as they are."""
        return not self.source.start and self.source.operand.is_plain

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
        ours, kind = self.source.values, self.parent.profile.kind
        if self.source.start and self.fit < self._least_fit:
            return False
        # A country's capital is unique too, and leads to tables about something else.
        if self.source.start and not (is_identifier(ours) or self.names >= SHORTENED):
            return False
        if kind in ("text", "uuid"):
            return self.rarity >= RARE or (self.rarity > 0 and self.names >= SHORTENED)
        if is_time(self.parent):
            return self.is_companion
        if ours.words.keyed and self.names >= SHORTENED:
            return True
        return kind == "integer" and self.rarity >= RARE and self._are_codes

    @property
    def may_be_companion(self) -> bool:
        return self.share >= _LEAST_COMPANION_SHARE or self.fit >= SAME_CODES

    @property
    def is_companion(self) -> bool:
        """Whether it may complete a key of which another leg is the anchor."""
        if not self.may_be_companion:
            return False
        if self.source.start:
            return not is_time(self.parent) and self.is_anchor
        are_times = all(is_time(x) and _is_named_time(x) for x in (self.source.values, self.parent))
        return are_times or self.names >= SHORTENED or (not is_time(self.parent) and self.is_anchor)

    def qualifies(self, key: Column) -> bool:
        """Whether a row that differs in this leg is another row, even if the `key` is unique.

        A list of large towns has Paris once, and a survey may have reached each country once.
        """
        if self.parent not in qualifiers_of(key):
            return False
        return is_period(self.source.column) if is_time(self.parent) else self.is_companion

    @property
    def merit(self) -> tuple[float, ...]:
        """Orders the legs to one of the parent's columns."""
        source = self.source
        if is_time(self.parent):
            return self.names >= SHORTENED, _is_named_time(source.column), self.share
        return round(self.share, 2), not source.start, source.values.is_primary, self.names

    @property
    def _least_fit(self) -> float:
        """Two keys of one name have the same codes, although each lists only some."""
        name = self.parent.words
        return (
            SAME_CODES / 2
            if name.stem and name.keyed and name == self.source.values.words
            else SAME_CODES
        )

    @property
    def _are_codes(self) -> bool:
        """Counts and amounts are often rare numbers too."""
        own = self.source.values, self.parent
        is_meant = all(column.words.keyed or column.is_first for column in own)
        return is_meant or self.names >= SHORTENED or len(self.source.operand.pieces) > 1


def leg_of(source: Source, parent: Column, counted: int | None = None) -> Leg | None:
    """None where the two have no value in common. A search may have `counted` those already."""
    child = source.values
    if parent.profile.kind == "decimal":
        return None
    if not (ours := child.signature) or not (theirs := parent.signature):
        return None
    if counted is None or child.is_sampled or parent.is_sampled:
        shared, _, is_exact, _ = overlap_of(ours, theirs)
    else:
        shared, is_exact = counted, True
    if shared <= len(child.blanks) * bool(len(parent.blanks)):
        return None
    shared = min(shared, smaller := min(child.size, parent.size))
    fit, size = shared / smaller, min(child.size, source.column.size * source.share or 1)
    reached = min(shared / size, 1) * (fit if source.start else 1)
    return Leg(source, parent, shared, is_exact, fit, reached * source.share)


def with_rarities(legs: Iterable[Leg]) -> list[Leg]:
    """Work out the legs' rarities at once, which takes hardly longer than for one."""
    found, links = list(legs), []
    for leg in found:
        child, parent = leg.source.values, leg.parent
        smaller, larger = (child, parent) if child.size <= parent.size else (parent, child)
        links.append(
            Candidate(smaller, larger, leg.shared, smaller.size - leg.shared, leg.is_exact)
        )
    rarities = rarity(surprises_of(Candidates.of(links))).tolist() if links else ()
    for leg, own in zip(found, rarities, strict=True):
        leg._rarity = own
    return found


def qualifiers_of(key: Column) -> list[Column]:
    """The columns beside a key that may say when its rows hold, or where its names are."""
    found, columns = [], key.table.columns
    if key.profile.kind == "text" and not (key.words.keyed or _is_code(key)):
        found = [one for one in columns if one.size < key.size and _is_place(one)]
    if key.own < SHORTENED:
        after = [one for one in columns if one.profile.position == key.profile.position + 1]
        found += [one for one in after if one.profile.kind == "integer" and is_period(one)]
    return found


def is_identifier(column: Column) -> bool:
    """Whether it is a code or a name of its table's rows, and no other fact about them."""
    is_name = any(word in lexicon.LABEL_WORDS for word in column.words.stem)
    is_key = column.is_primary or column.is_first or column.words.keyed or _is_code(column)
    return is_name or is_key or column.profile.kind != "text"


def _is_code(column: Column) -> bool:
    return 2 * sum(column.profile.codes) > column.size


def _is_place(column: Column) -> bool:
    return column.profile.kind == "text" and not _PLACE_WORDS.isdisjoint(column.words.stem)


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
    return _has_time_word(column.words.stem)


@lru_cache(2**14)
def _has_time_word(stem: Words) -> bool:
    return any(is_among(word, _TIME_WORDS) for word in stem)
