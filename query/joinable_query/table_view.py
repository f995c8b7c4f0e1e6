"""Searching with all of a table's columns, and listing each matching table once."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

from joinable_index.errors import InvalidInput
from joinable_index.values import Values, normalised
from joinable_query.options import Options
from joinable_query.results import Hit, Result
from joinable_query.trivial import Triviality

_HITS_PER_COLUMN = 10_000


@dataclass(slots=True)
class ColumnPair:
    """One of the query's columns, and a column that it matches."""

    column: str
    hit: Hit
    trivial: bool

    def to_dict(self) -> dict[str, Any]:
        return {"column": self.column, "hit": self.hit.to_dict(), "trivial": self.trivial}


@dataclass(slots=True)
class TableMatch:
    """`evidence` adds up, for each query column's best pair, score times log2(1 + overlap)."""

    table: str
    evidence: float
    pairs: list[ColumnPair]

    def to_dict(self) -> dict[str, Any]:
        pairs = [pair.to_dict() for pair in self.pairs]
        return {"table": self.table, "evidence": self.evidence, "pairs": pairs}


@dataclass(slots=True)
class TableResult:
    """`total` counts tables before the limit; `hidden`, those left out as only trivial matches."""

    tables: list[TableMatch]
    total: int
    hidden: int
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {
            "tables": [table.to_dict() for table in self.tables],
            "total": self.total,
            "hidden": self.hidden,
            "warnings": self.warnings,
        }


def search_table(
    search: Callable[[Values, Options], Result],
    columns: Mapping[str, Values],
    options: Options,
    *,
    trivial: bool = False,
) -> TableResult:
    """`options.limit` counts tables. A domain with no table stands for one, under its id."""
    pairs: defaultdict[str, list[ColumnPair]] = defaultdict(list)
    warnings = []
    for name, values in texts_of(columns).items():
        result = search(values, replace(options, limit=_HITS_PER_COLUMN, explain=False))
        triviality = Triviality(name, values)
        for hit in result.hits:
            pairs[hit.table or hit.id].append(ColumnPair(name, hit, triviality.of(hit)))
        warnings += [f"{name}: {warning}" for warning in result.warnings]
        if result.total > len(result.hits):
            warnings.append(
                f"{name}: Only the best {len(result.hits):,} of {result.total:,} matches are "
                "counted. Search with that column alone to see them all."
            )
    weigh = attrgetter("score") if options.by_meaning else _evidence
    matches = [_match(table, found, trivial, weigh) for table, found in pairs.items()]
    shown = sorted((m for m in matches if m.pairs), key=lambda m: (-m.evidence, m.table))
    return TableResult(shown[: options.limit], len(shown), len(matches) - len(shown), warnings)


def texts_of(columns: Mapping[str, Values]) -> dict[str, set[str]]:
    """The values of each column that has any. A pandas frame will do for the mapping."""
    if not hasattr(columns, "items"):
        raise InvalidInput(
            f"A table must map column names to values; got {type(columns).__name__}."
        )
    texts = {str(name): normalised(values, keep_case=True) for name, values in columns.items()}
    if len(texts) < len(list(columns.keys())):
        raise InvalidInput("Some of the table's columns have the same name. Rename them.")
    if not any(texts.values()):
        raise InvalidInput("The table has no values: nulls and empty text do not count.")
    return {name: values for name, values in texts.items() if values}


def _match(
    table: str, pairs: list[ColumnPair], trivial: bool, weigh: Callable[[Hit], float]
) -> TableMatch:
    best: dict[str, float] = {}
    for pair in pairs:
        if not pair.trivial:
            best[pair.column] = max(best.get(pair.column, 0), weigh(pair.hit))
    shown = [pair for pair in pairs if trivial or not pair.trivial]
    shown.sort(key=lambda pair: (pair.trivial, -weigh(pair.hit)))
    return TableMatch(table, sum(best.values()), shown)


def _evidence(hit: Hit) -> float:
    return hit.score * math.log2(1 + hit.overlap)
