"""Works out the route from a child to a parent, by trying the likely ones on the child's rows."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from joinable.joining import links
from joinable.joining.bridges import Bridges
from joinable.joining.plans import Prepared, prepared, used_by
from joinable.joining.proposals import Proposals, texts_of
from joinable.joining.rows import NO_ROW, Parent, Reader
from joinable.joining.steps import MOST_VALUES, with_steps
from joinable_index.arrays import Counts
from joinable_index.errors import InvalidInput
from joinable_index.keys.steps import KeyStep
from joinable_index.limits import LEAST_CONFIDENCE
from joinable_query.model.route import Operand, Pair
from joinable_query.relationships.link import Relationship

# A route of our own must find a parent for this share of the rows, or of the parent's rows.
_LEAST_SHARE = 0.3
# Another route is a rival if it fills this share of what the best does, with other rows.
_RIVAL_SHARE, _LEAST_AGREEMENT = 0.5, 0.9
_MOST_ADDED = 3


class Trial(NamedTuple):
    """A route, and the parent's row that it gives each of the sampled rows."""

    route: Prepared
    rows: Counts
    matched: int
    ambiguous: int


class Router:
    """With `takes_many`, the user has said what becomes of a row that several parents fit."""

    def __init__(self, child: Reader, parent: Parent, via: Bridges, *, takes_many: bool) -> None:
        self._child, self._parent, self._via = child, parent, via
        self._takes_many = takes_many or bool(parent.fixed)
        self._ends = child.id, parent.reader.id
        self._proposals = Proposals(child, parent, via)

    def along(self, pairs: Sequence[Pair]) -> Prepared:
        """The route that someone has given. Plain pairs get the steps or bridges that they need."""
        pairs = [replace(one, bridges=tuple(map(self._via.resolved, one.bridges))) for one in pairs]
        known = self._sure if all(pair.is_plain for pair in pairs) else []
        same = (link for link in known if {*links.pairs_of(link)} == {*pairs})
        route = self._prepared(pairs, next(same, None))
        if _is_whole(route.link) or any(pair.bridges for pair in pairs):
            return route
        trial = self._stepped(self._tried(route))
        if 2 * (trial.matched + trial.ambiguous) >= self._child.sample.size:
            return trial.route
        best = max((trial, *self._tried_each(self._proposals.bridged(pairs))), key=_merit)
        return self._completed(self._stepped(best).route)

    def best(self, columns: Sequence[str]) -> Prepared:
        """The route that fills most rows. `columns` are those that the child must join by."""
        sure = [link for link in self._sure if not columns or {*link.child_columns} == {*columns}]
        if len(sure) == 1 and _is_whole(sure[0]):
            return self._prepared(links.pairs_of(sure[0]), sure[0])
        trials = [self._tried(self._prepared(links.pairs_of(link), link)) for link in sure]
        if len(trials) > 1 and any(_are_rivals(trials[0], other, 0) for other in trials[1:]):
            raise links.several_routes(*self._ends, (one.route.pairs for one in trials))
        trials = trials or list(self._proposed(columns))
        if not columns:
            trials = list(map(self._extended, trials))
        if not trials or not (sure or columns or self._is_fit(max(trials, key=_merit))):
            raise links.no_route(self._child.tables.store, *self._ends, self._links)
        best = max(trials, key=_merit)
        if rivals := [one for one in trials if _are_rivals(best, one, _RIVAL_SHARE)]:
            raise links.several_routes(*self._ends, (one.route.pairs for one in (best, *rivals)))
        return self._completed(self._stepped(best).route)

    @cached_property
    def _links(self) -> list[Relationship]:
        return links.links_between(self._child.tables.store, *self._ends)

    @cached_property
    def _sure(self) -> list[Relationship]:
        own = (link for link in self._links if link.child == self._child.id)
        return list({x.ends: x for x in own if x.confidence >= LEAST_CONFIDENCE}.values())

    def _proposed(self, columns: Sequence[str]) -> Iterator[Trial]:
        """Where nothing is likely and the child's columns are given, any hint will do."""
        found = False
        for trial in self._tried_each(self._proposals.routes(columns)):
            of_child = (trial.matched + trial.ambiguous) / max(self._child.sample.size, 1)
            of_parent = len(np.unique(trial.rows[trial.rows != NO_ROW])) / max(
                self._parent.rows.size, 1
            )
            if max(of_child, of_parent) >= _LEAST_SHARE:
                found = True
                yield trial
        for link in self._links if not found else ():
            pairs = links.pairs_of(link)
            if link.child != self._child.id and self._takes_many:
                pairs = [Pair(pair.parent, pair.child) for pair in pairs]
            elif link.child != self._child.id or not columns:
                continue
            if not columns or {*columns} == {pair.child.columns[0] for pair in pairs}:
                yield self._tried(self._prepared(pairs))
                return
        known = {column.name for column in self._parent.reader.facts.columns}
        if columns and not found and known.issuperset(columns):
            yield self._tried(self._prepared([Pair.of(name, name) for name in columns]))

    def _is_fit(self, best: Trial) -> bool:
        """Rows that mostly fit several parents show a link the other way, or else a series."""
        is_series = self._proposals.lacks_only_a_time(best.route.pairs)
        return best.matched >= best.ambiguous or self._takes_many or is_series

    def _extended(self, trial: Trial) -> Trial:
        """Add the pairs of columns that tell apart the parents that a row fits."""
        for _ in range(_MOST_ADDED):
            pairs, link = trial.route.pairs, trial.route.link
            if not trial.ambiguous or link.window or link.filter or link.nesting:
                break
            more = self._proposals.companions(pairs)
            routes = [[*pairs, one] for one in more] + [[*pairs, *more]] * (len(more) > 1)
            better = max(
                (self._tried(self._prepared(own)) for own in routes), key=_merit, default=trial
            )
            if better.matched <= trial.matched:
                break
            trial = better
        return trial

    def _stepped(self, trial: Trial) -> Trial:
        """Give each plain pair the steps that let more of the child's values match."""
        link, sample, parent = trial.route.link, self._child.sample, self._parent.rows
        is_special = link.window or link.filter or link.nesting or link.live_rows or link.near_miss
        if (
            is_special
            or trial.matched + trial.ambiguous == sample.size
            or parent.size > MOST_VALUES
        ):
            return trial
        pairs = [self._with_steps(pair) for pair in trial.route.pairs]
        if pairs == trial.route.pairs:
            return trial
        return max(trial, self._tried(self._prepared(pairs)), key=lambda one: one.matched)

    def _with_steps(self, pair: Pair) -> Pair:
        if pair.bridges and pair.child.is_plain:
            return replace(pair, child=Operand.of(pair.child.columns[0], KeyStep("drop-accents")))
        if not pair.is_plain:
            return pair
        ours, theirs = self._child.sample, self._parent.rows
        return with_steps(pair, texts_of(ours, pair.child), texts_of(theirs, pair.parent))

    def _completed(self, route: Prepared) -> Prepared:
        pairs = [
            self._via.completed(pair, route.matcher, at, self._child.sample, self._ends)
            if pair.bridges
            else pair
            for at, pair in enumerate(route.pairs)
        ]
        return route if pairs == route.pairs else self._prepared(pairs)

    def _prepared(self, pairs: Sequence[Pair], link: Relationship | None = None) -> Prepared:
        return prepared(self._child, self._parent, pairs, link, self._via)

    def _tried_each(self, routes: Iterable[Sequence[Pair]]) -> Iterator[Trial]:
        for pairs in routes:
            with suppress(InvalidInput):  # A bridge may be gone since it was indexed.
                yield self._tried(self._prepared(pairs))

    def _tried(self, route: Prepared) -> Trial:
        matches, size = route.matcher.match(self._child.sample), self._child.sample.size
        self._child.require(used_by(route.matcher.plan.child.used, route.pairs))
        owners = np.arange(size) if matches.keys.owners is None else matches.keys.owners
        rows = np.full(size, NO_ROW)
        rows[owners] = np.where(matches.is_ambiguous, NO_ROW, matches.rows)
        matched, ambiguous = (
            int(np.count_nonzero(x)) for x in (rows != NO_ROW, matches.is_ambiguous)
        )
        return Trial(route, rows, matched, ambiguous)


def _is_whole(link: Relationship) -> bool:
    """Whether the index shows that nothing is to be gained."""
    return link.orphans == 0 and link.coverage == 1 and not link.duplicates


def _merit(trial: Trial) -> tuple[int, int, int]:
    return trial.matched, trial.ambiguous, -sum(not pair.is_plain for pair in trial.route.pairs)


def _are_rivals(best: Trial, other: Trial, least_share: float) -> bool:
    """Whether they join by different columns, as origin and destination do, to different rows."""
    ours, theirs = ({c for p in one.route.pairs for c in p.child.columns} for one in (best, other))
    both = (best.rows != NO_ROW) & (other.rows != NO_ROW)
    agreeing = np.count_nonzero(best.rows[both] == other.rows[both])
    is_apart = not (ours <= theirs or theirs <= ours) or (not least_share and ours == theirs)
    differs = agreeing < max(_LEAST_AGREEMENT * np.count_nonzero(both), 1)
    return bool(is_apart and differs and other.matched >= max(least_share * best.matched, 1))
