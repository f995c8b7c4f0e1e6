"""The requests that the page draws from."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from joinable_index.decisions import Ends
from joinable_index.errors import UnknownDomain
from joinable_index.limits import DECISIONS, checked_integer, checked_name
from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_index.store.table_names import resolve_tables
from joinable_query.output.schema_map import (
    EVERYTHING,
    ID_CHARS,
    SchemaMap,
    drawn,
    links_shown,
    source_of,
    sources_among,
    usual_source,
)
from joinable_query.relationships.health.verification import Verification, verify_watched
from joinable_query.relationships.health.watches import Watched, WatchList
from joinable_query.relationships.link import LEAST_LIKELY, Relationship, labels_of
from joinable_query.relationships.listing import Scope, links_in, listed
from joinable_query.relationships.standing import Standing, standing_of
from joinable_query.relationships.stored import stored_links
from joinable_query.requests.relationships import Scoped
from joinable_query.requests.request import Request, described


class _EitherEnd(Scope):
    """The links from and to its tables."""

    def has(self, child: str, parent: str) -> bool:
        return self.tables is None or child in self.tables or parent in self.tables


@dataclass(frozen=True)
class MapRequest(Scoped[SchemaMap]):
    """Give the tables of a source with all their links, and the layers in which to draw them."""

    op, reply = "map", SchemaMap

    source: str | None = described(None, "A folder or database, or * for all; null for the usual.")
    table: str | None = described(None, "Unless the map has all sources, choose this table's.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.table is not None:
            checked_name(self.table, "table name")

    def answer(self, store: Store) -> SchemaMap:
        watched = store.companion(WatchList).current()
        if (scope := self.scope(store, watched.outline)) != Scope():
            return self._excerpt(store, watched, scope)
        every = watched.outline.stamps
        # A table that is gone stays on the map while it has broken links.
        gone = {end for x in watched.links() for end in (x.child, x.parent)} - every.keys()
        sources, table = sources_among(every), self._table(store, every, gone)
        source = usual_source(sources) if self.source is None else self.source
        if table and source != EVERYTHING:
            source = source_of(table)
        if source == EVERYTHING:
            schema = drawn(store, every, self._links_in(store, watched, scope))
        elif own := {one for one in (*every, *gone) if source_of(one) == source}:
            links, is_partial = self._links_at(store, watched, own, table)
            schema = replace(drawn(store, own - gone, links, source), is_partial=is_partial)
        else:
            raise UnknownDomain(f"No table is in {source!r:.200}. Choose another source.")
        return replace(schema, sources=sources, table=table)

    def _table(self, store: Store, every: Collection[str], gone: Collection[str]) -> str | None:
        """The id of the table that was asked for. A short name is first sought in the source."""
        if self.table is None or not every:
            return None
        beside = [one for one in every if source_of(one) == self.source][:1]
        return resolve_tables(store, [self.table, *beside], gone)[0]

    def _excerpt(self, store: Store, watched: Watched, scope: Scope) -> SchemaMap:
        names = [scope.around] if scope.around else scope.tables or ()
        schema = drawn(store, names, self._links_in(store, watched, scope))
        ids = {one.schema.table for one in schema.tables}
        links, is_partial = self._links_at(store, watched, ids, None)
        lacking = {link.ends for link in links} - {one.link.ends for one in schema.links}
        left_out = Counter(table for ends in lacking for table in {ends.child, ends.parent})
        return replace(
            schema,
            tables=[replace(t, links_left_out=left_out[t.schema.table]) for t in schema.tables],
            excerpt_of=len(watched.outline.stamps),
            is_partial=is_partial,
        )

    def _links_in(self, store: Store, watched: Watched, scope: Scope) -> list[Relationship]:
        found = links_in(store, watched, scope, min(LEAST_LIKELY, self.least_confidence))
        return links_shown(found, self.least_confidence)

    def _links_at(
        self, store: Store, watched: Watched, tables: set[str], sought: str | None
    ) -> tuple[list[Relationship], bool]:
        """The links from and to these tables, and whether an unread source may have more."""
        stored = stored_links(store, watched.outline)
        least = min(LEAST_LIKELY, self.least_confidence)
        parts = stored.around(tables, least, [sought] if sought else [])
        found = listed(store, watched, parts, _EitherEnd(tables), least)
        return links_shown(found, self.least_confidence), not stored.has_read_all


@dataclass(frozen=True, slots=True)
class LinkSql(Serialisable):
    sql: str | None
    no_sql: str | None
    dialect: str
    caveats: list[str]


@dataclass(frozen=True)
class LinkSqlRequest(Request[LinkSql]):
    """Give the SQL of one link of a map, by its child and its id."""

    op, reply = "link-sql", LinkSql

    child: str
    id: str
    dialect: str | None = described(None, "By sqlglot's name; null for the link's own.")

    def __post_init__(self) -> None:
        checked_name(self.child, "table name")

    def answer(self, store: Store) -> LinkSql:
        watched = store.companion(WatchList).current()
        found = links_in(store, watched, Scope({self.child}, has_any_parent=True), LEAST_LIKELY)
        for link in (*found.relationships, *found.broken):
            if link.ends.digest[:ID_CHARS] == self.id:
                said = link.to_dict(self.dialect)
                return LinkSql(said["sql"], said.get("no_sql"), said["dialect"], link.caveats)
        raise UnknownDomain("That link is gone, since its tables or the decisions have changed.")


@dataclass(frozen=True, slots=True)
class LinkStanding(Serialisable):
    """`id` is the link's on a map."""

    id: str
    link: Ends
    standing: Standing


@dataclass(frozen=True, slots=True)
class TableLabel:
    table: str
    label: str


@dataclass(frozen=True, slots=True)
class Standings(Serialisable):
    """Where some `links` stand, out of a `total`, with the short names of their tables."""

    links: list[LinkStanding]
    labels: list[TableLabel]
    total: int

    @classmethod
    def of(
        cls, watched: Watched, links: list[Ends], total: int, tables: Iterable[str] = ()
    ) -> "Standings":
        labels = labels_of([*tables, *(t for ends in links for t in (ends.child, ends.parent))])
        listed = [LinkStanding(x.digest[:ID_CHARS], x, standing_of(watched, x)) for x in links]
        return cls(listed, [TableLabel(*pair) for pair in labels.items()], total)


@dataclass(frozen=True)
class StandingsRequest(Request[Standings]):
    """List the links that have been confirmed or rejected, the latest first, with their terms."""

    op, reply = "standings", Standings

    contains: str = described("", "Only links with this in a table's or column's name.")
    limit: int = described(50, "The most links.")

    def __post_init__(self) -> None:
        self._settle(limit=checked_integer(self.limit, "limit", 1, DECISIONS))

    def answer(self, store: Store) -> Standings:
        watched, wanted = store.companion(WatchList).current(), self.contains.strip().casefold()
        latest_first = sorted(
            (-decision.decided_ms, ends)
            for ends, decision in watched.outline.decisions.items()
            if decision.verdict != "forget" and wanted in str(ends).casefold()
        )
        links = [ends for _, ends in latest_first]
        return Standings.of(watched, links[: self.limit], len(links))


@dataclass(frozen=True, slots=True)
class HealthReport(Serialisable):
    verification: Verification
    standings: Standings


@dataclass(frozen=True)
class HealthRequest(Request[HealthReport]):
    """Verify the watched links, and say where each stands that does not hold."""

    op, reply = "health", HealthReport

    def answer(self, store: Store) -> HealthReport:
        found, watched = verify_watched(store), store.companion(WatchList).current()
        links = [link.ends for link in (*found.broken, *found.unchecked)]
        downstream = [table for cause in found.causes for table in cause.downstream]
        return HealthReport(
            replace(found, sound=[]), Standings.of(watched, links, len(links), downstream)
        )
