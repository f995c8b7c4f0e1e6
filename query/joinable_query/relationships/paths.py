"""The way from one table to another."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable

from joinable_query.relationships.link import Relationship


def surest_path(links: Iterable[Relationship], start: str, end: str) -> list[Relationship]:
    """The surest short chain of links, in order. It is empty if there is none."""
    edges: defaultdict[str, list[tuple[str, Relationship]]] = defaultdict(list)
    for link in links:
        edges[link.child].append((link.parent, link))
        edges[link.parent].append((link.child, link))
    if start == end:
        return [link for table, link in edges[start] if table == start][:1]
    paths: dict[str, list[Relationship]] = {start: []}
    costs, waiting = {start: 0.0}, [(0.0, start)]
    while waiting:
        cost, table = heapq.heappop(waiting)
        for other, link in edges[table]:
            further = cost + 1 - math.log(max(link.confidence, 1e-9))
            # Up to a parent and down again pairs rows that merely have something in common.
            if paths[table] and paths[table][-1].parent == table == link.parent:
                further += 0.5
            if further < costs.get(other, math.inf):
                costs[other], paths[other] = further, [*paths[table], link]
                heapq.heappush(waiting, (further, other))
    return paths.get(end, [])
