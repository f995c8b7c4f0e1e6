"""Works out the route from a child to a parent, by trying the likely ones on the child's rows."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import permutations

import numpy as np

from joinable.joining import links
from joinable.joining.bridges import Bridges
from joinable.joining.plans import Prepared, prepared, used_by
from joinable.joining.proposals import Proposals, texts_of
from joinable.joining.rows import Parent, Reader
from joinable.joining.steps import MOST_VALUES, with_steps
from joinable.joining.trials import Trial, disagree, have_other_codes, merit, use_other_columns
from joinable_index.errors import InvalidInput
from joinable_index.keys.steps import KeyStep
from joinable_index.limits import LEAST_CONFIDENCE
from joinable_query.model.route import Operand, Pair
from joinable_query.relationships.link import Relationship
from joinable_query.search.routes.legs import is_time

# A route of our own must find a parent for this share of the rows, or of the parent's rows.
_LEAST_SHARE = 0.3
# Another route is worth asking about if it fills this share of what the best does.
_RIVAL_SHARE, _RIVAL_CODES_SHARE = 0.5, 0.7
_LEAST_LEAD = 0.02  # In trust, for one kind of code to beat another.
_LEAST_KEPT = 0.5  # Of the matched rows, once their country must agree too.
_MOST_ADDED = 3


class Router:
    """With `takes_many`, the user has said what becomes of a row that several parents fit."""

    def __init__(self, child: Reader, parent: Parent, via: Bridges, *, takes_many: bool) -> None:
        self._child, self._parent, self._via = child, parent, via
        self._takes_many = takes_many or bool(parent.fixed)
        self._ends = child.id, parent.reader.id
        self._proposals = Proposals(child, parent, via)

    def along(self, pairs: Sequence[Pair]) -> Prepared:
        """The route that someone has given. Plain pairs get the steps or bridges that they need."""
        pairs = list(map(self._via.resolved, pairs))
        known = self._sure if all(pair.is_plain for pair in pairs) else []
        same = (link for link in known if {*links.pairs_of(link)} == {*pairs})
        route = self._prepared(pairs, next(same, None))
        if _is_whole(route.link) or any(pair.bridges for pair in pairs):
            return route
        trial = self._stepped(self._tried(route))
        if 2 * trial.reached >= self._child.sample.size:
            return trial.route
        bridged = self._undisputed(list(self._tried_each(self._proposals.bridged(pairs))))
        best = max((trial, *bridged), key=merit)
        return self._completed(self._stepped(best).route)

    def best(self, columns: Sequence[str]) -> Prepared:
        """The route that fills most rows. `columns` are those that the child must join by."""
        sure = [link for link in self._sure if not columns or {*link.child_columns} == {*columns}]
        is_settled = bool(columns) or any(link.status != "inferred" for link in sure)
        is_fixed = bool(self._parent.fixed) and not columns
        is_whole = len(sure) == 1 and _is_whole(sure[0]) and not is_fixed
        if is_whole and (is_settled or not self._proposals.qualifiers(links.pairs_of(sure[0]))):
            return self._prepared(links.pairs_of(sure[0]), sure[0])
        trials = [self._tried(self._prepared(links.pairs_of(link), link)) for link in sure]
        if any(other.matched and disagree(trials[0], other) for other in trials[1:]):
            raise self._choice(trials)
        trials = trials or list(self._proposed(columns))
        if not is_settled:
            trials = list(map(self._qualified, trials))
        if not columns:
            trials = list(map(self._extended, trials))
        trials = self._undisputed(trials)
        if not trials or not (sure or columns or self._is_fit(max(trials, key=merit))):
            raise links.no_route(self._child.tables.store, *self._ends, self._links)
        best = max(trials, key=merit)
        close = (one for one in trials if one.matched >= max(_RIVAL_SHARE * best.matched, 1))
        if rivals := [one for one in close if use_other_columns(best, one) and disagree(best, one)]:
            raise self._choice([best, *rivals])
        if is_fixed and not best.is_special:  # A row of another year is not to get this year's.
            more = self._proposals.fixed_pairs(pairs := best.route.pairs)
            best = self._tried(self._prepared([*pairs, *more])) if more else best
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
            of_child = trial.reached / max(self._child.sample.size, 1)
            if max(of_child, trial.parents_used / max(self._parent.rows.size, 1)) >= _LEAST_SHARE:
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
        beaten, trust = set(), self._proposals.trust
        for one, other in permutations(trials, 2):
            is_rival = have_other_codes(one, other)
            if is_rival and trust(one.route.pairs) >= trust(other.route.pairs) + _LEAST_LEAD:
                beaten.add(other.route)
        kept = [one for one in trials if one.route not in beaten]
        best = max(kept, key=merit, default=None)
        close = (one for one in kept if best and one.matched >= _RIVAL_CODES_SHARE * best.matched)
        if best and (rivals := [one for one in close if have_other_codes(best, one)]):
            raise self._choice([best, *rivals])
        return kept

    def _qualified(self, trial: Trial) -> Trial:
        """Add the year and the country, although rows that differ in them then find no parent."""
        more = [] if trial.is_special else self._proposals.qualifiers(trial.route.pairs)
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
            if not trial.ambiguous or trial.is_special:
                break
            more = self._proposals.companions(pairs := trial.route.pairs)
            routes = [[*pairs, one] for one in more] + [[*pairs, *more]] * (len(more) > 1)
            better = max(
                (self._tried(self._prepared(own)) for own in routes), key=merit, default=trial
            )
            if better.matched <= trial.matched:
                break
            trial = better
        return trial

    def _stepped(self, trial: Trial) -> Trial:
        """Give each plain pair the steps that let more of the child's values match."""
        is_filled = trial.reached == self._child.sample.size
        if trial.is_special or is_filled or self._parent.rows.size > MOST_VALUES:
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
        if days := self._proposals.as_days(pair):
            return days
        ours, theirs = self._child.sample, self._parent.rows
        return with_steps(pair, texts_of(ours, pair.child), texts_of(theirs, pair.parent))

    def _completed(self, route: Prepared) -> Prepared:
        """Add the bridges that fill its bridges' gaps, and then those that dispute them."""
        for add in (self._via.completed, self._via.checked):
            pairs = [
                add(pair, route.matcher, at, self._child.sample, self._ends)
                if pair.bridges
                else pair
                for at, pair in enumerate(route.pairs)
            ]
            route = route if pairs == route.pairs else self._prepared(pairs)
        return route

    def _prepared(self, pairs: Sequence[Pair], link: Relationship | None = None) -> Prepared:
        return prepared(self._child, self._parent, pairs, link, self._via)

    def _tried_each(self, routes: Iterable[Sequence[Pair]]) -> Iterator[Trial]:
        for pairs in routes:
            with suppress(InvalidInput):  # A bridge may be gone since it was indexed.
                yield self._tried(self._prepared(pairs))

    def _tried(self, route: Prepared) -> Trial:
        trial = Trial.of(route, self._child.sample)
        self._child.require(used_by(route.matcher.plan.child.used, route.pairs))
        return trial

    def _choice(self, trials: Iterable[Trial]) -> InvalidInput:
        return links.several_routes(*self._ends, (one.route.pairs for one in trials))


def _is_whole(link: Relationship) -> bool:
    """Whether the index shows that nothing is to be gained."""
    return link.orphans == 0 and link.coverage == 1 and not link.duplicates
