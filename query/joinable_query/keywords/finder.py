"""Answers `find`: from a question to its tables, and the links among them."""

import threading
from collections import defaultdict
from contextlib import suppress

from joinable_index.errors import InvalidInput
from joinable_index.store import Store
from joinable_query.cancellation import holding
from joinable_query.keywords import ranking
from joinable_query.keywords.cover import cover_of
from joinable_query.keywords.graph import Graph
from joinable_query.keywords.matching import Holders, Question
from joinable_query.keywords.meanings import Meanings
from joinable_query.keywords.postings import Postings
from joinable_query.keywords.question import values_asked
from joinable_query.keywords.results import FoundTable, FoundTables
from joinable_query.relationships.health.watches import WatchList
from joinable_query.search.column_search import search
from joinable_query.search.options import Options

_MOST_HOLDERS = 200
_LEAST_SCORE = 0.2  # As a share of the best.


class Finder:
    """One process's words and links of an index. Threads take turns."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock, self._postings = store, threading.Lock(), Postings()
        self._meanings: Meanings | None = None
        self._graph: Graph | None = None

    def find(self, text: str, limit: int, *, with_links: bool) -> FoundTables:
        holders = [self._holders_of(value) for value in values_asked(text)]
        with holding(self._lock):
            graph = self._caught_up()
            question = Question(text, self._postings, self._meanings, holders)
            return self._answer(question, limit, graph if with_links else None)

    def _caught_up(self) -> Graph:
        watched, definition = self._store.companion(WatchList).current(), self._store.definition
        self._postings.follow(watched.outline)
        if definition.semantic and not self._meanings:
            self._meanings = Meanings(definition.model, self._postings.vocabulary)
        if not self._graph or self._graph.watched is not watched:
            self._graph = Graph(self._store, watched)
        return self._graph

    def _answer(self, question: Question, limit: int, graph: Graph | None) -> FoundTables:
        documents = question.likeliest(max(ranking.CANDIDATES, limit))
        if not (matches := {one.table: question.matched(one) for one in documents}):
            return FoundTables([], [], question.unknown)
        if graph:
            matches = ranking.with_neighbours(question, matches, self._postings, graph)
            scores = ranking.linked_scores(question, matches, self._postings, graph)
        else:
            scores = ranking.own_scores(question, matches)
        best = max(scores.values())
        ranked = sorted(scores, key=lambda table: (-scores[table], len(table), table))
        matched = [table for table in ranked if matches[table].strengths.any()]
        leaders, bridges = cover_of(question, matches, matched, graph) if graph else ([], {})
        others = (
            table
            for table in ranked
            if scores[table] >= _LEAST_SCORE * best
            and (table in matched or self._postings.is_in_small_source(table))
        )
        chosen = list(dict.fromkeys([*leaders, *bridges, *others]))[:limit]
        tables = [
            FoundTable(
                table=table,
                columns=matches[table].columns if table in matches else [],
                score=round(scores.get(table, 0) / best, 3),
                matched=table in matched,
                bridges=ends if {*(ends := bridges.get(table, []))} <= {*chosen} else [],
            )
            for table in chosen
        ]
        if graph:
            graph.fetch(chosen)
        return FoundTables(tables, graph.among(chosen) if graph else [], question.unknown)

    def _holders_of(self, value: str) -> Holders:
        found: defaultdict[str, list[str]] = defaultdict(list)
        with suppress(InvalidInput):  # It may be no value at all.
            query = self._store.definition.sign([value])
            for hit in search(self._store, query, Options(1, _MOST_HOLDERS), judged=False).hits:
                if hit.table and hit.column:
                    found[hit.table].append(hit.column)
        return found
