"""Ranking whole tables by a one-to-one matching of their columns."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_integer
from joinable_index.serialisation import Serialisable
from joinable_index.sketches.signature import Signature
from joinable_index.store import Store
from joinable_index.store.catalogue import stored_table
from joinable_index.store.table_names import known_table
from joinable_query.search.column_search import search
from joinable_query.search.options import Options
from joinable_query.search.results import Hit

# Below these, two columns are not taken to be alike at all.
_BY_MEANING = Options(0.65, 60, "combined")
_BY_VALUES = Options(0.05, 200, "jaccard")
_COMPARED_PER_RESULT = 3
_TAG_VOTERS = 5
_TAG_SUPPORT = 0.3


@dataclass(slots=True)
class Matched:
    """One of the query's columns, and its partner."""

    column: str
    hit: Hit


@dataclass(slots=True)
class SimilarTable:
    """`score` is the sum of the matching's scores, over the mean of the two tables' widths."""

    table: str
    score: float
    matching: list[Matched]
    tags: list[str]


@dataclass(slots=True)
class Similar(Serialisable):
    """`suggested_tags` gives each tag its share of the five nearest tagged tables' scores."""

    tables: list[SimilarTable]
    measure: str
    suggested_tags: dict[str, float]
    warnings: list[str]


def similar(
    store: Store,
    columns: Mapping[str, Signature] | None,
    limit: int = 10,
    own_table: str | None = None,
) -> Similar:
    """A first round of searches picks the tables, and a second compares those in full."""
    checked_integer(limit, "limit", 1, 200)
    if columns is None:
        if own_table is None:
            raise InvalidInput("Give similar some columns, or the name of an indexed table.")
        columns = stored_columns(store, own_table)
    options = _BY_MEANING if store.definition.semantic else _BY_VALUES
    options = replace(options, exclude_tables=[own_table] if own_table else [])
    hits, warnings = _hits_by_table(store, columns, options)
    promise = {
        table: sum(pair.hit.score for pair in _matching(found)) for table, found in hits.items()
    }
    chosen = sorted(promise, key=lambda table: (-promise[table], table))
    if chosen:
        chosen = chosen[: max(30, _COMPARED_PER_RESULT * limit)]
        hits, _ = _hits_by_table(store, columns, replace(options, tables=chosen, limit=None))
    tables = []
    for name, found in hits.items():
        stored, matching = stored_table(store, name), _matching(found)
        width = (len(columns) + max(len(stored.columns), len(matching))) / 2
        score = sum(pair.hit.score for pair in matching) / width
        tables.append(SimilarTable(name, score, matching, stored.tags))
    tables.sort(key=lambda table: (-table.score, table.table))
    return Similar(tables[:limit], options.measure, _suggested_tags(tables), warnings)


def stored_columns(store: Store, table: str) -> dict[str, Signature]:
    return {
        column.column or column.id: domain.signature
        for column in known_table(store, table).columns
        if (domain := store.domain(column.id))
    }


def _hits_by_table(
    store: Store, columns: Mapping[str, Signature], options: Options
) -> tuple[dict[str, list[Matched]], list[str]]:
    found: defaultdict[str, list[Matched]] = defaultdict(list)
    warnings = []
    for name, signature in columns.items():
        result = search(
            store, signature, options if options.by_meaning else replace(options, name=name)
        )
        warnings += [f"{name}: {warning}" for warning in result.warnings]
        for hit in result.hits:
            if hit.table and not hit.chance:
                found[hit.table].append(Matched(name, hit))
    return found, warnings


def _matching(pairs: list[Matched]) -> list[Matched]:
    """The pairs of greatest total score in which no column occurs twice."""
    from scipy.optimize import linear_sum_assignment

    ours, theirs = (
        {name: place for place, name in enumerate(dict.fromkeys(names))}
        for names in ([pair.column for pair in pairs], [pair.hit.id for pair in pairs])
    )
    cells = {(ours[pair.column], theirs[pair.hit.id]): pair for pair in pairs}
    scores = np.zeros((len(ours), len(theirs)))
    for cell, pair in cells.items():
        scores[cell] = pair.hit.score
    chosen = zip(*linear_sum_assignment(scores, maximize=True), strict=True)
    return sorted((cells[cell] for cell in chosen if cell in cells), key=lambda p: -p.hit.score)


def _suggested_tags(tables: list[SimilarTable]) -> dict[str, float]:
    """The tags that similar tables suggest.

    Only tables at least half as similar as the nearest have a say.
    """
    voters = [t for t in tables if t.tags and t.score >= tables[0].score / 2][:_TAG_VOTERS]
    total, votes = sum(table.score for table in voters), defaultdict[str, float](float)
    for table in voters:
        for tag in table.tags:
            votes[tag] += table.score / total
    ranked = sorted(votes, key=lambda tag: (-votes[tag], tag))
    return {tag: votes[tag] for tag in ranked if votes[tag] >= _TAG_SUPPORT}
