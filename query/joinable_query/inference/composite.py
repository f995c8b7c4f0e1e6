"""Candidates of two or three columns, verified by looking up sampled rows among a key's tuples."""

import math
from bisect import bisect_right, insort
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property, partial
from heapq import nlargest
from itertools import groupby, islice, product
from operator import getitem
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import contained, distinct
from joinable_index.values.row_hashes import (
    FEWEST_KEYS,
    KEY_COLUMNS,
    KEY_TUPLES,
    LEADING_COLUMNS,
    SAMPLE_ROWS,
    CompositeKey,
)
from joinable_query.inference.candidates import Candidate, Combination
from joinable_query.inference.coverage import UNKNOWN, Coverage
from joinable_query.inference.key_index import KeyIndex
from joinable_query.inference.names import MENTIONED, agreement
from joinable_query.inference.naming import part_agreement
from joinable_query.inference.rows import sampled_tuples
from joinable_query.inference.tables import Column, Table

# It only saves work: the clues have made a link hopeless before half of its tuples are orphans.
_LEAST_COVERAGE = 0.5
_MOSTLY = 0.9
_MOST_PEERS = 8
_MOST_ARRANGEMENTS = 27
_CHOICES = 3

Inside = dict[Column, list[Column]]


class Key(NamedTuple):
    """`rank` counts the keys to its left in its table that repeat no more than it does."""

    columns: tuple[Column, ...]
    stored: CompositeKey
    rank: int

    @property
    def names(self) -> tuple[object, ...]:
        table = self.columns[0].table
        return table.home, table.group, *[column.words for column in self.columns]


class _Children:
    """Some columns of one table, with what any key that they are compared with needs of them."""

    def __init__(self, columns: tuple[Column, ...], own_keys: list[Key]) -> None:
        self.columns, self._own_keys = columns, own_keys
        self.tuples, self.rows = np.unique(sampled_tuples(columns), return_counts=True)

    @cached_property
    def is_own_key(self) -> bool:
        if single := [c for c in self.columns[0].table.columns if c.is_primary and c.unique]:
            return any(column in self.columns for column in single)
        # Two tables that each have one row for a thing and a day often merely share the days.
        is_dated = any(column.profile.kind == "date" for column in self.columns)
        same = [own for own in self._own_keys if {*own.columns} == {*self.columns}]
        return any(is_dated or not own.rank for own in same)

    @cached_property
    def is_unique(self) -> bool:
        keys = ({*own.columns} for own in self._own_keys if not own.stored.repeats)
        return any(key <= {*self.columns} for key in keys) or any(c.unique for c in self.columns)


def composite_candidates(columns: Sequence[Column]) -> Iterator[Candidate]:
    children = [column for column in columns if column.sample and len(column.row_hashes.cells)]
    keys = {table: list(keys_of(table)) for table in {column.table for column in children}}
    peers = Counter(key.names for own in keys.values() for key in own)
    index = KeyIndex({c for own in keys.values() for key in own for c in key.columns})
    for table, held in _held([c for c in children if not c.table.is_neighbour], index).items():
        sampled = cache(partial(_Children, own_keys=keys[table]))
        for parent, inside in held.items():
            ranked = cache(partial(_ranked, inside))
            compared = (
                _compared(sampled(one), key, _LEAST_COVERAGE)
                for key in keys[parent]
                if all(map(inside.__contains__, key.columns))
                # Of many tables keyed by country and year, none is a parent unless it is named.
                if peers[key.names] <= _MOST_PEERS or _names_table(inside, key)
                for one in _arrangements(list(map(ranked, key.columns)))
            )
            yield from worth_weighing(filter(None, compared))


def worth_weighing(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Those of one child table that find enough tuples, and that no longer one completes."""
    found = [one for one in candidates if one.shared and one.share >= _LEAST_COVERAGE]
    return [one for one in found if not any(_completes(other, one) for other in found)]


def measured_combination(children: Sequence[Column], parents: Sequence[Column]) -> Candidate:
    """A link that is given. It is tested where the parent's columns are a key, or its rows few."""
    partners = dict(zip(parents, children, strict=True))
    key = next((one for one in keys_of(parents[0].table) if {*one.columns} == {*parents}), None)
    if not key and len(tuples := sampled_tuples(parents)) == parents[0].profile.rows > 0:
        key = Key(tuple(parents), CompositeKey((), distinct(tuples)), 0)
    if key:
        ordered = tuple(map(partners.__getitem__, key.columns))
        if found := _compared(_Children(ordered, list(keys_of(children[0].table))), key, 0):
            return found
    combination = Combination(tuple(children), tuple(parents), 0, False, False, 1)
    return Candidate(children[0], parents[0], 0, 0, False, combination, measured=UNKNOWN)


def are_unique(columns: Sequence[Column]) -> bool | None:
    """Whether no combination of these columns' cells repeats, if their table's facts tell."""
    noted = list(keys_of(columns[0].table))
    keys = [key for key in noted if not key.stored.repeats]
    if any(one.unique for one in columns) or any({*key.columns} <= {*columns} for key in keys):
        return True
    tuples = sampled_tuples(columns)
    if len(distinct(tuples)) < len(tuples) or any(
        {*key.columns} >= {*columns} for key in noted if key.stored.repeats
    ):
        return False
    # A reader notes a table's leftmost keys, so it has tried these unless it stopped before them.
    last = max(column.profile.position for column in columns)
    was_tried = len(keys) < FEWEST_KEYS or keys[-1].stored.positions[-1] > last
    is_in_reach = last < LEADING_COLUMNS and len(columns) <= KEY_COLUMNS
    is_filled = all(one.filled_rows == one.profile.rows <= KEY_TUPLES for one in columns)
    was_tried &= not columns[0].extent.pushed
    return False if was_tried and is_in_reach and is_filled and len(tuples) else None


def _held(children: list[Column], index: KeyIndex) -> dict[Table, dict[Table, Inside]]:
    """For each child's table, and each table that shares a word with it: the children that each
    column of that one's keys may hold.
    """
    named = {
        table: index.tables_named_in(table, own)
        for table, own in groupby(children, lambda column: column.table)
    }
    held: defaultdict[Table, defaultdict[Table, Inside]] = defaultdict(lambda: defaultdict(dict))
    for pairs in index.pairs_of([child for child in children if named[child.table]]):
        for child, parent in pairs.marked(_LEAST_COVERAGE * pairs.child.size <= pairs.parent.size):
            if parent.table in named[child.table]:
                held[child.table][parent.table].setdefault(parent, []).append(child)
    return {
        table: {parent: inside for parent, inside in own.items() if len(inside) > 1}
        for table, own in held.items()
    }


def keys_of(table: Table) -> Iterator[Key]:
    """A key counts only while all of its columns are from one reading of the table."""
    found = [
        (stored, column.row_hashes.reading)
        for column in table.columns
        for stored in column.row_hashes.keys
    ]
    if not found:
        return
    found.sort(key=lambda one: (one[0].positions[-1], len(one[0].positions), one[0].positions))
    placed = {(c.row_hashes.reading, c.profile.position): c for c in table.columns if c.sample}
    earlier: list[int] = []
    for stored, reading in found:
        columns = [placed[reading, at] for at in stored.positions if (reading, at) in placed]
        if len(columns) == len(stored.positions):
            yield Key(tuple(columns), stored, bisect_right(earlier, stored.repeats))
        insort(earlier, stored.repeats)


def _names_table(inside: Inside, key: Key) -> bool:
    return any(
        child.words != parent.words and agreement(child.words.stem, parent.table.words) >= MENTIONED
        for parent in key.columns
        for child in inside.get(parent, ())
    )


def _ranked(inside: Inside, part: Column) -> dict[Column, float]:
    """The few children of a key's column whose names agree best with it, and how well."""
    named = {child: part_agreement(child, part) for child in inside[part]}
    return {child: named[child] for child in nlargest(_CHOICES, named, named.__getitem__)}


def _arrangements(choices: list[dict[Column, float]]) -> Iterator[tuple[Column, ...]]:
    """The ways to give each column of a key a different child, one of which is named like it."""
    for children in islice(product(*choices), _MOST_ARRANGEMENTS):
        if any(map(getitem, choices, children)) and len(set(children)) == len(children):
            yield children


def _completes(longer: Candidate, shorter: Candidate) -> bool:
    """Whether a link adds the column that tells another's repeats apart, and loses few rows."""
    ours, theirs = ({*zip(one.children, one.parents, strict=True)} for one in (longer, shorter))
    return ours > theirs and longer.share >= _MOSTLY * shorter.share


def _compared(ours: _Children, key: Key, least_coverage: float) -> Candidate | None:
    """The candidate for a key of several columns, or None if too few sampled rows are found."""
    children, stored = ours.columns, key.stored
    sampled = int(ours.tuples.searchsorted(np.uint32(stored.cutoff), "right"))
    is_found = contained(ours.tuples[:sampled], stored.tuples)
    if not sampled or (shared := int(np.count_nonzero(is_found))) < least_coverage * sampled:
        return None
    size = key.columns[0].profile.rows - stored.repeats
    filled = min(size / math.prod(column.size for column in key.columns), 1)
    combination = Combination(
        children, key.columns, key.rank, ours.is_own_key, ours.is_unique, filled, stored.tuples
    )
    exact = children[0].profile.rows <= SAMPLE_ROWS and len(stored.tuples) < KEY_TUPLES
    # A sample does not show how many different combinations the child has.
    orphans = sampled - shared if exact or shared == sampled else None
    rows = ours.rows[:sampled]
    measured = Coverage(
        shared / sampled, orphans, exact, float(rows @ is_found / rows.sum()), exact
    )
    child, parent = max(zip(children, key.columns, strict=True), key=lambda pair: pair[1].size)
    return Candidate(child, parent, shared, sampled - shared, exact, combination, measured=measured)
