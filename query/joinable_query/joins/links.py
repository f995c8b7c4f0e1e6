"""Finding the links of single columns: weigh each proposed parent, and then choose among them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter

import numpy as np

from joinable_index.arrays import NO_HASHES, Hashes, contained
from joinable_index.values.row_hashes import NULL
from joinable_query.clues.names import Name, agreement
from joinable_query.joins.candidates import Parents
from joinable_query.joins.columns import Column, Table, read_row_hashes
from joinable_query.joins.coverage import overlap_of
from joinable_query.joins.evidence import (
    HOPELESS_ODDS,
    LEAST_COVERAGE,
    Link,
    distance,
    log_odds,
    name_agreement,
    probability,
    same_layout,
    weigh,
)

_RARE = 0.6
_UNNAMED_CONFIDENCE = 0.89
_MOST_ROOTS_SHARE = 0.35


def candidate_links(columns: Sequence[Column], sentinels: Hashes) -> list[Link]:
    """`sentinels` are the hashes of what people write for "none", such as 0 and N/A."""
    parents, links = Parents(columns, keys_among(columns).__contains__), list[Link]()
    for place, child in enumerate(columns):
        if not child.signature or child.profile.kind == "boolean":
            continue
        if child.unique and child.is_counter and not child.words.stem:
            continue  # A bare `id` that counts its rows has nothing to speak for any parent.
        blanks = sentinels[contained(sentinels, child.signature.hashes)]
        links += _hopeful_links(child, parents.of(place), blanks)
    return with_hierarchies(links)


def untested_pairs(columns: Sequence[Column]) -> Iterator[tuple[Column, Column]]:
    """Children and parents whose names agree, but of which too little is kept to compare."""
    if not any(column.signature and not column.signature.whole for column in columns):
        return
    keys = keys_among(columns)
    parents = Parents(columns, keys.__contains__)
    for place, child in enumerate(columns):
        for parent in parents.named_like(place) if child.profile.kind != "boolean" else ():
            if not child.signature or not parent.signature or parent.signature.whole:
                continue
            overlap = overlap_of(child.signature, parent.signature)
            if not overlap.is_tested and overlap.most >= LEAST_COVERAGE * child.size:
                hoped = weigh(child, parent, child.size, 0, False)
                if hoped.odds > 0 and hoped.clues["names"] >= 0.7:
                    yield child, parent


def _hopeful_links(child: Column, parents: Iterable[Column], blanks: Hashes) -> Iterator[Link]:
    """Parents in other databases come last, and are passed over where they could not win."""
    settled = False
    for far, parent in sorted(
        ((distance(child.table, one.table) > 1, one) for one in parents), key=itemgetter(0)
    ):
        if far and (settled or (parent.is_counter and name_agreement(child, parent) < 0.7)):
            continue
        link = link_of(child, parent, blanks)
        if link and (link.odds > HOPELESS_ODDS or child.table is parent.table):
            settled |= not far and link.odds > 0 and not link.missing and link.clues["names"] >= 0.7
            yield link


def keys_among(columns: Sequence[Column]) -> set[Column]:
    """A column is unique only by accident if others of its name and source have more values."""
    sizes: defaultdict[tuple[str, Name], list[int]] = defaultdict(list)
    for column in columns:
        sizes[column.table.source, column.words].append(column.size)
    second = {name: sorted(found)[-2] for name, found in sizes.items() if len(found) > 2}
    return {
        column
        for column in columns
        if column.may_be_key
        and (
            column.own >= 0.7
            or (column.is_primary and column.words.keyed)
            or second.get((column.table.source, column.words), 0) <= 1.1 * column.size
        )
    }


def link_of(child: Column, parent: Column, blanks: Hashes) -> Link | None:
    """None unless the parent has most of the child's values."""
    if not child.signature or not parent.signature:
        return None
    if parent.size < LEAST_COVERAGE * (child.size - len(blanks)):
        return None
    shared, _, exact, is_tested = overlap_of(child.signature, parent.signature)
    if not is_tested:
        return None
    missing = child.size - shared
    if missing and len(blanks):
        missing = max(missing - np.count_nonzero(~contained(blanks, parent.signature.hashes)), 0)
    if not shared or shared < LEAST_COVERAGE * (shared + missing):
        return None
    return weigh(child, parent, shared, float(missing), exact)


def with_hierarchies(links: list[Link]) -> list[Link]:
    """Judge the links within a table by its rows, and drop those of a key's mere copy."""
    inner = [link for link in links if link.child.table is link.parent.table]
    read_row_hashes(column for link in inner for column in (link.child, link.parent))
    copies = set()
    for link in inner:
        pointers = _pointers(link)
        same = sum(key == to for key, to in pointers.items())
        meant = link.parent.is_primary or link.parent.own >= 0.7 or link.child.words.is_hierarchical
        if same > len(pointers) / 2 or not meant:
            copies.add(link)
        else:
            unlikely = -0.4 if max(link.clues["names"], link.clues["rare_values"]) < 0.7 else 0.0
            link.clues["hierarchy"] = _hierarchy(link.child, pointers) or unlikely
            link.odds = log_odds(link.clues)
    return [link for link in links if link not in copies]


def chosen(links: Iterable[Link]) -> list[tuple[Link, float]]:
    """Each link that stands, with its confidence. A column has one parent, so rivals share it."""
    by_child: defaultdict[Column, list[Link]] = defaultdict(list)
    for link in _one_way(list(links)):
        by_child[link.child].append(link)
    for rivals in by_child.values():
        rivals.sort(key=lambda link: (-link.odds, link.parent.size, link.parent.id))
    best = {child: rivals[0] for child, rivals in by_child.items() if rivals[0].odds > 0}
    for child, rivals in by_child.items():
        by_child[child] = _nearest_copy_first(_without_references(rivals, best))
    best = {child: rivals[0] for child, rivals in by_child.items() if rivals[0].odds > 0}
    keyed = {_tables(link) for link in best.values() if link.parent.is_primary}
    return [
        (link, confidence)
        for rivals in by_child.values()
        for link, confidence in _shares(rivals, best)
        # Beside `customer_id`, a `customer_name` is a copy and no second link.
        if link.parent.is_primary or link.parent.own >= 0.7 or _tables(link) not in keyed
    ]


def _without_references(rivals: list[Link], best: dict[Column, Link]) -> list[Link]:
    """A column that refers to a key is no parent beside that key, unless it is a better key."""
    links = {link.parent: link for link in rivals}

    def is_reference(column: Column) -> bool:
        if column not in best or (key := best[column].parent) not in links:
            return False
        own, other = links[column], links[key]
        is_key = column.unique and column.is_primary
        is_named = own.clues["names"] >= 0.5 or own.child.table is not key.table
        is_better = (own.odds > other.odds and is_named) or same_layout(column.table, key.table)
        return not (is_key and is_better) or own.missing > other.missing

    return [link for link in rivals if not is_reference(link.parent)] or rivals


def _nearest_copy_first(rivals: list[Link]) -> list[Link]:
    """Where a key of rare values has a copy beside the child, that copy is meant."""
    first = rivals[0]
    key = first.parent
    if not first.clues["other_source"] or not key.is_primary:
        return rivals
    for link in rivals:
        copy = link.parent
        if link.clues["other_source"] or not copy.is_primary or copy.table is link.child.table:
            continue
        same = 0.95 * key.size <= copy.size <= key.size and link_of(copy, key, NO_HASHES)
        if same and not same.missing and same.clues["rare_values"] >= _RARE:
            link.odds = first.odds
            return [link, *(other for other in rivals if other not in (link, first))]
    return rivals


def _shares(rivals: list[Link], best: dict[Column, Link]) -> Iterator[tuple[Link, float]]:
    """A rival takes nothing from the best if it is the same key, or has the same rare values."""
    first, *others = rivals
    root = _root(first.parent, best)
    if first.clues["rare_values"] < _RARE:
        doubts = [link for link in others if _root(link.parent, best) is not root]
        doubts = [link for link in doubts if link.parent.table is not first.parent.table]
    else:
        # Among the many editions of a table, none is more the parent than the next.
        editions = [link for link in others if same_layout(link.parent.table, first.parent.table)]
        doubts = editions if len(editions) > 1 else []
    if first.clues["names"] >= 0.7:
        doubts = [
            link for link in doubts if link.clues["other_source"] <= first.clues["other_source"]
        ]
    if first.clues["names"] >= 0.9:
        doubts = [link for link in doubts if link.clues["names"] >= first.clues["names"]]
    total = math.exp(-first.odds) + 1 + sum(math.exp(link.odds - first.odds) for link in doubts)
    yield first, min(1 / total, 0.5 + (1 / total - 0.5) * (2 * _most_confidence(first) - 1))
    for link in others:
        yield link, min(probability(link.odds), probability(link.odds - first.odds) * 0.9) / total


def _most_confidence(link: Link) -> float:
    """Many tables repeat a numeric key, and only a table's name shows which one it belongs to."""
    named = agreement(link.child.words.stem, link.parent.table.words)
    shown = link.child.profile.kind != "integer" and link.parent.unique is not None
    return (
        1.0
        if shown or named >= (0.9 if link.parent.unique is None else 0.7)
        else _UNNAMED_CONFIDENCE
    )


def _root(column: Column, best: dict[Column, Link]) -> Column:
    seen = {column}
    while (link := best.get(column)) and link.parent not in seen:
        seen.add(column := link.parent)
    return column


def _one_way(links: list[Link]) -> Iterator[Link]:
    """Where two keys hold each other's values, the better supported direction stands."""

    def support(link: Link) -> tuple[float, int, int, str]:
        child, parent = link.child, link.parent
        return round(link.odds, 6), parent.size, len(parent.table.names), child.id

    by_ends = {(link.child, link.parent): link for link in links}
    for link in links:
        back = by_ends.get((link.parent, link.child))
        if not back or support(link) > support(back):
            yield link


def _tables(link: Link) -> tuple[Table, Table]:
    return link.child.table, link.parent.table


def _pointers(link: Link) -> dict[int, int]:
    """From the key of each sampled row to the value that it refers to."""
    keys, values = link.parent.row_hashes, link.child.row_hashes
    if not keys or not values or keys.reading != values.reading:
        return {}
    rows = zip(keys.cells.tolist(), values.cells.tolist(), strict=False)
    return {key: value for key, value in rows if value != NULL}


def _hierarchy(child: Column, pointers: dict[int, int]) -> float:
    """In a tree a few rows have no parent, and no row is its own ancestor."""
    if child.words.is_hierarchical:
        return 1.0
    roots, rows = child.profile.nulls, child.profile.rows
    all_seen = len(pointers) == child.filled_rows
    if not 0 < roots <= (max(_MOST_ROOTS_SHARE * rows, 1) if all_seen else 1) or not pointers:
        return 0.0
    for start in pointers:
        seen, at = {start}, start
        while at in pointers:
            if (at := pointers[at]) in seen:
                return 0.0
            seen.add(at)
    return 0.8
