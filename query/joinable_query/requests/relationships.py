"""The requests for how tables join."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from joinable_index.errors import InvalidInput
from joinable_index.limits import LEAST_CONFIDENCE, checked_integer, checked_name, checked_number
from joinable_index.store import Store
from joinable_index.store.table_names import resolve_tables, table_named, tables_named
from joinable_query.inference.nearest import NoLink
from joinable_query.relationships.catalogue import TableSchemas, schemas_of
from joinable_query.relationships.health.watches import WatchList
from joinable_query.relationships.link import Relationship, Relationships
from joinable_query.relationships.listing import Scope, copies_in, links_in, listed, why_no_link
from joinable_query.relationships.outline import Outline, outline_of
from joinable_query.relationships.paths import JoinPaths, StoredKeys, best_paths, surest_path
from joinable_query.relationships.stored import stored_links
from joinable_query.requests.request import Reply, Request, described
from joinable_query.search.options import checked_names

_MOST_PATHS, _MOST_STOPS = 50, 10


@dataclass(frozen=True)
class Scoped(Request[Reply]):
    """A request about the links among some tables, or around one."""

    tables: Iterable[str] | None = described(
        None, "Both ends are among these tables, folders, schemas or databases; null for all."
    )
    around: str | None = described(None, "Only the links from and to this table.")
    least_confidence: float = described(LEAST_CONFIDENCE, "Leave out links that are less sure.")

    def __post_init__(self) -> None:
        least = checked_number(self.least_confidence, "least_confidence", 0, 1)
        if self.around is not None and self.tables is not None:
            raise InvalidInput("Give either tables or around, and not both.")
        if self.around is not None:
            checked_name(self.around, "table name")
        tables = None if self.tables is None else checked_names(self.tables, "tables")
        self._settle(least_confidence=least, tables=tables)

    def scope(self, store: Store, outline: Outline) -> Scope:
        if self.tables is not None:
            tables = set(tables_named(store, names := sorted(self.tables)))
            return Scope(tables, is_apart=len(tables) <= len(names))
        return Scope(around=self.around and id_of(store, outline, self.around))


@dataclass(frozen=True)
class RelationshipsRequest(Scoped[Relationships]):
    """List foreign keys, best first, each with its SQL, confidence and reasons.

    Give at most one of tables and around. Unless a link is exact, its coverage and orphans are
    estimates. Watched links that no longer hold are listed under broken. For two tables that have
    no link, no_link says what came nearest and what stopped it.
    """

    op, reply = "relationships", Relationships

    copies: bool = described(False, "Also list the tables that are copies of others.")

    def answer(self, store: Store) -> Relationships:
        watched = store.companion(WatchList).current()
        scope = self.scope(store, watched.outline)
        found = links_in(store, watched, scope, self.least_confidence)
        if len(two := sorted(scope.tables or ())) == 2 and not any(
            link.child != link.parent for link in found.relationships
        ):
            why = why_no_link(store, two, self.least_confidence, is_apart=scope.is_apart)
            found = replace(found, no_link=why)
        return replace(found, copies=copies_in(store, scope)) if self.copies else found


@dataclass(frozen=True)
class PathRequest(Request[Relationships]):
    """List the relationships that lead from one table to another, in order."""

    op, reply = "join-path", Relationships

    start: str
    end: str
    least_confidence: float = LEAST_CONFIDENCE

    def __post_init__(self) -> None:
        least = checked_number(self.least_confidence, "least_confidence", 0, 1)
        for table in (self.start, self.end):
            checked_name(table, "table name")
        self._settle(least_confidence=least)

    def answer(self, store: Store) -> Relationships:
        stops, links = links_near(store, [self.start, self.end], self.least_confidence)
        if path := surest_path(links, stops[0], stops[1], StoredKeys(store, outline_of(store))):
            return Relationships(path)
        return Relationships([], no_link=_gap_in(store, stops, links, self.least_confidence))


@dataclass(frozen=True)
class PathsRequest(Request[JoinPaths]):
    """List the ways to join one table to another, best first, each with its SQL and warnings.

    Different paths answer different questions, so choose by what their tables mean. Those that
    return rows come first; returns_rows is null where the index cannot tell. Where a path
    repeats_rows, sums and counts over its first table come out too large. Where there is none,
    no_link says what came nearest to a link and what stopped it.
    """

    op, reply = "join-paths", JoinPaths

    start: str
    end: str
    via: Sequence[str] | None = described(None, "Tables that a path must cross, in this order.")
    limit: int = described(5, "The most paths to return.")
    least_confidence: float = LEAST_CONFIDENCE
    dialect: str | None = described(None, "Write the SQL for this database, by sqlglot's name.")

    def __post_init__(self) -> None:
        via = [self.via] if isinstance(self.via, str) else list(self.via or ())
        checked_integer(len(via), "The number of tables in via", 0, _MOST_STOPS)
        for table in (self.start, self.end, *via):
            checked_name(table, "table name")
        self._settle(
            via=via or None,
            limit=checked_integer(self.limit, "limit", 1, _MOST_PATHS),
            least_confidence=checked_number(self.least_confidence, "least_confidence", 0, 1),
        )

    def answer(self, store: Store) -> JoinPaths:
        from joinable_query.sql.dialects import dialect_named

        dialect = self.dialect and dialect_named(self.dialect).name
        stops, links = links_near(
            store, [self.start, *(self.via or ()), self.end], self.least_confidence
        )
        if self.via and len(set(stops)) < len(stops):
            raise InvalidInput("A path crosses no table twice. Name each one only once.")
        keys = StoredKeys(store, outline_of(store))
        if not (found := best_paths(links, stops, self.limit, keys)):
            return JoinPaths([], _gap_in(store, stops, links, self.least_confidence))
        return JoinPaths([replace(path, dialect=dialect) for path in found])


@dataclass(frozen=True)
class SchemaRequest(Request[TableSchemas]):
    """Describe tables: their row counts, their columns with types and nulls, and their keys."""

    op, reply = "describe", TableSchemas

    tables: Sequence[str]

    def __post_init__(self) -> None:
        self._settle(tables=sorted(checked_names(self.tables, "tables")))

    def answer(self, store: Store) -> TableSchemas:
        return TableSchemas(schemas_of(store, tables_named(store, self.tables)))


def links_near(
    store: Store, names: list[str], least: float
) -> tuple[list[str], list[Relationship]]:
    """Some tables' ids, and the links of their sources and of those that may refer to them."""
    watched = store.companion(WatchList).current()
    tables = resolve_tables(store, names)
    parts = stored_links(store, watched.outline).around(tables, least)
    return tables, listed(store, watched, parts, Scope(), least).relationships


def _gap_in(
    store: Store, stops: list[str], links: list[Relationship], least: float
) -> NoLink | None:
    """Why the first two stops that no path joins have no link."""
    gaps = (two for two in pairwise(stops) if not surest_path(links, two[0], two[1]))
    return next((why_no_link(store, two, least) for two in gaps), None)


def id_of(store: Store, outline: Outline, name: str) -> str:
    """The id of the table that has this id or short name."""
    return name if name in outline.stamps else table_named(store, name)
