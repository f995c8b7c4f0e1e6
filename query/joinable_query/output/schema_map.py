"""The map of a schema: its tables, its links, and how to arrange them. The page draws it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from joinable_index.serialisation import Serialisable, sparse
from joinable_index.store import Store
from joinable_query.inference.conventions import learn
from joinable_query.inference.copies import copies_among
from joinable_query.inference.groups import by_id_alone, seniority
from joinable_query.inference.tables import Table
from joinable_query.relationships.catalogue import TableSchema, schema_of
from joinable_query.relationships.health.watches import Watched, WatchList
from joinable_query.relationships.link import Relationship, Relationships, labels_of, without_sql
from joinable_query.relationships.questions import with_rivals
from joinable_query.relationships.standing import Standing, standing_of
from joinable_query.search.stored_tables import StoredTables

EVERYTHING = "*"
ID_CHARS = 16
# The numbers of tables that the map shows as it is expanded. The last level has all.
_LEVELS = (6, 12, 24, 50, 120)
_MOST_SHOWN_TOGETHER = 200


@dataclass(frozen=True, slots=True)
class MapSource:
    """A folder, workbook or database. The top folder has no name."""

    name: str
    tables: int


@dataclass(frozen=True, slots=True)
class MapTable(Serialisable):
    """A table that is an edition or a copy of another is `folded_into` that one.

    One whose `source` is not the map's may have links that the map lacks. So may one in an
    excerpt, where `links_left_out` counts them.
    """

    schema: TableSchema
    label: str
    source: str
    folded_into: str | None = sparse()
    links_left_out: int = sparse(0)


@dataclass(frozen=True, slots=True)
class MapLink(Serialisable):
    """A link on the map. Its JSON has no SQL, which takes long to write for a whole schema.

    If it `has_placeholders`, its `row_coverage` may leave out the rows that hold them.
    """

    id: str
    link: Relationship
    qualifiers: list[str]
    standing: Standing
    has_placeholders: bool = sparse(False)

    @classmethod
    def of(cls, link: Relationship, watched: Watched) -> Self:
        standing, watch = standing_of(watched, link.ends), watched.watches.get(link.ends)
        is_checked = link.status == "confirmed" or bool(link.problems)
        terms = watch.link.terms if watch and is_checked else None
        has_placeholders = bool(terms and terms.placeholders)
        return cls(link.ends.digest[:ID_CHARS], link, link.qualifiers, standing, has_placeholders)

    def to_dict(self) -> dict[str, Any]:
        with without_sql():
            return Serialisable.to_dict(self)


@dataclass(frozen=True, slots=True)
class MapLevel:
    layers: list[list[str]]


@dataclass(frozen=True, slots=True)
class SchemaMap(Serialisable):
    """The map of one of the `sources`, or of everything. `table` is the id of the one asked for.

    An excerpt names no sources. It is `excerpt_of` an index of so many tables. A map
    `is_partial` while sources that may refer to its tables are still unread.
    """

    tables: list[MapTable]
    links: list[MapLink]
    levels: list[MapLevel]
    source: str = EVERYTHING
    sources: list[MapSource] = sparse(list)
    table: str | None = sparse()
    excerpt_of: int | None = sparse()
    is_partial: bool = sparse(False)


def source_of(table: str) -> str:
    return by_id_alone(table).home


def sources_among(tables: Iterable[str]) -> list[MapSource]:
    counts = Counter(map(source_of, tables))
    return [MapSource(name, count) for name, count in sorted(counts.items())]


def usual_source(sources: Sequence[MapSource]) -> str:
    """Everything while that is little, and else the largest source."""
    if sum(one.tables for one in sources) <= _MOST_SHOWN_TOGETHER:
        return EVERYTHING
    return max(sources, key=lambda one: one.tables).name


def links_shown(found: Relationships, least: float) -> list[Relationship]:
    """The links that are sure enough, each with its rivals, and all the broken ones."""
    links = [x for x in with_rivals(found.relationships) if x.confidence >= least]
    listed = {link.ends for link in links}
    return links + [link for link in found.broken if link.ends not in listed]


def drawn(
    store: Store, names: Collection[str], links: Sequence[Relationship], source: str = EVERYTHING
) -> SchemaMap:
    """The map of these tables, and of those at the other ends of these links."""
    from joinable_query.output.layers import layers_of, most_linked_first

    # Listing the links has begun the watches of the sure ones, whose terms the map shows.
    stored, watched = StoredTables(store), store.companion(WatchList).current()
    ids = sorted({*names, *(table for link in links for table in (link.child, link.parent))})
    own = {id for id in ids if source in (EVERYTHING, source_of(id))}
    # Hundreds of tables elsewhere may refer to one of these, and would crowd out the source's own.
    arranged = sorted(own.union(link.parent for link in links))
    tables = stored.tables(arranged, with_values=False)
    learn(tables)
    folded = _folded([table for table in tables if table.id in own], stored)
    schemas = {table.id: schema_of(table) for table in tables}
    shown = [id for id in arranged if id not in folded]
    labels = labels_of(ids) | labels_of(own - folded.keys())
    pairs = {(folded.get(x.child, x.child), folded.get(x.parent, x.parent)) for x in links}
    order = most_linked_first(shown, pairs)
    sizes = [*(size for size in _LEVELS if size < len(order)), len(order)]
    return SchemaMap(
        [
            MapTable(
                schema=schemas.get(id) or TableSchema(id, None, [], []),
                label=labels[id],
                source=source_of(id),
                folded_into=folded.get(id),
            )
            for id in ids
        ],
        [MapLink.of(link, watched) for link in links],
        [MapLevel(layers_of(order[:size], pairs)) for size in sizes if size],
        source,
    )


def _folded(tables: Sequence[Table], stored: StoredTables) -> dict[str, str]:
    """For each tenant's table, edition or copy, the one that stands for it."""
    folded: dict[str, str] = {}
    for editions in {id(one.editions): one.editions for one in tables if one.editions}.values():
        members = (table for group in editions.values() for table in group)
        first, *others = sorted(
            members, key=lambda t: (t.group.is_backup, -t.group.layer, seniority(t), t.id)
        )
        folded |= dict.fromkeys((table.id for table in others), first.id)
    alike: defaultdict[frozenset[str], list[Table]] = defaultdict(list)
    for table in (one for one in tables if one.id not in folded):
        alike[frozenset(table.names)].append(table)
    suspects = [table for own in alike.values() if own[1:] for table in own]
    stored.read_values(column for table in suspects for column in table.columns)
    rows = {table.id: table.columns[0].profile.rows for table in suspects}
    # Short lists of codes often lie inside each other, and are no copies for that.
    copies = {
        one.table: one.original
        for one in copies_among(suspects)
        if 2 * rows[one.table] > rows[one.original]
    }
    return {table: copies.get(first, first) for table, first in folded.items()} | copies
