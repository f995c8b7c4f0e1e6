"""Arranges tables in layers, parents above their children, so that few links cross."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from fast_sugiyama import from_edges

_MOST_REFINED = 60  # For more tables, the finer search for an order takes too long.

Link = tuple[str, str]  # A child and its parent.


def most_linked_first(tables: Sequence[str], links: Collection[Link]) -> list[str]:
    """Each next table has the most links, of which those to the tables before it count double.

    One that is linked to none of those is followed by its best neighbour, so that any first few
    hang together. Tables with no link come last.
    """
    others = _neighbours(links)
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
    layers: defaultdict[int, list[str]] = defaultdict(list)
    for nodes in sorted(_components(joined), key=len, reverse=True):
        for depth, layer in enumerate(_arranged(nodes, joined, len(tables) <= _MOST_REFINED)):
            layers[depth] += layer
    alone = among.difference(*joined)
    if alone:
        layers[len(layers)] = [table for table in tables if table in alone]
    return list(layers.values())


def _components(pairs: Collection[tuple[str, str]]) -> Iterator[list[str]]:
    """The groups of tables that hang together."""
    others = _neighbours(pairs)
    while others:
        group, waiting = [], [min(others)]
        while waiting:
            if (table := waiting.pop()) in others:
                group.append(table)
                waiting += others.pop(table)
        yield sorted(group)


def _arranged(
    nodes: Sequence[str], downward: Collection[tuple[str, str]], is_refined: bool
) -> list[list[str]]:
    """The layers of tables that hang together.

    The library numbers the bends of a component's edges from its count of nodes on. So it gets one
    component at a time, or else a bend would have the number of another's table.
    """
    places = {table: at for at, table in enumerate(nodes)}
    edges = sorted((places[up], places[down]) for up, down in downward if up in places)
    # The default ranking, by network simplex, now and then never ends.
    settings: dict[str, Any] = {
        "ranking_type": "original",
        "dummy_vertices": is_refined,
        "transpose": is_refined,
    }
    [(positions, *_)] = from_edges(edges, **settings)
    layers: defaultdict[float, list[str]] = defaultdict(list)
    for (_, y), node in sorted((spot, int(node)) for node, spot in positions):
        if node < len(nodes):
            layers[y].append(nodes[node])
    return [layers[y] for y in sorted(layers, reverse=True)]


def _neighbours(pairs: Collection[tuple[str, str]]) -> defaultdict[str, set[str]]:
    others: defaultdict[str, set[str]] = defaultdict(set)
    for one, other in pairs:
        others[one].add(other)
        others[other].add(one)
    return others
