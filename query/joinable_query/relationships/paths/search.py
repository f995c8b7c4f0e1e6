"""Finds the best paths: those that return rows, and of them the shortest and surest."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Mask
from joinable_query.cancellation import checkpoint
from joinable_query.relationships.link import Relationship
from joinable_query.relationships.paths.join_path import JoinPath, Step, repeats_rows
from joinable_query.relationships.paths.key_rows import KeyRows, StoredKeys
from joinable_query.relationships.paths.reach import Reach, Tracer

# Up to a parent that rows share, and down again, pairs rows that merely have something in common.
_FAN_COST = 0.5
# Of equally long paths, one that keeps each row once comes first.
_REPEAT_COST = 0.2
_FEWEST_UNIQUE_ROWS = 10  # Fewer often have different parents by chance.
# A path that has an even chance of returning rows is as good as a sure one of two more steps.
_RISK_COST = 3.0
# With a lower chance a path is taken for empty, and comes after all that are not.
_LEAST_CHANCE = 0.2
# Further paths with rows are sought only up to about four more steps than the best one has.
_MOST_EXTRA_COST = 4.0
_COMPARED_PATHS = 20  # For each one that is asked for.
_FEWEST_VISITS = 5
_HUB_LINKS = 10
_MOST_TRIES, _MOST_FOLLOWED = 200_000, 10_000


class _Edge(NamedTuple):
    """A link, taken towards its parent or the other way, to the table `end`."""

    link: Relationship
    is_up: bool
    end: str
    cost: float


_Way = tuple[_Edge, ...]


def best_paths(
    links: Iterable[Relationship], stops: Sequence[str], limit: int, keys: StoredKeys | None = None
) -> list[JoinPath]:
    """Through these tables in turn, the best first. No table is crossed twice.

    With `keys`, each path says whether it returns rows, and those that do come first.
    """
    tracer = Tracer(keys) if keys else None
    return [_path(way, tracer) for way in _Search(links, stops).best(limit, tracer)]


def surest_path(
    links: Iterable[Relationship], start: str, end: str, keys: StoredKeys | None = None
) -> list[Relationship]:
    """The links of the best path, in order. It is empty if there is none."""
    ways = _Search(links, [start, end]).best(1, Tracer(keys) if keys else None)
    return [edge.link for way in ways for edge in way]


class _Search:
    """An A* search, in which each table's distance to the next stop is its estimate."""

    def __init__(self, links: Iterable[Relationship], stops: Sequence[str]) -> None:
        self._stops = stops
        self._edges: defaultdict[str, list[_Edge]] = defaultdict(list)
        incoming: defaultdict[str, list[tuple[str, float]]] = defaultdict(list)
        for link in links:
            for is_up, start, end in (
                (True, link.child, link.parent),
                (False, link.parent, link.child),
            ):
                self._edges[start].append(edge := _Edge(link, is_up, end, _cost(link, is_up)))
                incoming[end].append((start, edge.cost))
        self._distances = [{}, *(_distances_to(stop, incoming) for stop in stops[1:])]
        legs = [self._distances[at + 1].get(stop, math.inf) for at, stop in enumerate(stops[:-1])]
        self._beyond = [sum(legs[goal:]) for goal in range(len(stops))]
        self._open = cache(lambda goal, closed: _leading_to(stops[goal], closed, incoming))

    def best(self, limit: int, tracer: Tracer | None) -> list[_Way]:
        found = []
        if tracer:
            found = _varied(self._ways(tracer, _Visits(max(limit, _FEWEST_VISITS))), limit)
        if len(found) < limit:
            others = [way for way in _varied(self._ways(), limit + len(found)) if way not in found]
            if tracer:
                others.sort(key=lambda way: _emptiness(_reaches(way, tracer)[-1]))
            found += others[: limit - len(found)]
        return found

    def _ways(
        self, tracer: Tracer | None = None, visits: "_Visits | None" = None
    ) -> Iterator[_Way]:
        """The cheapest first. With a `tracer`, only those that are likely to return rows.

        Rows are followed across a way's last step only when its turn comes, since most ways'
        never does. If that shows a risk, the way waits again at its higher cost.
        """
        order, followed_steps, most_cost = count(), 0, math.inf
        waiting: list[tuple[float, int, float, int, _Way, Reach | None, bool]]
        waiting = [(0, 0, 0, 1, (), None, True)]
        while waiting and next(order) < _MOST_TRIES:
            if waiting[0][0] > most_cost or followed_steps > _MOST_FOLLOWED:
                return
            checkpoint()
            bound, _, cost, goal, way, reach, is_followed = heapq.heappop(waiting)
            if tracer and not is_followed:
                followed_steps += 1
                before, reach = reach, tracer.after(reach, way[-1].link, way[-1].is_up)
                if reach.chance < _LEAST_CHANCE:
                    continue
                if risk := _RISK_COST * math.log((before.chance if before else 1) / reach.chance):
                    later = round(bound + risk, 9), next(order), cost + risk
                    heapq.heappush(waiting, (*later, goal, way, reach, True))
                    continue
            if goal == len(self._stops):
                if tracer:
                    most_cost = min(most_cost, cost + _MOST_EXTRA_COST)
                yield way
            elif not (visits and reach) or visits.admit(goal, reach):
                is_shared = bool(way) and way[-1].is_up and _may_share_parents(way[-1].link)
                for edge, ahead in self._onwards(way, goal):
                    spent = cost + edge.cost + _FAN_COST * (is_shared and not edge.is_up)
                    rank = round(spent + ahead, 9), next(order), spent
                    next_goal = goal + (edge.end == self._stops[goal])
                    heapq.heappush(waiting, (*rank, next_goal, (*way, edge), reach, False))

    def _onwards(self, way: _Way, goal: int) -> Iterator[tuple[_Edge, float]]:
        """The steps that can come next, each with the least cost that is left after it."""
        stops = self._stops
        if len(stops) == 2 and stops[0] == stops[1]:
            yield from ((e, 0) for e in self._edges[stops[0]] if e.is_up and e.end == stops[0])
            return
        closed = {stops[0], *(edge.end for edge in way), *stops[goal + 1 :]}
        here = way[-1].end if way else stops[0]
        # Behind a hub, there are very many ways that could only go on through that hub again.
        is_hub = len(self._edges[here]) >= _HUB_LINKS
        leading = self._open(goal, here) if is_hub else self._distances[goal]
        for edge in (edge for edge in self._edges[here] if edge.end in leading):
            ahead = self._distances[goal].get(edge.end, math.inf) + self._beyond[goal]
            if edge.end not in closed and ahead < math.inf:
                yield edge, ahead


class _Visits:
    """Keeps the search from trying every way to the same rows.

    After the first few ways into a key, only one that brings a further value goes on.
    """

    def __init__(self, free: int) -> None:
        self._free = free
        self._counts: Counter[tuple[int, KeyRows]] = Counter()
        self._reached: dict[tuple[int, KeyRows], Mask] = {}

    def admit(self, goal: int, reach: Reach) -> bool:
        place, now = (goal, reach.key), reach.weights > 0
        before = self._reached.get(place, np.zeros_like(now))
        self._reached[place] = before | now
        self._counts[place] += 1
        return self._counts[place] <= self._free or bool((now > before).any())


def _varied(ways: Iterator[_Way], limit: int) -> list[_Way]:
    """The first ways. One that only adds a detour to a better one comes after all the others."""
    direct: list[_Way] = []
    detours: list[_Way] = []
    crossed: list[set[str]] = []
    for way in islice(ways, limit * _COMPARED_PATHS):
        own = {edge.end for edge in way}
        is_detour = any(other < own for other in crossed if len(other) > 1)
        (detours if is_detour else direct).append(way)
        crossed.append(own)
        if len(direct) == limit:
            break
    return [*direct, *detours][:limit]


def _reaches(way: _Way, tracer: Tracer) -> list[Reach]:
    """The rows after each step, up to the one that leaves none."""
    reaches: list[Reach] = []
    for edge in way:
        reaches.append(tracer.after(reaches[-1] if reaches else None, edge.link, edge.is_up))
        if not reaches[-1].chance:
            break
    return reaches


def _emptiness(reach: Reach) -> tuple[bool, bool]:
    return reach.returns_rows is False, reach.chance < _LEAST_CHANCE


def _path(way: _Way, tracer: Tracer | None) -> JoinPath:
    steps = tuple(Step.of(edge.link, edge.is_up) for edge in way)
    if not tracer:
        return JoinPath(steps)
    reaches = _reaches(way, tracer)
    if (returns_rows := reaches[-1].returns_rows) is False:
        return JoinPath(steps, returns_rows=False, empty_step=len(reaches) - 1)
    unlikely = (at for at, reach in enumerate(reaches) if reach.chance < _LEAST_CHANCE)
    return JoinPath(steps, returns_rows=returns_rows, empty_step=next(unlikely, None))


def _distances_to(stop: str, incoming: dict[str, list[tuple[str, float]]]) -> dict[str, float]:
    found: dict[str, float] = {}
    waiting = [(0.0, stop)]
    while waiting:
        cost, table = heapq.heappop(waiting)
        if table not in found:
            found[table] = cost
            for start, more in incoming[table]:
                if start not in found:
                    heapq.heappush(waiting, (cost + more, start))
    return found


def _leading_to(stop: str, closed: str, incoming: dict[str, list[tuple[str, float]]]) -> set[str]:
    """The tables from which a stop can be reached without crossing the one that is `closed`."""
    found, waiting = {stop, closed}, [stop]
    while waiting:
        for start, _ in incoming[waiting.pop()]:
            if start not in found:
                found.add(start)
                waiting.append(start)
    return found


def _cost(link: Relationship, is_up: bool) -> float:
    repeats = repeats_rows(link, is_up) if is_up else _may_share_parents(link)
    return 1 - math.log(max(link.confidence, 1e-9)) + _REPEAT_COST * repeats


def _may_share_parents(link: Relationship) -> bool:
    """Whether several rows of the child can have one parent, as those of a subtype cannot."""
    key = link.planned().child.keys[0]
    return 0 < key.rows - key.nulls < _FEWEST_UNIQUE_ROWS or repeats_rows(link, is_up=False)
