"""Links of two or three columns, verified by looking up sampled rows among a key's tuples."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import NO_NUMBERS, Rows, contained, distinct
from joinable_index.values.row_hashes import (
    KEY_TUPLES,
    NULL,
    SAMPLE_ROWS,
    CompositeKey,
    tuple_hashes,
)
from joinable_query.clues.chance import surprise_of_count
from joinable_query.clues.names import agreement
from joinable_query.joins.candidates import Parents
from joinable_query.joins.columns import Column, Table, read_row_hashes
from joinable_query.joins.coverage import Coverage
from joinable_query.joins.evidence import (
    HOPELESS_ODDS,
    distance,
    log_odds,
    name_agreement,
    orphan_doubt,
    rarity,
    same_layout,
)

_LEAST_COVERAGE = 0.9
_CLEAN_FIT, _OTHER_FIT = 0.7, 0.3
_MOST_PEERS = 8
_MOST_ARRANGEMENTS = 27
_CHOICES = 3


class Key(NamedTuple):
    """`rank` is 0 for the leftmost of its table's keys."""

    columns: tuple[Column, ...]
    stored: CompositeKey
    rank: int

    @property
    def names(self) -> tuple[object, ...]:
        return self.columns[0].table.source, *(column.words for column in self.columns)


@dataclass(slots=True, eq=False)
class CompositeLink:
    """Of `sampled` different tuples of the child's rows, `shared` are in the parent."""

    children: tuple[Column, ...]
    parents: tuple[Column, ...]
    shared: int
    sampled: int
    unique: bool
    clues: dict[str, float]
    coverage: Coverage

    @property
    def odds(self) -> float:
        return log_odds(self.clues)


def composite_links(tables: Sequence[Table]) -> list[CompositeLink]:
    """The best link between any two tables, and one parent for the finest of its columns."""
    columns = [c for table in tables for c in table.columns if c.signature and c.profile.rows]
    read_row_hashes(columns)
    keys = {table: list(_keys_of(table)) for table in tables}
    members = {column for own in keys.values() for key in own for column in key.columns}
    peers = Counter(key.names for own in keys.values() for key in own)
    parents = Parents(columns, members.__contains__)
    held: defaultdict[tuple[Table, Table], defaultdict[Column, list[Column]]]
    held = defaultdict(lambda: defaultdict(list))
    for place, child in enumerate(columns):
        if not child.row_hashes or not len(child.row_hashes.cells):
            continue
        for parent in parents.of(place):
            if parent.table is not child.table and _LEAST_COVERAGE * child.size <= parent.size:
                held[child.table, parent.table][parent].append(child)
    links = [
        link
        for (child, parent), inside in held.items()
        if len(inside) > 1
        for key in keys[parent]
        # Of many tables keyed by country and year, none is a parent unless a column names it.
        if peers[key.names] <= _MOST_PEERS or _names_table(inside, key)
        for children in _arrangements(key, inside)
        if (link := _verified(children, key, keys[child]))
    ]
    return _best(links)


def _keys_of(table: Table) -> Iterator[Key]:
    """A key counts only while all of its columns are from one reading of the table."""
    placed = {(c.row_hashes.reading, c.profile.position): c for c in table.columns if c.row_hashes}
    found = [
        (stored, [placed.get((column.row_hashes.reading, at)) for at in stored.positions])
        for column in table.columns
        if column.row_hashes
        for stored in column.row_hashes.keys
    ]
    found.sort(key=lambda one: (one[0].positions[-1], len(one[1]), one[0].positions))
    for rank, (stored, columns) in enumerate(found):
        if all(columns):
            yield Key(tuple(filter(None, columns)), stored, rank)


def _names_table(inside: dict[Column, list[Column]], key: Key) -> bool:
    return any(
        child.words != parent.words and agreement(child.words.stem, parent.table.words) >= 0.5
        for parent in key.columns
        for child in inside.get(parent, ())
    )


def _arrangements(key: Key, inside: dict[Column, list[Column]]) -> Iterator[tuple[Column, ...]]:
    """The ways to give each column of a key a different column of the child."""
    if not all(column in inside for column in key.columns):
        return
    choices = [
        sorted(inside[parent], key=lambda child: -_agreement(child, parent))[:_CHOICES]
        for parent in key.columns
    ]
    for children in islice(product(*choices), _MOST_ARRANGEMENTS):
        if len(set(children)) == len(children):
            yield children


def _verified(children: tuple[Column, ...], key: Key, own_keys: list[Key]) -> CompositeLink | None:
    """Rows are looked up only where the other clues leave the link a chance."""
    clues = _clues(children, key, own_keys)
    if log_odds(clues | {"rare_values": _CLEAN_FIT}) < HOPELESS_ODDS:
        return None
    rows = _sampled_rows(children)
    tuples = distinct(rows := rows[rows <= key.stored.cutoff])
    shared, sampled = int(np.count_nonzero(contained(tuples, key.stored.tuples))), len(tuples)
    # Where a key has nearly every combination of its values, any pair of columns will fit it.
    filled = min(key.columns[0].profile.rows / math.prod(c.size for c in key.columns), 1)
    if not shared or shared < max(_LEAST_COVERAGE, (1 + filled) / 2) * sampled:
        return None
    # A few crowded values can make any tuple likely, so only a clean fit counts for much.
    clean = shared == sampled and min(column.size for column in children) > 2
    rare = rarity(surprise_of_count(shared, sampled, math.sqrt(filled)))
    clues["rare_values"] = rare * (_CLEAN_FIT if clean else _OTHER_FIT)
    clues["orphans"] = orphan_doubt(shared, sampled - shared)
    unique = any(set(own.columns) <= set(children) for own in own_keys)
    unique |= any(column.unique for column in children)
    is_exact = children[0].profile.rows <= SAMPLE_ROWS and len(key.stored.tuples) < KEY_TUPLES
    # A sample does not show how many different combinations the child has.
    orphans = sampled - shared if is_exact or shared == sampled else None
    by_rows = float(contained(rows, key.stored.tuples).mean())
    coverage = Coverage(shared / sampled, orphans, is_exact, by_rows, is_exact)
    return CompositeLink(children, key.columns, shared, sampled, unique, clues, coverage)


def _clues(children: tuple[Column, ...], key: Key, own_keys: list[Key]) -> dict[str, float]:
    child, parent = children[0].table, key.columns[0].table
    names = list(map(_agreement, children, key.columns))
    is_own_key = bool(own_keys) and set(own_keys[0].columns) == set(children)
    is_own_key |= any(column.is_primary and column.unique for column in children)
    has_single_key = any(column.is_primary and column.unique for column in parent.columns)
    return {
        "names": (min(names) + sum(names) / len(names)) / 2,
        "key_name": sum(column.words.keyed for column in children) / len(children),
        "parent_key": -2.5 * has_single_key - 2.5 * bool(key.rank),
        "own_key": 1.4 * is_own_key,
        "other_source": distance(child, parent),
        "same_layout": float(same_layout(child, parent)),
    }


def _sampled_rows(columns: tuple[Column, ...]) -> Rows:
    """The tuple of each filled row. Empty if the columns are from different readings."""
    samples = [column.row_hashes for column in columns if column.row_hashes]
    if len({(one.reading, len(one.cells)) for one in samples}) != 1:
        return NO_NUMBERS
    cells = np.array([one.cells for one in samples])
    return tuple_hashes(list(cells[:, (cells != NULL).all(axis=0)]))


def _agreement(child: Column, parent: Column) -> float:
    """Within a key, equal names are all that one can ask: no column of it is the table's own."""
    if child.words.stem and child.words == parent.words:
        return 1.0
    return max(agreement(child.words.stem, parent.words.stem), name_agreement(child, parent))


def _best(links: list[CompositeLink]) -> list[CompositeLink]:
    kept: dict[Column, CompositeLink] = {}
    used_keys: dict[tuple[Table, Table], tuple[Column, ...]] = {}
    for link in sorted(links, key=lambda link: (-link.odds, link.parents[0].profile.rows)):
        tables = link.children[0].table, link.parents[0].table
        finest, child = max(zip(link.parents, link.children, strict=True), key=lambda p: p[0].size)
        back = kept.get(finest)
        if child in kept or (back and set(back.parents) == set(link.children)):
            continue
        if any(set(kept[c].children) == set(link.children) for c in link.children if c in kept):
            continue
        # A second link to the same key is another role, as the away team is beside the home team.
        if tables not in used_keys or (
            used_keys[tables] == link.parents and link.clues["names"] >= 0.5
        ):
            kept[child], used_keys[tables] = link, link.parents
    return list(kept.values())
