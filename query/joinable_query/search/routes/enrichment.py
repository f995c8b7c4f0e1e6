"""What a join would add to the query's table from each table that a search has found."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from joinable_index.arrays import distinct
from joinable_index.store import Store
from joinable_query.inference.clues import RARE
from joinable_query.inference.conventions import learn
from joinable_query.inference.rows import sampled_tuples
from joinable_query.inference.tables import Column, Table
from joinable_query.search.column_search import search
from joinable_query.search.options import Options
from joinable_query.search.results import Hit
from joinable_query.search.routes.bridges import bridges_from
from joinable_query.search.routes.choice import Route, key_columns, routes_by_parent
from joinable_query.search.routes.legs import (
    SAME_CODES,
    Leg,
    Source,
    is_time,
    leg_of,
    with_rarities,
)
from joinable_query.search.stored_tables import StoredTables
from joinable_query.search.table_matches import Match

_BRIDGES, _BRIDGED_COLUMNS = 3, 4
_HITS_PER_SOURCE = 10_000
_MOST_TABLES = 2_000
_FEW_VALUES, _TELLING_VALUES = 10, 15
_TELLS_ROWS_APART = 0.95
_MOST_ROWS = 0.5


class Tier(IntEnum):
    """How much a table can add. Within a tier, the rows that it fills decide."""

    NOTHING = 0
    DOUBTFUL = 1  # It shares a few values, and nothing else speaks for a link.
    LINKED = 2  # It adds nothing, but has a likely link.
    AFTER_ONLY = 3  # Once `--only` has fixed the rest of its key.
    COARSE = 4  # The same for whole years, or for a few kinds of row.
    LOOKUP = 5
    SAME_GRAIN = 6


@dataclass(frozen=True, slots=True)
class Enrichment:
    """The best route to a table, and the `columns` that it brings. `hit` is that of its anchor.

    It `is_open` if its key repeats, so that `join` may find a further pair that helps.
    """

    route: Route
    columns: list[str]
    tier: Tier
    hit: Hit
    anchor: Leg

    @property
    def is_open(self) -> bool:
        is_single = len(self.route.legs) == 1 and not self.route.needs
        return is_single and self.anchor.repeated > 0 and self.anchor.rarity >= RARE

    @property
    def rank(self) -> tuple[Tier, float]:
        rows = self.anchor.share if self.route.needs else self.route.filling.rows
        return self.tier, round(rows, 3) * (self.tier > Tier.NOTHING)


def enrichments(
    store: Store, sources: Sequence[Source], matches: Sequence[Match], options: Options
) -> dict[str, Enrichment]:
    """`sources` are the query's columns, as they are and reshaped. `matches` are their own hits."""
    own = {source.column: source for source in sources if source.operand.is_plain}
    mine = sources[0].column.table
    found: defaultdict[str, list[tuple[Source, Hit]]] = defaultdict(list)
    for match in sorted(filter(_may_lead, matches), key=lambda match: -match.odds):
        found[match.hit.table or ""].append((own[match.column], match.hit))
    for source in _further_sources(store, sources, options):
        for hit in _hits_of(store, source, options):
            found[hit.table or ""].append((source, hit))
    names = [name for name in found if name and name != mine.id][:_MOST_TABLES]
    trusted = {(m.column, m.hit.id) for m in matches if _is_reference(m)}
    likely = {(match.column, match.hit.id) for match in matches if match.odds > 0}
    chosen = {}
    anchors = _anchored(store, {name: found[name] for name in names}, trusted)
    for table, routes in routes_by_parent(anchors, list(own.values())):
        if routes:
            added = _enrichment(mine, table, routes[0], anchors[table])
            source = added.anchor.source
            is_few = added.anchor.share * source.column.size < _TELLING_VALUES
            if is_few and (source.column, (source.start or added.anchor.parent).id) not in likely:
                added = replace(added, tier=min(added.tier, Tier.DOUBTFUL))
            chosen[table.id] = added
    least = max(options.threshold * _MOST_ROWS, 0.001)
    return {
        name: one for name, one in chosen.items() if one.anchor.is_plain or one.rank[1] >= least
    }


def _anchored(
    store: Store,
    found: Mapping[str, Sequence[tuple[Source, Hit]]],
    trusted: Container[tuple[Column, str]],
) -> dict[Table, dict[Leg, Hit]]:
    """The tables in which some hits can begin a route, with the values that their routes need."""
    stored = StoredTables(store)
    tables = stored.tables(list(found), with_values=False) if found else []
    columns = {column.id: column for column in learn(tables)}
    hits = [one for table in tables for one in found[table.id] if one[1].id in columns]
    stored.read_values(columns[hit.id] for _, hit in hits)
    legs = {
        leg: hit
        for source, hit in hits
        if (leg := leg_of(source, columns[hit.id], hit.overlap if hit.exact else None))
    }
    anchors: defaultdict[Table, dict[Leg, Hit]] = defaultdict(dict)
    for leg in with_rarities(legs):
        if leg.is_anchor or (leg.source.values, leg.parent.id) in trusted:
            anchors[leg.parent.table][leg] = legs[leg]
    stored.read_values(c for table, legs in anchors.items() for c in key_columns(table, legs))
    return anchors


def _is_reference(match: Match) -> bool:
    """Whether the search has judged it a link to a key, which few values may not show alone."""
    return match.direction == "refers-to" and (
        match.odds > 0 or match.column.profile.kind == "text"
    )


def _may_lead(match: Match) -> bool:
    """Numbers lie in many keys, so they count only where the link is likely or a part of one."""
    is_text = match.column.profile.kind in ("text", "uuid")
    is_likely = match.odds > 0 or is_text or match.direction == "shares"
    return is_likely and not match.is_chance


def _further_sources(store: Store, sources: Sequence[Source], options: Options) -> Iterator[Source]:
    """The reshaped columns, and the ends of the bridges from those that tell most rows apart."""
    yield from (source for source in sources if not source.operand.is_plain)
    excluded, bridged = {*options.exclude_tables, sources[0].column.table.id} - {""}, 0
    for source in sorted(sources, key=lambda source: -source.column.size):
        if bridged < _BRIDGED_COLUMNS:
            ends = bridges_from(store, source, max(options.threshold, 0.1), _BRIDGES, excluded)
            yield from (
                end for end in ends if end.start and end.start.id not in options.exclude_ids
            )
            bridged += bool(ends)


def _hits_of(store: Store, source: Source, options: Options) -> Iterator[Hit]:
    """Past a bridge a column must use the same codes, so one of the two lies in the other."""
    if not (signature := source.values.signature):
        return
    asked = replace(options, limit=_HITS_PER_SOURCE, explain=False, name=None)
    ways = [asked]
    if source.start:
        measures = "containment", "reverse-containment"
        ways = [replace(asked, measure=one, threshold=SAME_CODES) for one in measures]
    least = options.threshold * _MOST_ROWS * min(source.column.size, source.values.size)
    hits = {hit.id: hit for way in ways for hit in search(store, signature, way, judged=False).hits}
    for hit in hits.values():
        if hit.table != source.values.table.id and hit.overlap >= least:
            yield hit


def _enrichment(mine: Table, table: Table, route: Route, anchors: Mapping[Leg, Hit]) -> Enrichment:
    keys = {leg.parent for leg in route.legs} | {*route.needs}
    columns = [column.name for column in table.columns if column not in keys]
    ends = {(leg.source, leg.parent.name) for leg in route.legs}
    used = (leg for leg in anchors if (leg.source, leg.parent.name) in ends)
    anchor = min(used, key=lambda leg: is_time(leg.parent))
    is_new = any(name.casefold() not in mine.names for name in columns)
    return Enrichment(
        route, columns, _tier_of(route) if is_new else Tier.NOTHING, anchors[anchor], anchor
    )


def _tier_of(route: Route) -> Tier:
    if route.needs:
        return Tier.AFTER_ONLY if route.lacks_only_a_time else Tier.NOTHING
    columns = [leg.source.column for leg in route.legs]
    if not route.filling.rows:
        return Tier.NOTHING
    if route.filling.rows >= _MOST_ROWS and _tell_rows_apart(columns):
        return Tier.SAME_GRAIN
    is_coarse = all(is_time(column) or column.size < _FEW_VALUES for column in columns)
    return Tier.COARSE if is_coarse else Tier.LOOKUP


def _tell_rows_apart(columns: Sequence[Column]) -> bool:
    if len(columns) == 1 or any(column.unique for column in columns):
        return any(column.repeats <= 1 - _TELLS_ROWS_APART for column in columns)
    tuples = sampled_tuples(columns)
    return len(distinct(tuples)) >= _TELLS_ROWS_APART * len(tuples)
