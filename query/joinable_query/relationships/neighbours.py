"""The relationships around one table, and the way from one table to another.

Neither reads the whole index: a table's own folder and its search hits are the tables compared.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_number
from joinable_index.store import Store
from joinable_index.store.catalogue import table_names
from joinable_query.relationships.finding import relationships_among
from joinable_query.relationships.link import Relationship, Relationships
from joinable_query.search.options import checked_names
from joinable_query.search.stored_tables import StoredTables
from joinable_query.search.table_names import table_named, tables_named
from joinable_query.search.table_search import linked_tables

_MOST_SIBLINGS = 200
_MOST_LINKED = 100


def related(
    store: Store,
    tables: Iterable[str] | None,
    least_confidence: float,
    around: str | None,
    *,
    copies: bool = False,
) -> Relationships:
    """The links among some tables, or else those from and to one."""
    least = checked_number(least_confidence, "least_confidence", 0, 1)
    if around is not None and tables is not None:
        raise InvalidInput("Give either tables or around, and not both.")
    names = None if tables is None else tables_named(store, sorted(checked_names(tables, "tables")))
    if around is not None:
        names = _near(store, [around := table_named(store, around)])
    return relationships_among(StoredTables(store).tables(names), least, around, copies=copies)


def join_path(store: Store, start: str, end: str, least_confidence: float) -> list[Relationship]:
    """The surest short chain of links, in order. It is empty if there is none."""
    start, end = table_named(store, start), table_named(store, end)
    edges: defaultdict[str, list[tuple[str, Relationship]]] = defaultdict(list)
    for link in related(store, _near(store, [start, end]), least_confidence, None).relationships:
        edges[link.child].append((link.parent, link))
        edges[link.parent].append((link.child, link))
    if start == end:
        return [link for table, link in edges[start] if table == start][:1]
    paths: dict[str, list[Relationship]] = {start: []}
    costs, waiting = {start: 0.0}, [(0.0, start)]
    while waiting:
        cost, table = heapq.heappop(waiting)
        for other, link in edges[table]:
            further = cost + 1 - math.log(max(link.confidence, 1e-9))
            # Up to a parent and down again pairs rows that merely have something in common.
            if paths[table] and paths[table][-1].parent == table == link.parent:
                further += 0.5
            if further < costs.get(other, math.inf):
                costs[other], paths[other] = further, [*paths[table], link]
                heapq.heappush(waiting, (further, other))
    return paths.get(end, [])


def _near(store: Store, tables: Sequence[str]) -> list[str]:
    """These tables, those beside them, and those that they may have links with."""
    names = set(tables)
    for table in StoredTables(store).tables(sorted(names)):
        folder = table.source and table.id[: len(table.source) + 1]
        for prefix in dict.fromkeys((folder, f"{folder}{table.schema}.")):
            if (
                len(beside := table_names(store, prefix, limit=_MOST_SIBLINGS + 1))
                <= _MOST_SIBLINGS
            ):
                names.update(beside)
                break
        names.update(linked_tables(store, table, _MOST_LINKED))
    return sorted(names)
