"""The requests that the page draws from."""

from dataclasses import dataclass, replace

from joinable_index.errors import UnknownDomain
from joinable_index.limits import checked_name
from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_query.inference.groups import by_id_alone
from joinable_query.output.schema_map import (
    EVERYTHING,
    ID_CHARS,
    SchemaMap,
    drawn,
    sources_among,
    usual_source,
)
from joinable_query.relationships.health.watches import WatchList
from joinable_query.relationships.listing import Scope, links_in
from joinable_query.relationships.stored import LEAST_LIKELY
from joinable_query.requests.relationships import Scoped, id_of
from joinable_query.requests.request import Request, described


@dataclass(frozen=True)
class MapRequest(Scoped[SchemaMap]):
    """Give the tables and links of a source, and the layers in which to draw them."""

    op, reply = "map", SchemaMap

    source: str | None = described(None, "A folder or database, or * for all; null for the usual.")
    table: str | None = described(None, "Without a source, choose one that has this table.")

    def answer(self, store: Store) -> SchemaMap:
        watched = store.companion(WatchList).current()
        every, scope = watched.outline.stamps, self.scope(store, watched.outline)
        sources, source = sources_among(every), EVERYTHING
        if scope == Scope():
            source = usual_source(sources) if self.source is None else self.source
            if self.table and self.source is None and source != EVERYTHING:
                source = by_id_alone(id_of(store, watched.outline, self.table)).home
        if source != EVERYTHING:
            if not (own := {table for table in every if by_id_alone(table).home == source}):
                raise UnknownDomain(f"No table is in {source!r:.200}. Choose another source.")
            scope = Scope(own, has_any_parent=True)
        found = links_in(store, watched, scope, min(LEAST_LIKELY, self.least_confidence))
        names = [scope.around] if scope.around else scope.tables or every
        return replace(
            drawn(store, names, found, self.least_confidence), source=source, sources=sources
        )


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
