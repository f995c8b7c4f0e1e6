"""Step 4: each child chooses among its candidates and "none", by a softmax of their log-odds."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

from joinable_query.inference.candidates import Candidate
from joinable_query.inference.rows import is_copy_in_rows
from joinable_query.inference.tables import Column
from joinable_query.inference.weights import Weights, log_odds

_LIKELY = 0.5


def rivals_among(candidates: Iterable[Candidate]) -> list[list[Candidate]]:
    """The candidates of each subject."""
    found: defaultdict[Hashable, list[Candidate]] = defaultdict(list)
    for candidate in candidates:
        found[candidate.subject].append(candidate)
    return list(found.values())


def shares_of(candidates: Iterable[Candidate], weights: Weights) -> dict[Candidate, float]:
    """The probability of each, given that a subject has one parent at most."""
    shares: dict[Candidate, float] = {}
    for rivals in rivals_among(candidates):
        odds = [log_odds(one.clues, weights) for one in rivals]
        top = max(0, *odds)
        masses = [math.exp(one - top) for one in odds]
        total = math.exp(-top) + sum(masses)
        shares |= {one: mass / total for one, mass in zip(rivals, masses, strict=True)}
    return shares


def choose(candidates: Iterable[Candidate], weights: Weights) -> dict[Candidate, float]:
    """Each candidate that stands, with its confidence."""
    shares = _one_way(shares_of(candidates, weights))
    ranked = [_ranked(own, shares) for own in rivals_among(shares)]
    singles = (first for first, *_ in ranked if not first.combination and not first.filter)
    above = {one.child.original: one.parent.original for one in singles if shares[one] >= _LIKELY}
    confidences = {}
    for first, *others in ranked:
        # A rival that leads to the same rows takes nothing from the best.
        root = _root(first.parent.original, above)
        same = [
            one
            for one in others
            if _root(one.parent.original, above) is root or _are_twins(one, first)
        ]
        confidences[first] = shares[first] + sum(map(shares.__getitem__, same))
        confidences |= {one: min(shares[one], _LIKELY * 0.9) for one in others}
    return confidences


def _ranked(rivals: list[Candidate], shares: Mapping[Candidate, float]) -> list[Candidate]:
    """The likeliest first. Of two keys with the same value in each row, the leftmost is meant."""
    rivals = sorted(rivals, key=lambda c: (-round(shares[c], 9), c.parent.size, c.parent.id))
    best = rivals[0]
    twins = (c for c in rivals[1:] if c.parent.is_primary >= best.parent.is_primary)
    first = min(
        (best, *(one for one in twins if _are_twins(one, best))),
        key=lambda one: (not one.parent.is_primary, one.parent.profile.position),
    )
    return [first, *(one for one in rivals if one is not first)]


def _are_twins(one: Candidate, other: Candidate) -> bool:
    """Whether their parents are two keys of one table that have the same value in each row."""
    is_within = one.parent.table is other.parent.table and not one.combination
    return is_within and is_copy_in_rows(one.parent.original, other.parent.original)


def _root(column: Column, above: Mapping[Column, Column]) -> Column:
    seen = {column}
    while (parent := above.get(column)) and parent not in seen:
        seen.add(column := parent)
    return column


def _one_way(shares: dict[Candidate, float]) -> dict[Candidate, float]:
    """Keep the better supported direction, where two keys hold each other's values."""

    def support(one: Candidate) -> tuple[float, int, int, str]:
        return round(shares[one], 6), one.parent.size, len(one.parent.table.names), one.child.id

    def ends_of(one: Candidate) -> tuple[Hashable, Hashable]:
        if one.combination:
            return frozenset(one.children), frozenset(one.parents)
        return one.child.original, one.parent.original

    ends = {one: ends_of(one) for one in shares}
    by_ends = {own: one for one, own in ends.items()}
    backs = ((one, by_ends.get((parent, child))) for one, (child, parent) in ends.items())
    return {one: shares[one] for one, back in backs if not back or support(one) > support(back)}
