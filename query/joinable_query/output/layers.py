"""Arranges tables in layers, parents above their children, so that few links cross."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from fast_sugiyama import from_edges

_MOST_REFINED = 60  # For more tables, the finer search for an order takes too long.

Link = tuple[str, str]  # A child and its parent.


def most_linked_first(tables: Sequence[str], links: Collection[Link]) -> list[str]:
    """Each next table has the most links, of which those to the tables before it count double.

    One that is linked to none of those is followed by its best neighbour, so that any first few
    hang together. Tables with no link come last.
    """
    others: defaultdict[str, set[str]] = defaultdict(set)
    for child, parent in links:
        others[child].add(parent)
        others[parent].add(child)
    weights = {table: len(others[table] - {table}) for table in tables}
    first: list[str] = []
    while weights and len(first) < _MOST_REFINED:
        is_alone = bool(first) and others[first[-1]].isdisjoint(first[:-1])
        partners = sorted(others[first[-1]] & weights.keys()) if is_alone else []
        first.append(table := max(partners or weights, key=weights.__getitem__))
        del weights[table]
        for other in others[table] & weights.keys():
            weights[other] += 1
    return first + sorted(weights, key=lambda table: -weights[table])


def layers_of(tables: Sequence[str], links: Collection[Link]) -> list[list[str]]:
    """Each layer from left to right. Tables that no link joins to another form the last."""
    among = set(tables)
    joined = {
        (parent, child) for child, parent in links if child != parent and {child, parent} <= among
    }
    # The library numbers the bends of its edges after the nodes, so those must have no gaps.
    nodes = sorted({table for pair in joined for table in pair})
    places = {table: at for at, table in enumerate(nodes)}
    edges = sorted((places[parent], places[child]) for parent, child in joined)
    is_small = len(tables) <= _MOST_REFINED
    # The default ranking, by network simplex, now and then never ends.
    settings: dict[str, Any] = {
        "ranking_type": "original",
        "dummy_vertices": is_small,
        "transpose": is_small,
    }
    parts = from_edges(edges, **settings) if edges else []
    layers: defaultdict[int, list[str]] = defaultdict(list)
    for positions, *_ in sorted(parts, key=lambda part: -len(part[0])):
        real = [(x, y, int(node)) for node, (x, y) in positions if int(node) < len(nodes)]
        heights = sorted({y for _, y, _ in real}, reverse=True)
        for _, y, node in sorted(real):
            layers[heights.index(y)].append(nodes[node])
    alone = [table for table in tables if table not in places]
    return [layers[depth] for depth in sorted(layers)] + [alone] * bool(alone)
