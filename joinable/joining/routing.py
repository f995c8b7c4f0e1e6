"""Works out the route from a child to a parent, by trying the likely ones on the child's rows."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import permutations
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
from joinable_query.search.routes.legs import is_time

# A route of our own must find a parent for this share of the rows, or of the parent's rows.
_LEAST_SHARE = 0.3
# Another route is a rival if it fills this share of what the best does, with other rows.
_RIVAL_SHARE, _LEAST_AGREEMENT = 0.5, 0.9
_CLOSE_SHARE = 0.7
_MOST_ADDED = 3
# Two publishers of one kind of code may differ on this share of names, such as the two Congos.
_SLIPS = 0.02
_LEAST_LEAD, _LEAST_KEPT = 0.02, 0.5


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
        bridged = self._undisputed(list(self._tried_each(self._proposals.bridged(pairs))))
        best = max((trial, *bridged), key=_merit)
        return self._completed(self._stepped(best).route)

    def best(self, columns: Sequence[str]) -> Prepared:
        """The route that fills most rows. `columns` are those that the child must join by."""
        sure = [link for link in self._sure if not columns or {*link.child_columns} == {*columns}]
        is_settled = bool(columns) or any(link.status != "inferred" for link in sure)
        is_whole = len(sure) == 1 and _is_whole(sure[0])
        if is_whole and (is_settled or not self._proposals.qualifiers(links.pairs_of(sure[0]))):
            return self._prepared(links.pairs_of(sure[0]), sure[0])
        trials = [self._tried(self._prepared(links.pairs_of(link), link)) for link in sure]
        if len(trials) > 1 and any(_are_rivals(trials[0], other, 0) for other in trials[1:]):
            raise links.several_routes(*self._ends, (one.route.pairs for one in trials))
        trials = trials or list(self._proposed(columns))
        if not is_settled:
            trials = list(map(self._qualified, trials))
        if not columns:
            trials = list(map(self._extended, trials))
        trials = self._undisputed(trials)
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

    def _undisputed(self, trials: list[Trial]) -> list[Trial]:
        """Two lists of codes may give one code to different things. The better fit is meant."""
        beaten = set()
        for one, other in permutations(trials, 2):
            if _have_other_codes(one, other):
                lead = self._proposals.trust(one.route.pairs) - self._proposals.trust(
                    other.route.pairs
                )
                if lead >= _LEAST_LEAD:
                    beaten.add(other.route)
        kept = [one for one in trials if one.route not in beaten]
        best = max(kept, key=_merit, default=None)
        close = (one for one in kept if best and one.matched >= _CLOSE_SHARE * best.matched)
        if best and (rivals := [one for one in close if _have_other_codes(best, one)]):
            raise links.several_routes(*self._ends, (one.route.pairs for one in (best, *rivals)))
        return kept

    def _qualified(self, trial: Trial) -> Trial:
        """Add the year and the country, although rows that differ in them then find no parent."""
        link = trial.route.link
        more = (
            []
            if link.window or link.filter or link.nesting
            else self._proposals.qualifiers(trial.route.pairs)
        )
        years = {one.name for one in self._parent.reader.facts.columns if is_time(one)}
        for pair in more:
            narrower = self._tried(self._prepared([*trial.route.pairs, pair]))
            # Places that mostly differ are two things, such as where one lives and was born.
            is_year = pair.parent.columns[0] in years
            is_meant = is_year or narrower.matched >= _LEAST_KEPT * trial.matched
            if is_meant and not np.array_equal(narrower.rows, trial.rows):
                trial = narrower
        return trial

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


def _have_other_codes(one: Trial, other: Trial) -> bool:
    """Whether they take one column to one key by other codes, and to different rows."""
    ours, theirs = (
        {(p.child, p.parent): p.bridges[0].end.casefold() for p in own.route.pairs if p.bridges}
        for own in (one, other)
    )
    is_renamed = any(ours[pair] != theirs[pair] for pair in ours.keys() & theirs.keys())
    both = (one.rows != NO_ROW) & (other.rows != NO_ROW)
    differing = np.count_nonzero(one.rows[both] != other.rows[both])
    return is_renamed and bool(differing > _SLIPS * both.sum())
