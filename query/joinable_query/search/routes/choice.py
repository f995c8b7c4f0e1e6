"""Puts legs together into routes that reach a parent at its grain."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from joinable_query.inference.composite import Key, keys_of
from joinable_query.inference.keys import is_named_key
from joinable_query.inference.tables import Column, Table
from joinable_query.model.route import Pair
from joinable_query.search.routes.bridges import MOST_REPEATS
from joinable_query.search.routes.filling import Filling, filling_of
from joinable_query.search.routes.legs import Leg, Source, is_time, leg_of, qualifiers_of

_MOST_ANCHORS = 8
_LEAST_GAIN = 0.02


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


def routes_to(
    parent: Table, anchors: Iterable[Leg], sources: Sequence[Source], fixed: Collection[str] = ()
) -> list[Route]:
    """The routes that begin with one of the anchors, the best first.

    Other anchors and the child's own `sources` complete the keys of several columns. The parent's
    columns that are `fixed` have only one value left.
    """
    anchors = sorted(without_detours(anchors), key=lambda leg: leg.merit, reverse=True)
    further: dict[Column, list[Leg]] = {}

    def companion(column: Column, legs: list[Leg]) -> Leg | None:
        if column not in further:
            direct = filter(None, (leg_of(source, column) for source in sources))
            bridged = (leg for leg in anchors if leg.parent is column and leg.source.start)
            found = (leg for leg in (*direct, *bridged) if leg.is_companion)
            further[column] = sorted(found, key=lambda leg: leg.merit, reverse=True)
        used = {name for leg in legs for name in leg.source.operand.columns}
        return next((x for x in further[column] if used.isdisjoint(x.source.operand.columns)), None)

    routes: dict[tuple[tuple[Source, str], ...], Route] = {}
    keys = list(keys_of(parent)) if anchors else []
    for anchor in anchors[:_MOST_ANCHORS]:
        for key in _keys_with(anchor.parent, keys):
            legs, needs = [anchor], list[Column]()
            for column in (
                one for one in key if one is not anchor.parent and one.name not in fixed
            ):
                if leg := companion(column, legs):
                    legs.append(leg)
                else:
                    needs.append(column)
            for column in qualifiers_of(anchor.parent) if len(key) == 1 else ():
                leg = companion(column, legs) if column.name not in fixed else None
                if leg and leg.qualifies(anchor.parent):
                    legs.append(leg)
            # Two tables that share only their years are about different things.
            if needs and all(is_time(leg.parent) for leg in legs):
                continue
            legs.sort(key=lambda leg: leg.parent.profile.position)
            pairs = tuple((leg.source, leg.parent.name) for leg in legs)
            if pairs not in routes or len(needs) < len(routes[pairs].needs):
                filling = Filling(0.0) if needs else filling_of(legs)
                routes[pairs] = Route(tuple(legs), tuple(needs), filling)
    return sorted(routes.values(), key=lambda route: route.merit, reverse=True)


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


def _keys_with(column: Column, keys: Sequence[Key]) -> Iterator[tuple[Column, ...]]:
    """The parent's keys that have this column."""
    if column.unique is None or column.may_be_key or column.repeats <= MOST_REPEATS:
        yield (column,)
    if not column.unique:
        for key in keys:
            if column in key.columns and key.stored.repeats <= MOST_REPEATS * column.profile.rows:
                yield key.columns
