"""The joins that a team keeps, and checking an index against them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from joinable_index.decisions import Decision, Ends
from joinable_index.errors import InvalidInput
from joinable_index.keys.terms import Tolerance
from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_query.relationships.health import judged, tolerance_for
from joinable_query.relationships.link import SURE, Relationship
from joinable_query.relationships.listing import Scope, links_in
from joinable_query.relationships.measuring import measurements
from joinable_query.relationships.outline import Outline
from joinable_query.relationships.portable import moved, sources_found
from joinable_query.relationships.watched import Watched, WatchList


@dataclass(frozen=True, slots=True)
class Verification(Serialisable):
    """What `verify` found: which of the `checked` links are `broken`.

    `new` are sure links that a file lacks.
    """

    checked: int
    broken: list[Relationship]
    new: list[Relationship] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def joins_in(store: Store, watched: Watched, scope: Scope, least: float) -> list[Decision]:
    """What a joins file holds. A broken link stays in it, with what it tolerated before."""
    found, joins = links_in(store, watched, scope, least), dict[Ends, Decision]()
    for link in (*found.relationships, *found.broken):
        watch = watched.watches.get(link.ends)
        tolerance = (watch and watch.tolerance) or tolerance_for(link)
        if watch or not link.is_unused:
            joins[link.ends] = Decision("confirm", *link.ends, link.filter, tolerance)
    for ends, decision in watched.outline.decisions.items():
        if decision.verdict == "reject" and scope.has(ends.child, ends.parent):
            joins[ends] = Decision("reject", *ends)
    return [joins[ends] for ends in sorted(joins)]


def verify_watched(store: Store) -> Verification:
    """The links that have become sure are watched from now on."""
    watches = store.companion(WatchList)
    found = links_in(store, watches.current(), Scope(), SURE)
    warnings = [*found.warnings, *(_in_part(x) for x in found.relationships if x.sampled)]
    return Verification(len(watches.current().watches), found.broken, [], warnings)


def verify_joins(store: Store, watched: Watched, joins: Sequence[Decision]) -> Verification:
    joins, warnings = in_this_index(joins, watched.outline)
    links = [one for one in joins if one.verdict == "confirm"]
    checked = [
        replace(judged(found, link.tolerance or Tolerance()), status="confirmed")
        for link, found in zip(links, measurements(store, links), strict=True)
    ]
    warnings += [
        f"The link from {link.ends} could not be tested, since the index keeps too little of it."
        if link.orphans is None and link.row_coverage is None
        else _in_part(link)
        for link in checked
        if not link.problems and (link.sampled or (link.orphans, link.row_coverage) == (None, None))
    ]
    known = {one.ends for one in joins} | {one.ends.backwards for one in links}
    settled = {(*one.ends[:2], one.filter) for one in links}
    sure = links_in(store, watched, Scope(), SURE).relationships
    sure = [link for link in sure if not link.is_unused]
    new = [x for x in sure if x.ends not in known and (*x.ends[:2], x.filter) not in settled]
    return Verification(len(links), [link for link in checked if link.problems], new, warnings)


def _in_part(link: Relationship) -> str:
    return (
        f"The link from {link.ends} could not be tested on all rows, since a table was read in "
        "part. Give --source to count it in its database."
    )


def in_this_index(joins: Sequence[Decision], outline: Outline) -> tuple[list[Decision], list[str]]:
    """A file's links with the ids that the index has for their tables, and a note where a name has
    changed.
    """
    if not all(one.child_columns for one in joins):
        raise InvalidInput("Each link of a joins file must name its columns. Give one or more.")
    sources = sources_found({t for one in joins for t in (one.child, one.parent)}, outline.stamps)
    notes = [
        f"The tables in {old or './'} are taken to be those in {new or './'}"
        for old, new in sources.items()
        if not new.endswith(old.rpartition("://")[2])
    ]
    return [
        replace(one, child=moved(one.child, sources), parent=moved(one.parent, sources))
        for one in joins
    ], notes
