"""The four steps in their order: from the facts of tables to their links."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from heapq import nlargest
from itertools import groupby

from joinable_index.limits import LEAST_CONFIDENCE
from joinable_query.inference.candidates import Candidate, plain_candidates, untested_candidates
from joinable_query.inference.choice import choose, shares_of
from joinable_query.inference.clues import clues_of
from joinable_query.inference.composite import composite_candidates
from joinable_query.inference.context import Context
from joinable_query.inference.lessons import SETTLED, Lessons
from joinable_query.inference.near_misses import near_miss_candidates, unpacked_candidates
from joinable_query.inference.partial import partial_candidates, uncounted
from joinable_query.inference.polymorphic import polymorphic_candidates
from joinable_query.inference.tables import Column, Table
from joinable_query.inference.weights import Model, Weights, log_odds, shipped_model

# No context raises a candidate from these log-odds to a link, so it is not kept.
HOPELESS_ODDS = -7.0
# The same holds for one that is this far behind a rival, or behind this many.
_HOPELESS_GAP, _MOST_RIVALS = 9.0, 12


def chosen(
    candidates: Sequence[Candidate], lessons: Lessons, model: Model
) -> dict[Candidate, float]:
    """Each link that is not settled already, with its confidence, however low."""
    looked = with_context(hopeful(lessons.applied_to(candidates), model.first), model.first)
    confidences = choose(looked, model.final)
    return {
        one: sure
        for one, sure in confidences.items()
        if SETTLED not in one.clues and not one.child.table.is_neighbour
    }


def untested(tables: Sequence[Table]) -> list[Candidate]:
    """The likely links of whose parent too little is kept to compare. `learn` must have run."""
    columns = [column for table in tables for column in table.columns]
    hoped = (*untested_candidates(columns), *uncounted(columns))
    shares = shares_of((replace(one, clues=clues_of(one)) for one in hoped), shipped_model().first)
    likely = (one for one, share in shares.items() if share >= LEAST_CONFIDENCE)
    return [one for one in likely if not one.child.table.is_neighbour]


def proposed(columns: Sequence[Column]) -> Iterator[Candidate]:
    """Every candidate with its own clues. Of two between the same ends, the earlier stands."""
    typed = list(polymorphic_candidates(columns))
    polymorphic = {one.child for one in typed}
    changed: dict[tuple[Hashable, Column], Candidate] = {}
    for one in (*unpacked_candidates(columns), *near_miss_candidates(columns)):
        if one.share > changed.setdefault(ends := (one.subject, one.parent.original), one).share:
            changed[ends] = one
    partial = {(one.children, one.parents): one for one in partial_candidates(columns)}
    plain = (
        one
        for one in plain_candidates(columns)
        if (one.child, one.parent) not in changed and (one.children, one.parents) not in partial
    )
    counted = (
        one for one in partial.values() if (one.child, one.parent) not in changed or one.combination
    )
    for found in (typed, changed.values(), counted, plain, composite_candidates(columns)):
        for one in found:
            if one.child.table.is_neighbour and not one.parent.table.is_neighbour:
                continue
            if one.filter or one.child.original not in polymorphic:
                one.clues = clues_of(one)
                yield one


def hopeful(candidates: Iterable[Candidate], first: Weights) -> list[Candidate]:
    """The candidates that context may yet make links.

    Only they are held, which bounds the memory.
    """
    kept: list[Candidate] = []
    for _, rivals in groupby(candidates, lambda one: one.subject):
        odds = {one: log_odds(one.clues, first) for one in rivals}
        least = max(HOPELESS_ODDS, max(odds.values()) - _HOPELESS_GAP)
        kept += [one for one in nlargest(_MOST_RIVALS, odds, odds.__getitem__) if odds[one] > least]
    return kept


def with_context(candidates: Sequence[Candidate], first: Weights) -> list[Candidate]:
    context = Context(shares_of(candidates, first))
    return [replace(one, clues=one.clues | context.clues_of(one)) for one in candidates]
