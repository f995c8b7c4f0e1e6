"""The four steps in their order: from the facts of tables to their links."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from heapq import nlargest
from itertools import groupby

from joinable_index.limits import LEAST_CONFIDENCE
from joinable_query.inference.candidates import (
    Candidate,
    Candidates,
    may_be_child,
    untested_candidates,
)
from joinable_query.inference.choice import choose, shares_of
from joinable_query.inference.clues import above, with_clues
from joinable_query.inference.composite import composite_candidates
from joinable_query.inference.context import Context
from joinable_query.inference.key_index import KeyIndex
from joinable_query.inference.keys import is_key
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
    shares = shares_of(with_clues(hoped), shipped_model().first)
    likely = (one for one, share in shares.items() if share >= LEAST_CONFIDENCE)
    return [one for one in likely if not one.child.table.is_neighbour]


def proposed(
    columns: Sequence[Column], model: Model | None = None, least_odds: float = -math.inf
) -> Iterator[Candidate]:
    """Each candidate whose first log-odds are above the least, with its own clues.

    Of two between the same ends, the earlier stands.
    """
    first = (model or shipped_model()).first
    typed = list(polymorphic_candidates(columns))
    polymorphic = {one.child for one in typed}
    changed: dict[tuple[Hashable, Column], Candidate] = {}
    for one in (*unpacked_candidates(columns), *near_miss_candidates(columns)):
        if one.share > changed.setdefault(ends := (one.subject, one.parent.original), one).share:
            changed[ends] = one
    partial = {(one.children, one.parents): one for one in partial_candidates(columns)}
    counted = (
        one for one in partial.values() if (one.child, one.parent) not in changed or one.combination
    )

    def weighed(found: Iterable[Candidate]) -> Iterator[Candidate]:
        own = (one for one in found if one.filter or one.child.original not in polymorphic)
        kept = (c for c in own if c.parent.table.is_neighbour or not c.child.table.is_neighbour)
        return (one for one in with_clues(kept) if log_odds(one.clues, first) > least_odds)

    yield from weighed((*typed, *changed.values(), *counted))
    children = [child for child in filter(may_be_child, columns) if child not in polymorphic]
    for pairs in KeyIndex(filter(is_key, columns)).pairs_of(children):
        is_outward = pairs.parent.has(_is_neighbour) | ~pairs.child.has(_is_neighbour)
        for one in above(Candidates.among(pairs.only(is_outward)), first, least_odds):
            ends = one.child, one.parent
            if ends not in changed and (not partial or (one.children, one.parents) not in partial):
                yield one
    yield from weighed(composite_candidates(columns))


def _is_neighbour(column: Column) -> bool:
    return column.table.is_neighbour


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
    return [one.with_clues(context.clues_of(one)) for one in candidates]
