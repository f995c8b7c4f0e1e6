"""Puts legs together into routes that reach a parent at its grain."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from joinable_query.cancellation import checkpoint
from joinable_query.inference.composite import keys_of
from joinable_query.inference.keys import is_named_key
from joinable_query.inference.tables import Column, Table
from joinable_query.model.route import Pair
from joinable_query.search.routes.bridges import MOST_REPEATS
from joinable_query.search.routes.filling import Filling, filling_of
from joinable_query.search.routes.legs import (
    Leg,
    Source,
    is_time,
    leg_of,
    qualifiers_of,
    with_rarities,
)

_MOST_ANCHORS = 8
_LEAST_GAIN = 0.02
_MERIT = attrgetter("merit")


@dataclass(frozen=True, slots=True)
class Route:
    """`needs` are the columns of the parent's key that no leg reaches. Then no row is filled."""

    legs: tuple[Leg, ...]
    needs: tuple[Column, ...]
    filling: Filling

    @property
    def pairs(self) -> list[Pair]:
        return [leg.pair for leg in self.legs]

    @property
    def lacks_only_a_time(self) -> bool:
        """Whether the parent is a series, of which one year or day would join."""
        if len(self.needs) != 1 or not is_time(self.needs[0]):
            return False
        return not any(one.unique and is_named_key(one) for one in self.needs[0].table.columns)

    @property
    def merit(self) -> tuple[float, ...]:
        """Of two that fill nearly as many rows, the simpler is the better."""
        bridges = sum(bool(leg.source.start) for leg in self.legs)
        fit = min(leg.fit for leg in self.legs)
        rows = self.filling.rows - 0.05 * bridges
        return not self.needs, round(rows, 2), -len(self.needs), len(self.legs), fit


class _Start(NamedTuple):
    """An anchor, with the `rest` of a key that has its column, or else that one's `qualifiers`."""

    anchor: Leg
    rest: list[Column]
    qualifiers: list[Column]


def routes_to(
    parent: Table, anchors: Iterable[Leg], sources: Sequence[Source], fixed: Collection[str] = ()
) -> list[Route]:
    """The routes that begin with one of the anchors, the best first.

    Other anchors and the child's own `sources` complete the keys of several columns. The parent's
    columns that are `fixed` have only one value left.
    """
    return dict(routes_by_parent({parent: anchors}, sources, fixed))[parent]


def routes_by_parent(
    anchors: Mapping[Table, Iterable[Leg]], sources: Sequence[Source], fixed: Collection[str] = ()
) -> Iterator[tuple[Table, list[Route]]]:
    """`routes_to` for many parents, whose further legs are weighed together."""
    starts, legs = dict[Table, list[_Start]](), list[Leg]()
    for parent, own in anchors.items():
        checkpoint()
        best = sorted(without_detours(own), key=_MERIT, reverse=True)
        starts[parent] = list(_starts(parent, best[:_MOST_ANCHORS], fixed))
        wanted = {column for one in starts[parent] for column in (*one.rest, *one.qualifiers)}
        legs += filter(None, (leg_of(source, column) for column in wanted for source in sources))
        legs += (leg for leg in best if leg.source.start and leg.parent in wanted)
    companions: defaultdict[Column, list[Leg]] = defaultdict(list)
    legs = with_rarities(leg for leg in legs if leg.may_be_companion)
    for leg in (leg for leg in legs if leg.is_companion):
        companions[leg.parent].append(leg)
    for rivals in companions.values():
        rivals.sort(key=_MERIT, reverse=True)
    for parent, begun in starts.items():
        checkpoint()
        yield parent, _routes(begun, companions)


def _starts(parent: Table, anchors: Iterable[Leg], fixed: Collection[str]) -> Iterator[_Start]:
    """Each anchor with each of the parent's keys that has its column."""
    keys = list(keys_of(parent))
    for anchor in anchors:
        column = anchor.parent
        if column.unique is None or column.may_be_key or column.repeats <= MOST_REPEATS:
            yield _Start(anchor, [], [x for x in qualifiers_of(column) if x.name not in fixed])
        for key in () if column.unique else keys:
            if column in key.columns and key.stored.repeats <= MOST_REPEATS * column.profile.rows:
                rest = [one for one in key.columns if one is not column and one.name not in fixed]
                yield _Start(anchor, rest, [])


def _routes(starts: Iterable[_Start], companions: Mapping[Column, Sequence[Leg]]) -> list[Route]:
    def companion(column: Column, legs: list[Leg]) -> Leg | None:
        used = {name for leg in legs for name in leg.source.operand.columns}
        rivals = companions.get(column, ())
        return next((leg for leg in rivals if used.isdisjoint(leg.source.operand.columns)), None)

    routes: dict[tuple[tuple[Source, str], ...], Route] = {}
    for anchor, rest, qualifiers in starts:
        legs, needs = [anchor], list[Column]()
        for column in rest:
            if leg := companion(column, legs):
                legs.append(leg)
            else:
                needs.append(column)
        for column in qualifiers:
            if (leg := companion(column, legs)) and leg.qualifies(anchor.parent):
                legs.append(leg)
        # Two tables that share only their years are about different things.
        if needs and all(is_time(leg.parent) for leg in legs):
            continue
        legs.sort(key=lambda leg: leg.parent.profile.position)
        pairs = tuple((leg.source, leg.parent.name) for leg in legs)
        if pairs not in routes or len(needs) < len(routes[pairs].needs):
            filling = Filling(0.0) if needs else filling_of(legs)
            routes[pairs] = Route(tuple(legs), tuple(needs), filling)
    return sorted(routes.values(), key=_MERIT, reverse=True)


def without_detours(anchors: Iterable[Leg]) -> list[Leg]:
    """Where a parent has the names itself, a bridge would only pick one among its namesakes."""
    direct: defaultdict[Column, float] = defaultdict(float)
    for leg in (legs := list(anchors)):
        if not leg.source.start:
            direct[leg.source.column] = max(direct[leg.source.column], leg.share)
    return [
        x for x in legs if not x.source.start or x.share > direct[x.source.column] + _LEAST_GAIN
    ]


def key_columns(table: Table, anchors: Iterable[Leg]) -> list[Column]:
    """Those whose values a route may need, besides its anchors'."""
    places = {at for one in table.columns for key in one.row_hashes.keys for at in key.positions}
    beside = {other for key in {leg.parent for leg in anchors} for other in qualifiers_of(key)}
    return [one for one in table.columns if one.profile.position in places or one in beside]
