"""Picks the few tables that answer a question together, and the bridges that join them."""

import math
from collections.abc import Iterator, Mapping, Sequence, Set
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from joinable_query.keywords.graph import Graph
from joinable_query.keywords.matching import Matched, Question

_MOST_LEADERS, _MOST_TRIED = 4, 4
# A further table must add this share of what the first one answers.
_LEAST_GAIN = 0.12
# It must have the word in its name or as a column, and not as `template` has `late`.
_LEAST_STRENGTH = 0.75
# Up to a parent and down again pairs rows that merely have something in common.
_FAN_COST, _HUB_COST, _NAMED_GAIN = 1.0, 0.1, 0.4
_MOST_BRANCHES = 200


class Cover(NamedTuple):
    """`bridges` has, for each table that is there only to join two others, those two."""

    leaders: list[str]
    bridges: dict[str, list[str]]


def cover_of(
    question: Question, matches: Mapping[str, Matched], ranked: Sequence[str], graph: Graph
) -> Cover:
    """After the best table come those that it can be joined to, and that answer other words."""
    cover, covered = Cover([ranked[0]], {}), matches[ranked[0]].strengths
    least = _LEAST_GAIN * float(question.weights @ covered)
    strengths = np.array([matches[table].strengths for table in ranked])
    strengths[strengths < _LEAST_STRENGTH] = 0
    named = {table for table, own in zip(ranked, strengths, strict=True) if own.any()}
    while len(cover.leaders) < _MOST_LEADERS:
        gains = np.maximum(strengths - covered, 0) @ question.weights
        best = np.argsort(-gains.round(2), kind="stable")[:_MOST_TRIED].tolist()
        tried = (ranked[at] for at in best if gains[at] > least)
        ways = (_best_way(cover.leaders, table, graph, named) for table in tried)
        if not (way := next(filter(None, ways), None)):
            break
        start, *between, end = way
        cover.leaders.append(end)
        cover.bridges.update({table: [start, end] for table in between})
        covered = np.maximum(covered, matches[end].strengths)
    return cover


def _best_way(starts: Sequence[str], end: str, graph: Graph, named: Set[str]) -> tuple[str, ...]:
    """It crosses three other tables at most, and rather those that are `named`. It may be empty."""
    ways = [way for start in starts for way in _ways(start, end, graph)]
    ways = ways or [way for start in starts for way in _long_ways(start, end, graph)]
    return min(
        ways,
        key=lambda way: (_cost(way, graph) - _NAMED_GAIN * len(named & {*way[1:-1]}), way),
        default=(),
    )


def _ways(start: str, end: str, graph: Graph) -> Iterator[tuple[str, ...]]:
    ours, theirs = graph.neighbours(start), graph.neighbours(end)
    if end in ours:
        yield start, end
        return
    yield from ((start, table, end) for table in ours & theirs)
    for one in sorted(ours - theirs)[:_MOST_BRANCHES]:
        yield from ((start, one, other, end) for other in graph.neighbours(one) & theirs - ours)


def _long_ways(start: str, end: str, graph: Graph) -> Iterator[tuple[str, ...]]:
    """For two tables that no shorter way joins."""
    before = {far: near for near in sorted(graph.neighbours(end)) for far in graph.neighbours(near)}
    for one in sorted(graph.neighbours(start))[:_MOST_BRANCHES]:
        middles = graph.neighbours(one) & before.keys()
        yield from ((start, one, middle, before[middle], end) for middle in middles)


def _cost(way: tuple[str, ...], graph: Graph) -> float:
    are_up = [graph.refers(*step) for step in pairwise(way)]
    are_down = [
        graph.refers(*step[::-1]) and not graph.is_one_to_one(*step) for step in pairwise(way)
    ]
    fans = sum(up and down for up, down in zip(are_up, are_down[1:], strict=False))
    hubs = sum(math.log(graph.degree(table)) for table in way[1:-1])
    return len(way) + _FAN_COST * fans + _HUB_COST * hubs
