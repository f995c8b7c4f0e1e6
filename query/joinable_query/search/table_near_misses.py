"""The near misses of a search with a whole table, column by column."""

from collections import defaultdict
from dataclasses import replace

from joinable_index.values import normalised
from joinable_query.inference.names import column_name
from joinable_query.search.near_misses import SUCCESS, Search, applies, near_misses_of
from joinable_query.search.options import Options
from joinable_query.search.query_rows import Profiled
from joinable_query.search.routes.reshaping import reshaping_in
from joinable_query.search.table_results import TableResult


def add_near_misses(
    result: TableResult, search: Search, columns: Profiled, options: Options
) -> TableResult:
    """Once a table has found a whole link, only its columns that are named like keys are tried."""
    best = defaultdict[str, float](float)
    for pair in (pair for table in result.tables for pair in table.pairs if not pair.trivial):
        best[pair.column] = max(best[pair.column], pair.hit.score, pair.coverage)
    joins = max(best.values(), default=0) >= SUCCESS
    for name, (values, profile) in columns.items() if applies(options) else ():
        is_due = best[name] < SUCCESS and (not joins or column_name(name).keyed)
        if is_due and not reshaping_in(name, columns) and profile.kind in ("text", "integer"):
            own, crowded = replace(options, name=name), profile.kind == "integer"
            texts = normalised(values, keep_case=True)
            misses = near_misses_of(search, texts, own, best[name], crowded=crowded)
            result.warnings += [f"{name}: {miss.warning}" for miss in misses[:1]]
    return result
