"""Ranks tables by their own words and by those of the tables that they link to."""

from collections.abc import Mapping

import numpy as np

from joinable_query.keywords.graph import Graph
from joinable_query.keywords.matching import Matched, Question
from joinable_query.keywords.postings import Postings

CANDIDATES = 24

# Only the best lend weight, since finding a source's links takes seconds the first time.
_LENDERS, _LEAST_LENDER = 10, 0.4
# What a table has of the words of one that it links to, and of any other of its small source.
_LINKED, _BESIDE = 0.75, 0.6
# What its own words count for once more, so that it comes before those that borrow them.
_OWN = 0.3
_FEW_LINKS = 6
# Of tables that answer alike, the one that most others refer to is the main one.
_CENTRAL = 0.01


def own_scores(question: Question, matches: Mapping[str, Matched]) -> dict[str, float]:
    return {table: float(question.weights @ own.strengths) for table, own in matches.items()}


def with_neighbours(
    question: Question, matches: dict[str, Matched], postings: Postings, graph: Graph
) -> dict[str, Matched]:
    """The matches, and those of the tables that the best of them link to."""
    scores = own_scores(question, matches)
    best = sorted(scores, key=lambda table: -scores[table])[:_LENDERS]
    graph.fetch(lenders := [one for one in best if scores[one] >= _LEAST_LENDER * scores[best[0]]])
    pull: dict[str, float] = {}
    for table in lenders:
        for other in graph.neighbours(table) - matches.keys():
            pull[other] = pull.get(other, 0) + scores[table] * _borrowing(graph, other)
    documents = map(postings.document, sorted(pull, key=lambda t: (-pull[t], t))[:CANDIDATES])
    return matches | {one.table: question.matched(one) for one in documents if one}


def linked_scores(
    question: Question, matches: Mapping[str, Matched], postings: Postings, graph: Graph
) -> dict[str, float]:
    """A table also answers, in part, the words that it lacks and a table near it has."""
    places = {table: at for at, table in enumerate(matches)}
    linked = np.zeros((len(places), len(places)))
    for table, at in places.items():
        others = [places[other] for other in graph.neighbours(table) & places.keys()]
        linked[at, others] = _LINKED * _borrowing(graph, table)
    sources = np.array([one.source if (one := postings.document(t)) else "" for t in places])
    is_small = np.array(list(map(postings.is_in_small_source, places)))
    lent = np.maximum(linked, _BESIDE * ((sources[:, None] == sources) & is_small))
    lent = np.maximum(lent, (linked[:, :, None] * linked).max(axis=1))  # Through a third table.
    np.fill_diagonal(lent, 1)
    own = np.array([one.strengths for one in matches.values()])
    totals = (_OWN * own + (lent[:, :, None] * own).max(axis=1)) @ question.weights
    totals *= 1 + _CENTRAL * np.log1p([graph.children(table) for table in places])
    return dict(zip(places, totals.tolist(), strict=True))


def _borrowing(graph: Graph, table: str) -> float:
    """A table that hundreds refer to is beside everything, and so borrows less."""
    return float(min(_FEW_LINKS / max(graph.degree(table), 1), 1) ** 0.25)
