"""Follows rows along a path with only what the index keeps, to tell whether any get to its end.

This is a semi-join, step by step. Each value of a key has a *weight*: 0 if no row arrives with it,
infinity if one surely does, and else the number that are expected to. Where the sampled rows are
all of a table's, no weight is in between.
"""

import math
from typing import NamedTuple

import numpy as np

from joinable_index.arrays import Counts, contained
from joinable_index.keys.key import Filter
from joinable_query.relationships.link import Relationship
from joinable_query.relationships.paths.key_rows import Floats, KeyRows, StoredKeys
from joinable_query.sql.plan import End, Plan

_LEAST_CHANCE, _MOST_CHANCE = 1e-9, 0.99  # An estimate never becomes a certainty.
_PRIOR_ROWS = 0.5  # So many rows of doubt are added to what a sample shows.
_LEAST_ROWS = 1e-3  # A value that was not counted may always have a row outside the sample.
_ODDS_OF_INDEPENDENCE = 9
_LOOSE_ENGINES = ("mysql", "tsql")  # Their usual collations ignore accents.


class Reach(NamedTuple):
    """The rows that have come so far, by the values that they have in a `key` of the last table.

    `chance` is that of there being any, and `is_sure` says that there are. Both hold for the
    index's values. The path's SQL `may_drop` rows that those match, or `may_add` some.
    """

    key: KeyRows
    weights: Floats
    chance: float = 1.0
    is_sure: bool = True
    may_drop: bool = False
    may_add: bool = False
    filter: Filter | None = None  # What the last link asked of these rows.

    @property
    def returns_rows(self) -> bool | None:
        if not self.chance:
            return None if self.may_add else False
        return True if self.is_sure and not self.may_drop else None


class _Traits(NamedTuple):
    """How a link's SQL differs from a plain comparison of the index's values."""

    changes_values: bool
    picks_rows: bool
    compares_loosely: bool
    may_be_outdated: bool


class Tracer:
    """Follows rows for one request."""

    def __init__(self, keys: StoredKeys) -> None:
        self._keys, self._traits = keys, dict[int, _Traits]()

    def after(self, reach: Reach | None, link: Relationship, is_up: bool) -> Reach:
        """The rows after a further step. With no `reach`, all rows of its first table set out."""
        plan = link.planned()
        ends = [(link.child, link.child_columns), (link.parent, link.parent_columns)]
        out, entry = (self._keys.key(*end) for end in (ends if is_up else ends[::-1]))
        if link.is_unused or (reach and is_up and _exclude(reach.filter, link.filter)):
            return Reach(entry, _weights(entry, 0), chance=0.0, is_sure=False)
        if not reach:
            reach = Reach(out, _all_of(out), float(bool(out.size)), bool(len(out.values)))
        elif reach.key is not out:
            reach = _across_table(reach, out)
            if not _is_read_at_once(plan.child if is_up else plan.parent):
                reach = reach._replace(may_drop=True, may_add=True)
        if not reach.chance:
            return reach
        if not (traits := self._traits.get(id(link))):
            tests = _changes_values, _picks_rows, _compares_loosely, _may_be_outdated
            traits = self._traits[id(link)] = _Traits(*(test(link, plan) for test in tests))
        if traits.changes_values:
            reach = _with_any_values(reach, entry, link.coverage)
        else:
            reach = _across_link(reach, entry, link, is_up)
        return reach._replace(
            may_drop=reach.may_drop or traits.picks_rows or traits.may_be_outdated,
            may_add=reach.may_add or traits.compares_loosely or traits.may_be_outdated,
            filter=None if is_up else link.filter,
        )


def _across_table(reach: Reach, out: KeyRows) -> Reach:
    """From the key by which rows enter a table to the one by which they leave."""
    entry, keeps_all = reach.key, out.is_always_filled
    if entry.is_always_filled and np.isinf(reach.weights[entry.counts > 0]).all():
        return _next(reach, out, _all_of(out), keeps_all)
    is_aligned = entry.reading == out.reading and len(entry.sample) == len(out.sample)
    rows = len(out.sample) if is_aligned else 0
    entering, leaving = entry.sample[:rows], out.sample[:rows]
    seen = reach.weights[entering]
    weights = np.bincount(leaving, seen, len(out.counts)).astype(np.float64)
    if out.unlisted:  # Their slot's weight is that of each one, and a row reaches only one.
        weights[-2] = _chances(seen[leaving == len(out.values)]).sum() / out.unlisted
    others, missed = _unsampled(entry, entering), 0.0
    if arriving := float((_chances(reach.weights) * others).sum()):
        # The sample tells whether the rows that enter have the second key as often as others do.
        hits, filled = _chances(seen), 1 - out.counts[-1] / out.counts.sum()
        found, expected = hits[leaving <= len(out.values)].sum(), hits.sum() * filled
        lift = (found + _PRIOR_ROWS) / (expected + _PRIOR_ROWS)
        more = _unsampled(out, leaving) * _weight_of(lift * arriving / others.sum())
        more[-2] /= max(out.unlisted, 1)
        weights += more
        missed = 0 if found else expected
    weights[-1] = 0
    return _next(reach, out, weights, keeps_all, missed)


def _across_link(reach: Reach, entry: KeyRows, link: Relationship, is_up: bool) -> Reach:
    """From one end of a link to the other."""
    out, weights = reach.key, np.zeros(len(entry.counts))
    arriving = reach.weights[:-2].nonzero()[0]
    values = out.values[arriving]
    is_found = contained(values, entry.values)
    is_covered = link.exact and link.orphans == 0 and not link.planned().placeholders
    if out.unlisted or entry.unlisted:
        share = link.coverage * (min(out.size / max(entry.size, 1), 1) if is_up else 1)
        share, rest = max(share, _LEAST_ROWS), float(reach.weights[-2])
        is_unknown = (entry.values > np.uint64(out.cutoff)) & ~contained(entry.values, out.values)
        weights[:-2][is_unknown] = _weight_of(-math.expm1(-rest) * share)
        if entry.unlisted:
            strays = arriving[~is_found & (values > np.uint64(entry.cutoff))]
            hits = _chances(reach.weights[strays]).sum() - math.expm1(-rest) * out.unlisted
            weights[-2] = _weight_of(hits * share / max(out.size - is_found.sum(), 1))
        if is_covered and not is_up and np.isinf(reach.weights[out.counts > 0]).all():
            weights = _all_of(entry)
    weights[entry.values.searchsorted(values[is_found])] = reach.weights[arriving[is_found]]
    keeps_all = (is_up and is_covered) or (is_found.all() and not reach.weights[-2])
    guesses, missed = np.isfinite(reach.weights), 0.0
    if not keeps_all and (guessed := _total(out, np.where(guesses, reach.weights, 0))):
        missed = np.count_nonzero(~guesses) * min(_total(entry, weights) / guessed, 1)
    return _next(reach, entry, weights, bool(keeps_all), missed)


def _with_any_values(reach: Reach, entry: KeyRows, coverage: float) -> Reach:
    """Across a link that matches other values than the index has, so that none can be followed."""
    share = float(np.average(_chances(reach.weights), weights=reach.key.counts))
    weights = _weights(entry, _weight_of(share * max(coverage, _LEAST_ROWS)))
    return reach._replace(key=entry, weights=weights, is_sure=False)


def _next(reach: Reach, key: KeyRows, weights: Floats, keeps_all: bool, missed: float = 0) -> Reach:
    """The rows after half a step. Some remain if one is known to, or if the step `keeps_all`.

    Otherwise they are guessed as if columns were independent. Often they are not, as where only
    some kind of party has orders. So the guess counts for less, the more known rows were `missed`:
    expected to get through, and seen not to.
    """
    total, chance, is_sure = _total(key, weights), reach.chance, reach.is_sure
    if not total:
        chance, is_sure = 0.0, False
    elif math.isinf(total):
        is_sure = True
    elif not keeps_all:
        kept = math.expm1(-total) / math.expm1(-_total(reach.key, reach.weights))
        odds = _ODDS_OF_INDEPENDENCE * math.exp(-missed)
        chance, is_sure = max(chance * min(kept, 1) * odds / (1 + odds), _LEAST_CHANCE), False
    return Reach(key, weights, chance, is_sure, reach.may_drop, reach.may_add)


def _weights(key: KeyRows, weight: float) -> Floats:
    """The same for each of a key's values."""
    weights = np.full(len(key.counts), weight)
    weights[-2:] = weight if key.unlisted else 0, 0
    return weights


def _all_of(key: KeyRows) -> Floats:
    """The weights where every row of a table arrives. A key that lists no value may have none."""
    return _weights(key, math.inf if len(key.values) else _weight_of(1))


def _total(key: KeyRows, weights: Floats) -> float:
    return float(weights[:-2].sum() + weights[-2] * key.unlisted)


def _unsampled(key: KeyRows, sample: Counts) -> Floats:
    """The rows of each slot that are not among these."""
    others = key.counts - np.bincount(sample, minlength=len(key.counts))
    return np.maximum(others, 0 if key.is_counted else _LEAST_ROWS * (key.counts > 0))


def _chances(weights: Floats) -> Floats:
    return -np.expm1(-weights)


def _weight_of(chance: float) -> float:
    return -math.log1p(-min(chance, _MOST_CHANCE))


def _exclude(one: Filter | None, other: Filter | None) -> bool:
    """Whether no row can pass both, as with two kinds of parent of one polymorphic key."""
    if not (one and other) or one.column != other.column:
        return False
    return one.value.casefold() != other.value.casefold()


def _changes_values(link: Relationship, plan: Plan) -> bool:
    keys = (*plan.child.keys, *plan.parent.keys)
    has_changes = any(step.changes_value or step.unpacks for key in keys for step in key.steps)
    return bool(has_changes or link.near_miss or (link.nesting and link.nesting.has_many))


def _picks_rows(link: Relationship, plan: Plan) -> bool:
    """Whether its SQL asks for more than equal values."""
    has_twins = any(key.twins for key in plan.parent.keys)
    return bool(link.filter or link.window or link.live_rows or link.problems or has_twins)


def _compares_loosely(link: Relationship, plan: Plan) -> bool:
    """Whether a database may take values for equal that the index tells apart."""
    if plan.as_written and link.coverage < 1:
        return True
    return any(
        key.quirks.collation
        or (end.engine in _LOOSE_ENGINES and key.has("non-ascii"))
        or (key.kind != "text" and key.has("leading-zeros") and key.steps)
        for end in (plan.child, plan.parent)
        for key in end.keys
    )


def _may_be_outdated(link: Relationship, plan: Plan) -> bool:
    """The values of a key of several columns come from sampled rows."""
    ends = plan.child, plan.parent
    return len(link.child_columns) > 1 and not all(map(_is_read_at_once, ends))


def _is_read_at_once(end: End) -> bool:
    """A followed table has no layout, and its sampled rows may be older than its values."""
    return bool(end.layout.format)
