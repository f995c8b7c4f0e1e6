"""The relationships around one table, and the way from one table to another.

Neither reads the whole index: a table's own folder and its search hits are the tables compared.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from joinable_index.errors import InvalidInput
from joinable_index.limits import checked_name, checked_number
from joinable_index.store import Store
from joinable_index.store.catalogue import known_table, stored_table, table_names
from joinable_query.clues.names import short_name
from joinable_query.joins.columns import read_tables
from joinable_query.joins.relationships import (
    Relationship,
    Relationships,
    relationships,
    relationships_among,
)
from joinable_query.joins.table_search import linked_tables

_MOST_SIBLINGS = 200
_MOST_LINKED = 100
_MOST_NAMED = 10_000


def related(
    store: Store, tables: Iterable[str] | None, least_confidence: float, around: str | None
) -> Relationships:
    """The links among some tables, or else those from and to one."""
    if around is None:
        return relationships(store, tables, least_confidence)
    if tables is not None:
        raise InvalidInput("Give either tables or around, and not both.")
    around = _id_of(store, around)
    return _near(store, [around], least_confidence, around)


def join_path(store: Store, start: str, end: str, least_confidence: float) -> list[Relationship]:
    """The surest short chain of links, in order. It is empty if there is none."""
    edges: defaultdict[str, list[tuple[str, Relationship]]] = defaultdict(list)
    for link in _near(store, [start, end], least_confidence).relationships:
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


def _id_of(store: Store, name: str) -> str:
    """The name that a listing shows will do, if only one table has it."""
    if stored_table(store, checked_name(name, "table name")).columns:
        return name
    tables = table_names(store, limit=_MOST_NAMED + 1)
    found = [table for table in tables if name in (short_name(table), table.rpartition("/")[2])]
    return found[0] if len(found) == 1 and len(tables) <= _MOST_NAMED else name


def _near(
    store: Store, tables: Sequence[str], least_confidence: float, around: str | None = None
) -> Relationships:
    least = checked_number(least_confidence, "least_confidence", 0, 1)
    names = {known_table(store, table).table for table in tables}
    for table in read_tables(store, sorted(names)):
        prefix = table.source and table.id[: len(table.source) + 1]
        if len(siblings := table_names(store, prefix, limit=_MOST_SIBLINGS + 1)) <= _MOST_SIBLINGS:
            names.update(siblings)
        names.update(linked_tables(store, table, _MOST_LINKED))
    return relationships_among(store, read_tables(store, sorted(names)), least, around)
