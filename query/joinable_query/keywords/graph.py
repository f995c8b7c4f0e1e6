"""The links of each table, which are fetched a part of the index at a time."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

from joinable_index.limits import LEAST_CONFIDENCE
from joinable_index.store import Store
from joinable_query.relationships.health.watches import Watched
from joinable_query.relationships.link import Relationship, in_order
from joinable_query.relationships.listing import Scope, listed
from joinable_query.relationships.stored import stored_links


class Graph:
    """It holds for the index as it was `watched`."""

    def __init__(self, store: Store, watched: Watched) -> None:
        self._store, self.watched, self._fetched = store, watched, set[str]()
        self._children = Counter[str]()
        self._links: defaultdict[str, dict[str, list[Relationship]]] = defaultdict(dict)

    def fetch(self, tables: Iterable[str]) -> None:
        """Take in the links from the parts that have these tables."""
        stored = stored_links(self._store, self.watched.outline)
        for table in (table for table in tables if table not in self._fetched):
            scope = Scope(part := {*stored.beside(table)}, has_any_parent=True)
            parts = stored.from_tables([table], LEAST_CONFIDENCE)
            found = listed(self._store, self.watched, parts, scope, LEAST_CONFIDENCE)
            for link in found.relationships:
                self._children[link.parent] += 1
                for one, other in {(link.child, link.parent), (link.parent, link.child)}:
                    self._links[one].setdefault(other, []).append(link)
            self._fetched |= part

    def neighbours(self, table: str) -> set[str]:
        return self._links[table].keys() - {table}

    def children(self, table: str) -> int:
        """How many links refer to it."""
        return self._children[table]

    def degree(self, table: str) -> int:
        return len(self._links[table])

    def refers(self, child: str, parent: str) -> bool:
        return any(link.child == child for link in self._links[child].get(parent, ()))

    def is_one_to_one(self, table: str, other: str) -> bool:
        return any(link.kind == "one-to-one" for link in self._links[table].get(other, ()))

    def among(self, tables: Collection[str]) -> list[Relationship]:
        pairs = ((one, other) for one in tables for other in tables if one <= other)
        return in_order(link for one, other in pairs for link in self._links[one].get(other, ()))
