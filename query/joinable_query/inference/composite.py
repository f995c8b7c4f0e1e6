"""Candidates of two or three columns, verified by looking up sampled rows among a key's tuples."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product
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
        return table.home, table.group, *(column.words for column in self.columns)


def composite_candidates(columns: Sequence[Column]) -> Iterator[Candidate]:
    children = [column for column in columns if column.sample and len(column.row_hashes.cells)]
    keys = {table: list(keys_of(table)) for table in {column.table for column in children}}
    peers = Counter(key.names for own in keys.values() for key in own)
    index = KeyIndex({c for own in keys.values() for key in own for c in key.columns})
    for table, held in _held([c for c in children if not c.table.is_neighbour], index).items():
        for parent, inside in held.items():
            compared = (
                _compared(one, key, keys[table])
                for key in keys[parent]
                # Of many tables keyed by country and year, none is a parent unless it is named.
                if peers[key.names] <= _MOST_PEERS or _names_table(inside, key)
                for one in _arrangements(key, inside)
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
    own_keys = list(keys_of(children[0].table))
    if key and (found := _compared(tuple(map(partners.__getitem__, key.columns)), key, own_keys)):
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
    named: defaultdict[Table, set[Table]] = defaultdict(set)
    for child in children:
        named[child.table].update(key.table for key in index.named_like(child))
    held: defaultdict[Table, defaultdict[Table, Inside]] = defaultdict(lambda: defaultdict(dict))
    for pairs in index.pairs_of(
        [child for child in children if named[child.table] - {child.table}]
    ):
        may_hold = ~pairs.is_within & (_LEAST_COVERAGE * pairs.child.size <= pairs.parent.size)
        for child, parent in pairs.marked(may_hold):
            if parent.table in named[child.table]:
                held[child.table][parent.table].setdefault(parent, []).append(child)
    return {
        table: {parent: inside for parent, inside in own.items() if len(inside) > 1}
        for table, own in held.items()
    }


def keys_of(table: Table) -> Iterator[Key]:
    """A key counts only while all of its columns are from one reading of the table."""
    placed = {(c.row_hashes.reading, c.profile.position): c for c in table.columns if c.sample}
    found = [
        (stored, [placed.get((column.row_hashes.reading, at)) for at in stored.positions])
        for column in table.columns
        for stored in column.row_hashes.keys
    ]
    found.sort(key=lambda one: (one[0].positions[-1], len(one[1]), one[0].positions))
    for at, (stored, columns) in enumerate(found):
        if all(columns):
            rank = sum(earlier.repeats <= stored.repeats for earlier, _ in found[:at])
            yield Key(tuple(filter(None, columns)), stored, rank)


def _names_table(inside: Inside, key: Key) -> bool:
    return any(
        child.words != parent.words and agreement(child.words.stem, parent.table.words) >= MENTIONED
        for parent in key.columns
        for child in inside.get(parent, ())
    )


def _arrangements(key: Key, inside: Inside) -> Iterator[tuple[Column, ...]]:
    """The ways to give each column of a key a different child, one of which is named like it."""
    if not all(column in inside for column in key.columns):
        return
    named = {(c, part): part_agreement(c, part) for part in key.columns for c in inside[part]}
    choices = [sorted(inside[p], key=lambda c: -named[c, p])[:_CHOICES] for p in key.columns]
    for children in islice(product(*choices), _MOST_ARRANGEMENTS):
        is_named = any(map(named.__getitem__, zip(children, key.columns, strict=True)))
        if is_named and len(set(children)) == len(children):
            yield children


def _completes(longer: Candidate, shorter: Candidate) -> bool:
    """Whether a link adds the column that tells another's repeats apart, and loses few rows."""
    ours, theirs = ({*zip(one.children, one.parents, strict=True)} for one in (longer, shorter))
    return ours > theirs and longer.share >= _MOSTLY * shorter.share


def _compared(children: tuple[Column, ...], key: Key, own_keys: list[Key]) -> Candidate | None:
    """The candidate for a key of several columns, or None if no sampled row can be looked up."""
    rows = sampled_tuples(children)
    tuples = distinct(rows := rows[rows <= key.stored.cutoff])
    shared, sampled = int(np.count_nonzero(contained(tuples, key.stored.tuples))), len(tuples)
    if not sampled:
        return None
    size = key.columns[0].profile.rows - key.stored.repeats
    filled = min(size / math.prod(column.size for column in key.columns), 1)
    if single := [c for c in children[0].table.columns if c.is_primary and c.unique]:
        is_own_key = any(column in children for column in single)
    else:
        # Two tables that each have one row for a thing and a day often merely share the days.
        is_dated = any(column.profile.kind == "date" for column in children)
        same = [own for own in own_keys if {*own.columns} == {*children}]
        is_own_key = any(is_dated or not own.rank for own in same)
    is_unique = any({*own.columns} <= {*children} for own in own_keys if not own.stored.repeats)
    is_unique |= any(column.unique for column in children)
    combination = Combination(
        children, key.columns, key.rank, is_own_key, is_unique, filled, key.stored.tuples
    )
    exact = children[0].profile.rows <= SAMPLE_ROWS and len(key.stored.tuples) < KEY_TUPLES
    # A sample does not show how many different combinations the child has.
    orphans = sampled - shared if exact or shared == sampled else None
    by_rows = float(contained(rows, key.stored.tuples).mean())
    measured = Coverage(shared / sampled, orphans, exact, by_rows, exact)
    child, parent = max(zip(children, key.columns, strict=True), key=lambda pair: pair[1].size)
    return Candidate(child, parent, shared, sampled - shared, exact, combination, measured=measured)
