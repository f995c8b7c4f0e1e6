"""The links that a question is about: the stored ones, and the watched ones with their health."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from joinable_index.decisions import Ends
from joinable_index.definition import MOST_KEY_VALUES
from joinable_index.keys.table_ids import TableId
from joinable_index.store import Store
from joinable_query.inference.conventions import learn
from joinable_query.inference.copies import Copy, copies_among
from joinable_query.inference.nearest import Asked, NoLink, nearest_link
from joinable_query.relationships.describing import with_condition
from joinable_query.relationships.finding import Comparison
from joinable_query.relationships.health.watches import Watched, WatchList
from joinable_query.relationships.link import (
    LEAST_LIKELY,
    SURE,
    Relationship,
    Relationships,
    in_order,
)
from joinable_query.relationships.outline import outline_of
from joinable_query.relationships.part_links import PartLinks
from joinable_query.relationships.stored import searched_near, stored_links
from joinable_query.search.garbage import collector_paused
from joinable_query.search.stored_tables import StoredTables

_MOST_WARNINGS = 20
_MOST_COMPARED_APART = 200


class Scope(NamedTuple):
    """Both ends are among `tables`, or one is the table `around`. With neither, it is all links.

    Tables that were named one by one are `is_apart`: no rival elsewhere takes a link from them.
    """

    tables: Collection[str] | None = None
    around: str | None = None
    is_apart: bool = False
    has_any_parent: bool = False  # Only the child need be among the tables.

    def has(self, child: str, parent: str) -> bool:
        if self.tables is not None:
            return child in self.tables and (self.has_any_parent or parent in self.tables)
        return self.around in (None, child, parent)


def links_in(store: Store, watched: Watched, scope: Scope, least: float) -> Relationships:
    """From now on, the sure ones among them are watched."""
    stored = stored_links(store, watched.outline)
    around, tables = scope.around, scope.tables
    parts = stored.around([around], least) if around else stored.from_tables(tables, least)
    found = listed(store, watched, parts, scope, least)
    is_some = len(tables or ()) < len(watched.outline.stamps)
    if tables and is_some and scope.is_apart and len(tables) <= _MOST_COMPARED_APART:
        return replace(found, relationships=_among(store, watched, tables, found, least))
    return found


def _among(
    store: Store, watched: Watched, tables: Collection[str], stored: Relationships, least: float
) -> list[Relationship]:
    """The links that some tables have by themselves, since rivals elsewhere were not asked for.

    These are neither stored nor watched. A stored link stands for a column that gets none so.
    """
    decisions = [one for one in watched.outline.decisions.values() if one.child in tables]
    settled = {one.ends[:2] for one in decisions if one.verdict == "confirm"}
    known = {link.ends: link for link in stored.relationships}
    fresh = Comparison(StoredTables(store).tables(sorted(tables))).links(decisions, least)
    unsettled = (with_condition(link) for link in fresh if link.ends[:2] not in settled)
    links = [_with_health(link, known.get(link.ends)) for link in unsettled]
    linked = {link.ends[:2] for link in links}
    kept = (x for x in known.values() if x.status == "confirmed" or x.ends[:2] not in linked)
    return in_order([*links, *kept])


@collector_paused()
def listed(
    store: Store, watched: Watched, parts: Sequence[PartLinks], scope: Scope, least: float
) -> Relationships:
    found = (link for part in parts for link in part.at_least(min(least, SURE)))
    links = one_way(link for link in found if scope.has(link.child, link.parent))
    store.companion(WatchList).begin(watched, links)
    checked = {x.ends: x for x in watched.links(scope.around) if scope.has(x.child, x.parent)}
    links = [_with_health(x, checked.get(x.ends)) for x in links if x.confidence >= least]
    links += [x for x in checked.values() if x.status == "confirmed" and x.has_keys]
    broken = sorted((link for link in checked.values() if link.problems), key=Ends.of)
    return Relationships(in_order(links), _warnings(parts, scope, links), broken=broken)


def why_no_link(
    store: Store,
    tables: Sequence[str],
    least: float,
    *,
    is_apart: bool = False,
    is_one_way: bool = False,
) -> NoLink | None:
    """What came nearest to a link between two tables that have none, and what stopped it.

    If they were compared `is_apart`, no inferred link to another table can be the cause.
    """
    read = {table.id: table for table in StoredTables(store).tables(sorted({*tables}))}
    if len(read) != 2:
        return None
    outline, lowest = outline_of(store), min(least, LEAST_LIKELY)
    decisions = [one for one in outline.decisions.values() if one.child in read]
    parts = stored_links(store, outline).from_tables(read.keys(), lowest)
    stored = {
        x.ends: x.confidence for one in parts for x in one.at_least(lowest) if x.child in read
    }
    first, second = map(read.__getitem__, tables)
    return nearest_link(first, second, Asked(least, decisions, stored, is_apart, is_one_way))


def copies_in(store: Store, scope: Scope) -> list[Copy]:
    """Find the tables that are copies. They are not stored, since few ask for them."""
    stored, around = StoredTables(store), scope.around
    names = None if scope.tables is None else sorted(scope.tables)
    if around:
        beside = stored_links(store, outline_of(store)).beside(around)
        names = sorted({*beside, *searched_near(store, [around])})
    learn(tables := stored.tables(names))
    copies = (one for one in copies_among(tables) if around in (None, one.table, one.original))
    return sorted(copies, key=lambda one: (one.original, one.table))


def one_way(links: Iterable[Relationship]) -> list[Relationship]:
    """Two parts may each take the other's key for the parent. The surer direction stands."""
    listed = list(links)
    unique = {link.ends: link for link in listed if link.kind == "one-to-one"}

    def loses(link: Relationship) -> bool:
        back = unique.get(link.ends.backwards) if link.kind == "one-to-one" else None
        is_inferred = link.status == "inferred"
        return bool(
            back and is_inferred and (back.confidence, back.ends) > (link.confidence, link.ends)
        )

    return [link for link in listed if not loses(link)]


def _with_health(link: Relationship, checked: Relationship | None) -> Relationship:
    if not checked or not checked.problems:
        return link
    since_ms = checked.broken_since_ms
    return replace(
        link,
        problems=checked.problems,
        findings=checked.findings,
        broken_since_ms=since_ms,
        evidence=checked.evidence,
        changes=checked.changes,
        renames=checked.renames,
        unchecked=checked.unchecked,
    )


def _warnings(parts: Sequence[PartLinks], scope: Scope, links: list[Relationship]) -> list[str]:
    untested = [Ends.of(Ends(*one)) for part in parts for one in part.untested]
    linked = {link.ends[:2] for link in links if link.status == "inferred"} if untested else set()
    warnings = [
        _untested(ends)
        for ends in untested
        if scope.has(ends.child, ends.parent) and ends[:2] not in linked
    ]
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        warnings[_MOST_WARNINGS:] = [f"{more:,} more links could not be tested."]
    return warnings


def _untested(ends: Ends) -> str:
    said = f"The link from {ends} could not be tested, since"
    if TableId.of(ends.parent).on_server and not ends.child_columns[1:]:
        return (
            f"{said} the parent has too many values to bring, and its database has not counted "
            "the link. Index both tables in one run, or raise --max-values."
        )
    if len(ends.child_columns) > 1:
        return f"{said} its database did not count its orphans."
    return (
        f"{said} the index keeps only a sample of the parent. "
        f"The default profile and keep hold a key of up to {MOST_KEY_VALUES:,} values whole."
    )
