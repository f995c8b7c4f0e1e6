"""Candidates among columns of which the index has only a part, and those to count at their source.

A database counts a link where an end has too many values to bring, and any link of several columns
to a table whose rows were not copied.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from heapq import nlargest
from itertools import combinations, groupby
from typing import NamedTuple

from joinable_index.values.row_hashes import KEY_COLUMNS, LEADING_COLUMNS, SAMPLE_ROWS
from joinable_index.values.storage import Count
from joinable_query.inference.candidates import (
    LEAST_COVERAGE,
    Candidate,
    Combination,
    may_be_child,
    of_partial,
)
from joinable_query.inference.clues import with_clues
from joinable_query.inference.composite import worth_weighing
from joinable_query.inference.coverage import UNKNOWN, counted_coverage
from joinable_query.inference.groups import may_refer
from joinable_query.inference.key_index import KeyIndex
from joinable_query.inference.keys import is_key
from joinable_query.inference.names import SHORTENED
from joinable_query.inference.naming import name_agreement, part_agreement
from joinable_query.inference.tables import Column, Table, count_of
from joinable_query.inference.weights import log_odds, shipped_model

# A link that would have lower log-odds with every value found is not worth a statement.
_LEAST_ODDS = -2.5
_NEAREST_KEYS = 4  # On each side, for a child whose name leads to none.
_MOST_PARTS, _MOST_COMBINATIONS = 6, 8
_MAGNITUDE_SLACK = 0.02


class Proposal(NamedTuple):
    """A link to count. One that `is_named` needs no probe of a few cells first.

    One that `is_given` is counted even if its parent turns out to be no key.
    """

    children: tuple[Column, ...]
    parents: tuple[Column, ...]
    is_named: bool = True
    is_given: bool = False


def partial_candidates(columns: Sequence[Column]) -> Iterator[Candidate]:
    """The candidates that a database has counted, and those of like names that meet in a sampled
    parent.
    """
    if not any(column.profile.extent for column in columns):
        return
    named = {(column.table.id, column.name): column for column in columns}
    sampled = KeyIndex(key for key in columns if key.extent.sampled and is_key(key))
    combined = []
    for child in columns:
        parents = dict.fromkeys(sampled.named_like(child))
        for count in child.extent.counts:
            ours = [named.get((child.table.id, name)) for name in count.columns]
            theirs = [named.get((count.parent, name)) for name in count.parent_columns]
            if None in (*ours, *theirs) or len(ours) != len(theirs) or not ours:
                continue
            children, keys = tuple(filter(None, ours)), tuple(filter(None, theirs))
            if not keys[1:]:
                parents |= dict.fromkeys(filter(is_key, keys))
            elif count_of(children, keys):
                combined.append(counted_combination(children, keys, count))
        for parent in parents if may_be_child(child) else ():
            if (found := of_partial(child, parent)).shared and found.share >= LEAST_COVERAGE:
                yield found
    for _, own in groupby(combined, lambda one: one.child.table):
        yield from worth_weighing(own)


def counted_combination(
    children: Sequence[Column], parents: Sequence[Column], count: Count
) -> Candidate:
    found = _combination(children, parents, is_unique=count.values == count.rows)
    found.count, found.measured = count, counted_coverage(count)
    found.shared, found.missing = count.values - count.orphans, count.orphans
    found.exact = not found.is_sampled
    if found.has_partial_parent and count.orphans:
        found.unseen, found.missing, found.measured = count.orphans, 0, UNKNOWN
    return found


def uncounted(columns: Sequence[Column]) -> Iterator[Candidate]:
    """The links that names make likely, whose parent is too large and was not counted against."""
    keys = KeyIndex(key for key in columns if key.extent.too_many and is_key(key))
    for child in filter(may_be_child, columns) if any(c.extent.too_many for c in columns) else ():
        for parent in keys.named_like(child):
            if _may_fit(child, parent) and _is_named(child, parent):
                yield from [_hoped(child, parent)] * (not count_of([child], [parent]))


def proposals(columns: Sequence[Column]) -> Iterator[Proposal]:
    """The links among one database's columns that it should count. `learn` must have run."""
    children = list(filter(may_be_child, columns))
    yield from _single_proposals(columns, children)
    parts = KeyIndex(filter(_may_be_part, columns))
    for _, own in groupby(columns, lambda column: column.table):
        odds = {one: _odds(one) for one in with_clues(_combined(list(own), parts))}
        for one in nlargest(_MOST_COMBINATIONS, odds, odds.__getitem__):
            yield from [Proposal(one.children, one.parents)] * (odds[one] > _LEAST_ODDS)


def _single_proposals(columns: Sequence[Column], children: list[Column]) -> Iterator[Proposal]:
    least = min((column.size for column in columns if column.extent.too_many), default=math.inf)
    keys = [key for key in columns if is_key(key) and key.size >= LEAST_COVERAGE * least]
    index, primary = KeyIndex(keys), [key for key in keys if key.is_primary]
    orders = [key.order for key in primary]
    hoped = []
    for child in children if keys else ():
        at = bisect_left(orders, child.order)
        near = primary[max(at - _NEAREST_KEYS, 0) : at + _NEAREST_KEYS]
        for parent in dict.fromkeys([*index.named_like(child), *near]):
            is_large = child.extent.too_many or parent.extent.too_many
            is_allowed = parent is not child and may_refer(child.table, parent.table)
            if is_large and is_allowed and _may_fit(child, parent):
                hoped.append(_hoped(child, parent))
    for one in with_clues(hoped):
        is_named = _is_named(one.child, one.parent)
        if _odds(one) > _LEAST_ODDS or is_named:
            yield Proposal(one.children, one.parents, is_named)


def _may_fit(child: Column, parent: Column) -> bool:
    """Whether a child may fit a parent by their kinds, sizes and ranges.

    A sample of the parent says little of the last two.
    """
    ours, theirs = child.profile, parent.profile
    if ours.kind != theirs.kind or parent.extent.sampled:
        return ours.kind == theirs.kind
    is_apart = (
        ours.low > theirs.high + _MAGNITUDE_SLACK or ours.high < theirs.low - _MAGNITUDE_SLACK
    )
    return not is_apart and parent.size >= LEAST_COVERAGE * child.size


def _is_named(child: Column, parent: Column) -> bool:
    return child.words.keyed and name_agreement(child, parent) >= SHORTENED


def _hoped(child: Column, parent: Column) -> Candidate:
    return Candidate(child, parent, child.size, 0, False)


def _odds(hoped: Candidate) -> float:
    return log_odds(hoped.clues, shipped_model().first)


def _may_be_part(column: Column) -> bool:
    own = column.profile
    is_varied = column.size > 1 and not column.unique and own.kind not in ("decimal", "boolean")
    return column.extent.pushed and is_varied and not own.nulls and own.position < LEADING_COLUMNS


def _combined(columns: list[Column], parts: KeyIndex) -> Iterator[Candidate]:
    """A table's columns, paired by name with enough of another's to make a key."""
    pairs: defaultdict[Table, list[tuple[Column, Column]]] = defaultdict(list)
    for child in columns:
        for part in parts.named_like(child):
            is_fit = part.table is not child.table and _may_fit(child, part)
            if is_fit and part_agreement(child, part) >= SHORTENED:
                pairs[part.table].append((child, part))
    for found in pairs.values():
        found.sort(key=lambda pair: pair[1].profile.position)
        for width in range(2, KEY_COLUMNS + 1):
            for chosen in combinations(found[:_MOST_PARTS], width):
                children, parents = zip(*chosen, strict=True)
                is_roomy = math.prod(one.size for one in parents) >= parents[0].profile.rows
                if is_roomy and len({*children, *parents}) == 2 * width:
                    yield _combination(children, parents, is_unique=False)


def _combination(
    children: Sequence[Column], parents: Sequence[Column], *, is_unique: bool
) -> Candidate:
    """A candidate of several columns, as if a sample of rows had all been found."""
    filled = min(parents[0].profile.rows / math.prod(one.size for one in parents), 1)
    has_key = any(column.is_primary and column.unique for column in children[0].table.columns)
    is_own_key = any(c.is_primary and c.unique for c in children) or (is_unique and not has_key)
    combination = Combination(tuple(children), tuple(parents), 0, is_own_key, is_unique, filled)
    child, parent = max(zip(children, parents, strict=True), key=lambda pair: pair[1].size)
    return Candidate(child, parent, SAMPLE_ROWS, 0, False, combination)
