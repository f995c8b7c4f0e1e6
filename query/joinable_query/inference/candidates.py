"""Step 2: the keys that hold most of a column's values, and so may be its parent."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from joinable_index.arrays import NO_NUMBERS, Floats, Mask, Rows
from joinable_index.decisions import Ends
from joinable_index.keys.key import Filter
from joinable_index.values.forms import Form
from joinable_index.values.storage import Count
from joinable_query.inference.coverage import (
    UNKNOWN,
    Coverage,
    counted_coverage,
    coverage_of,
    overlap_of,
    overlaps_of,
)
from joinable_query.inference.key_index import KeyIndex
from joinable_query.inference.keys import is_key
from joinable_query.inference.pairs import Pairs
from joinable_query.inference.tables import Column, count_of

# No clue makes a link of a candidate with more orphans, so it is not kept.
MOST_ORPHANS = 0.6
# Where each try costs a search or a statement, or changes the values, more must match.
LEAST_COVERAGE = 0.7


class Combination(NamedTuple):
    """A link of several columns. `rank` is 0 where the parent's are its leftmost key."""

    children: tuple[Column, ...]
    parents: tuple[Column, ...]
    rank: int
    is_own_key: bool
    is_unique: bool
    filled: float  # The share of all combinations of the parent's values that it has.
    tuples: Rows = NO_NUMBERS  # The hashes of those, as far as they are kept.


@dataclass(slots=True, eq=False)
class Candidate:
    """A column that may refer to another. In a combination they are the finest of its columns.

    `missing` leaves out what is written for a null. Where an end is a stand-in, `written` is the
    share of the child's values that match with no change. `measured` is given where rows were
    compared, and not values, and `count` where the database compared them. `unseen` are the child's
    values that may be in the part of the parent that was not read.
    """

    child: Column
    parent: Column
    shared: float
    missing: float
    exact: bool
    combination: Combination | None = None
    filter: Filter | None = None
    written: float | None = None
    measured: Coverage | None = None
    clues: dict[str, float] = field(default_factory=dict)
    count: Count | None = None
    unseen: float = 0.0

    def with_clues(self, further: dict[str, float]) -> "Candidate":
        """A copy that has these clues too. `replace` takes several times as long."""
        other = Candidate(*_fields_of(self))
        other.clues = self.clues | further
        return other

    @property
    def children(self) -> tuple[Column, ...]:
        return self.combination.children if self.combination else (self.child,)

    @property
    def parents(self) -> tuple[Column, ...]:
        return self.combination.parents if self.combination else (self.parent,)

    @property
    def ends(self) -> Ends:
        columns, keys = (tuple(c.name for c in end) for end in (self.children, self.parents))
        return Ends.of(Ends(self.child.table.id, columns, self.parent.table.id, keys))

    @property
    def subject(self) -> Hashable:
        """What has one parent at most: a column, or else a part of it or a key that it is in."""
        change = self.child.change
        part = self.filter or bool(self.combination) or (isinstance(change, Form) and change.path)
        return (self.child.original, part) if part else self.child.original

    @property
    def is_near_miss(self) -> bool:
        return self.written is not None and not self.child.is_unpacked

    @property
    def share(self) -> float:
        return self.measured.values if self.measured else min(self.shared / self.child.size, 1.0)

    @property
    def coverage(self) -> Coverage:
        """A part of a parent accuses no child, and a part of a child gives only shares."""
        found = self.measured or coverage_of(self.child, self.parent, self.shared, self.exact)
        if not self.is_sampled:
            return found
        if found.orphans != 0 and self.has_partial_parent:
            return UNKNOWN
        return Coverage(found.values, 0 if found.orphans == 0 else None, False, found.rows)

    @property
    def has_partial_parent(self) -> bool:
        return any(map(self._is_partial, self.parents))

    @property
    def is_sampled(self) -> bool:
        """Whether its figures rest on a part of either table."""
        return any(map(self._is_partial, (*self.children, *self.parents)))

    def _is_partial(self, column: Column) -> bool:
        return column.extent.sampled if self.count else column.is_partial


_fields_of = attrgetter(*(one.name for one in fields(Candidate)))


class Candidates(NamedTuple):
    """What the clues need of many candidates, as arrays."""

    pairs: Pairs
    shared: Floats
    missing: Floats
    unseen: Floats
    is_exact: Mask
    is_near_miss: Mask

    @classmethod
    def of(cls, candidates: Sequence[Candidate]) -> Self:
        counts = [(c.shared, c.missing, c.unseen, c.exact, c.is_near_miss) for c in candidates]
        shared, missing, unseen, is_exact, is_near_miss = np.array(counts, float).reshape(-1, 5).T
        pairs = Pairs.of([(one.child, one.parent) for one in candidates])
        return cls(pairs, shared, missing, unseen, is_exact > 0, is_near_miss > 0)

    @classmethod
    def among(cls, pairs: Pairs) -> "Candidates":
        """Compare the values of each pair, and keep those that have few enough orphans."""
        child, parent = pairs.child, pairs.parent
        is_partial = child.has(_is_partial) | parent.has(_is_partial)
        filled = child.number(lambda column: column.size - len(column.blanks))
        is_compared = ~is_partial & (parent.size >= (1 - MOST_ORPHANS) * filled)
        shared, unseen, is_exact = np.zeros(len(pairs)), np.zeros(len(pairs)), is_compared.copy()
        shared[is_compared], is_exact[is_compared] = overlaps_of(pairs.only(is_compared))
        missing = child.size - shared
        has_blanks = (shared > 0) & (missing > 0) & (filled < child.size)
        if has_blanks.any():
            lacked = child.value(_blanks_of)[has_blanks] - parent.value(_blanks_of)[has_blanks]
            missing[has_blanks] = np.maximum(missing[has_blanks] - list(map(len, lacked)), 0)
        is_kept = (shared > 0) & (missing <= MOST_ORPHANS * (shared + missing))
        for at, pair in zip(is_partial.nonzero()[0], pairs.marked(is_partial), strict=True):
            one = of_partial(*pair)
            shared[at], missing[at], unseen[at] = one.shared, one.missing, one.unseen
            is_kept[at] = one.shared >= LEAST_COVERAGE * one.child.size
        return cls(pairs, shared, missing, unseen, is_exact, np.zeros_like(is_kept)).only(is_kept)

    def only(self, mask: Mask) -> "Candidates":
        _, *arrays = self
        return Candidates(self.pairs.only(mask), *(array[mask] for array in arrays))  # type: ignore

    def as_written(self) -> list[Candidate]:
        """Each by itself, where they came from `among`."""
        child, parent = self.pairs.child, self.pairs.parent
        counts = self.shared.tolist(), self.missing.tolist(), self.is_exact.tolist()
        found = list(map(Candidate, child.marked(), parent.marked(), *counts))
        for at in (child.has(_is_partial) | parent.has(_is_partial)).nonzero()[0]:
            found[at] = of_partial(found[at].child, found[at].parent)
        return found


def candidates_of(pairs: Sequence[tuple[Column, Column]]) -> list[Candidate]:
    """The candidates for those of some pairs that have few enough orphans."""
    return Candidates.among(Pairs.of(pairs)).as_written() if pairs else []


def _is_partial(column: Column) -> bool:
    return column.is_partial


def _blanks_of(column: Column) -> set[int]:
    return set(column.blanks.tolist())


def may_be_child(column: Column) -> bool:
    """A bare `id` that counts its rows has nothing to speak for any parent."""
    is_row_number = column.unique and column.is_counter and not column.words.stem
    is_compared = bool(column.sample) and (column.may_be_key or not column.table.is_neighbour)
    return is_compared and column.profile.kind != "boolean" and not is_row_number


def measured(child: Column, parent: Column) -> Candidate:
    """A link that is given, however few of the child's values the parent has.

    An estimate accuses it only where it rules out that every value is there.
    """
    if child.is_partial or parent.is_partial:
        return of_partial(child, parent)
    overlap = child.signature and parent.signature and overlap_of(child.signature, parent.signature)
    if not overlap or not overlap.is_tested:
        return Candidate(child, parent, child.size, 0, False, measured=UNKNOWN)
    shared = child.size if overlap.most >= child.size else overlap.shared
    return Candidate(child, parent, shared, child.size - shared, overlap.is_exact)


def candidate_of(child: Column, parent: Column) -> Candidate | None:
    """The candidate for two columns, or None where too many values are orphans."""
    return next(iter(candidates_of([(child, parent)])), None)


def of_partial(child: Column, parent: Column) -> Candidate:
    """The candidate where the index has only a part of an end, by the database's count or else by
    that part.
    """
    found = Candidate(child, parent, 0, 0, False, count=count_of([child], [parent]))
    if count := found.count:
        found.measured = counted_coverage(count)
        found.shared = max(child.size - count.orphans, 0)
        if found.is_sampled:  # Each statement draws a sample of its own.
            found.shared = found.measured.values * child.size
    elif (ours := child.signature) and (theirs := parent.signature):
        found.shared = overlap_of(ours, theirs).shared * child.size / ours.size
    rest, found.exact = child.size - found.shared, not found.is_sampled
    if found.has_partial_parent and rest:
        found.unseen, found.measured = rest, UNKNOWN
    else:
        found.missing = rest
    return found


def untested_candidates(columns: Sequence[Column]) -> Iterator[Candidate]:
    """Hopeful candidates with like names, of whose parent too little is kept to compare."""
    keys = [c for c in columns if is_key(c) and c.is_sampled]
    index = KeyIndex(keys)
    for child in filter(may_be_child, columns) if keys else ():
        for parent in index.named_like(child):
            if (ours := child.signature) and (theirs := parent.signature):
                overlap = overlap_of(ours, theirs)
                if not overlap.is_tested and overlap.most >= LEAST_COVERAGE * child.size:
                    yield Candidate(child, parent, child.size, 0, False)
