"""The joins that a team keeps, and checking an index against them."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from joinable_index import progress
from joinable_index.decisions import Decision, Ends
from joinable_index.errors import InvalidInput
from joinable_index.serialisation import Serialisable, sparse
from joinable_index.store import Store
from joinable_index.store.faults import Fenced
from joinable_query.model.figures import Figures, Obstacle
from joinable_query.relationships.given import GivenLink, given_links
from joinable_query.relationships.health.accepting import accepted, tolerance_for
from joinable_query.relationships.health.causes import Cause, causes_of
from joinable_query.relationships.health.checking import checked, reported
from joinable_query.relationships.health.explaining import Explainer, IndexScene, names_in_use
from joinable_query.relationships.health.indexed import IndexedLinks
from joinable_query.relationships.health.judging import Outcome, judged
from joinable_query.relationships.health.watches import Watched, WatchList
from joinable_query.relationships.link import SURE, Relationship
from joinable_query.relationships.listing import Scope, links_in
from joinable_query.relationships.outline import outline_of
from joinable_query.relationships.portable import moved, sources_found

# A link's outcome, with its columns if the index was asked.
Result = tuple[Outcome, GivenLink | None]


@dataclass(frozen=True, slots=True)
class Verification(Serialisable):
    """What `verify` found: which of the `checked` links are `broken`, and which are `unchecked`.

    `causes` groups the broken links. `sound` names those that hold, and `new` are sure links that
    a file lacks.
    """

    checked: int
    broken: list[Relationship]
    new: list[Relationship] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unchecked: list[Relationship] = field(default_factory=list)
    causes: list[Cause] = field(default_factory=list)
    sound: list[Ends] = sparse(list)

    @classmethod
    def of(
        cls, every_link: Collection[Ends], links: Iterable[Relationship], warnings: list[str]
    ) -> "Verification":
        """`links` has at least those that do not hold."""
        ordered = sorted(links, key=Ends.of)
        broken = [link for link in ordered if link.problems]
        unchecked = [link for link in ordered if link.unchecked and not link.problems]
        return cls(
            checked=len(every_link) - len(unchecked),
            broken=broken,
            warnings=list(dict.fromkeys(warnings)),
            unchecked=unchecked,
            causes=causes_of(broken, every_link),
            sound=sorted({*every_link} - {link.ends for link in (*broken, *unchecked)}),
        )


def joins_in(store: Store, watched: Watched, scope: Scope, least: float) -> list[Decision]:
    """What a joins file holds. A broken link stays in it, with the terms that it had."""
    found, joins = links_in(store, watched, scope, least), dict[Ends, Decision]()
    watched, broken = store.companion(WatchList).current(), {link.ends for link in found.broken}
    for ends, watch in watched.watches.items():
        is_kept = watch.confidence >= least or ends in broken
        if is_kept and scope.has(ends.child, ends.parent):
            decision = watched.outline.decisions.get(ends)
            joins[ends] = replace(watch.link, note=decision.note if decision else "")
    others = (link for link in found.relationships if not watched.is_watching(link.ends))
    absent = watched.outline.absent
    others = (link for link in others if link.child not in absent and link.parent not in absent)
    for link in counted(store, [accepted(link) for link in others if not link.is_unused]):
        joins[link.ends] = link
    for ends, decision in watched.outline.decisions.items():
        if decision.verdict == "reject" and scope.has(ends.child, ends.parent):
            joins[ends] = Decision("reject", *ends, note=decision.note)
    return [replace(joins[ends], **ends._asdict()) for ends in sorted(joins)]


def counted(store: Store, links: Sequence[Decision]) -> list[Decision]:
    """Links that are being accepted, with exact tolerances wherever the index can count them."""
    due = [link for link in links if link.tolerance and link.tolerance.is_estimate]
    settled = {}
    for link, (outcome, _) in zip(due, results_in_index(store, due), strict=True):
        if (found := outcome.figures) and found.is_exact and found.rows_exact:
            settled[link.ends] = replace(link, tolerance=tolerance_for(found))
    return [settled.get(link.ends, link) for link in links]


def results_in_index(store: Store, links: Sequence[Decision]) -> list[Result]:
    while links:
        with suppress(Fenced):  # A key's domain was replaced while it was being read.
            results = _results(store, links, IndexedLinks(store, outline_of(store)))
            return list(progress.counted(results, "Verifying links", "links", len(links)))
    return []


def verify_watched(store: Store, *, warns_of_checks: bool = True) -> Verification:
    """The links that have become sure are watched from now on."""
    watches = store.companion(WatchList)
    found = links_in(store, watches.current(), Scope(), SURE)
    watched = watches.current()
    checks = watched.checks.values() if warns_of_checks else ()
    warnings = [warning for check in checks for warning in check.warnings]
    return Verification.of(watched.watches.keys(), watched.links(), found.warnings + warnings)


def verify_joins(store: Store, watched: Watched, joins: Sequence[Decision]) -> Verification:
    joins, warnings = in_this_index(joins, watched.outline.tables)
    links = [one for one in joins if one.verdict == "confirm"]
    explainer = Explainer(scene_of(store), watched.baselines, names_in_use(links))
    found = verification_of(links, results_in_index(store, links), warnings, lambda _: explainer)
    return replace(found, new=new_links(store, watched, joins))


def scene_of(store: Store) -> IndexScene:
    return IndexScene(store, IndexedLinks(store, outline_of(store)))


def verification_of(
    links: Sequence[Decision],
    results: Sequence[Result],
    warnings: list[str],
    explainer_of: Callable[[Ends], Explainer],
) -> Verification:
    failing = (
        explainer_of(link.ends).explained(
            replace(reported(link, outcome, given), status="confirmed"), link, outcome
        )
        for link, (outcome, given) in zip(links, results, strict=True)
        if not outcome.holds
    )
    said = [warning for outcome, _ in results for warning in outcome.warnings]
    return Verification.of([link.ends for link in links], failing, warnings + said)


def new_links(store: Store, watched: Watched, joins: Sequence[Decision]) -> list[Relationship]:
    """The sure links that a joins file lacks."""
    links = [one for one in joins if one.verdict == "confirm"]
    known = {one.ends.folded for one in joins} | {one.ends.folded.backwards for one in links}
    settled = {(*one.ends.folded[:2], one.filter) for one in links}
    sure = links_in(store, watched, Scope(), SURE).relationships
    return [
        link
        for link in sure
        if not link.is_unused
        and watched.outline.absent.keys().isdisjoint((link.child, link.parent))
        and link.ends.folded not in known
        and (*link.ends.folded[:2], link.filter) not in settled
    ]


def _results(store: Store, links: Sequence[Decision], index: IndexedLinks) -> Iterator[Result]:
    def measure(given: GivenLink, link: Decision) -> tuple[Figures | Obstacle, str]:
        return index.measured(given, link)[:2]

    for link, given in zip(links, given_links(store, links), strict=True):
        if absence := index.absence_of(link):
            yield judged(link, absence), None
        elif isinstance(given, Obstacle):
            yield judged(link, given), None
        else:
            yield checked(link, partial(measure, given), lambda own=given: own), given  # type: ignore[misc]


def in_this_index(
    joins: Sequence[Decision], tables: Collection[str]
) -> tuple[list[Decision], list[str]]:
    """A file's links with the ids that their tables have among these, and a note where a name has
    changed.
    """
    if not all(one.child_columns for one in joins):
        raise InvalidInput("Each link of a joins file must name its columns. Give one or more.")
    sources = sources_found({t for one in joins for t in (one.child, one.parent)}, tables)
    notes = [
        f"The tables in {old or './'} are taken to be those in {new or './'}"
        for old, new in sources.items()
        if not new.endswith(old.rpartition("://")[2])
    ]
    return [
        replace(one, child=moved(one.child, sources), parent=moved(one.parent, sources))
        for one in joins
    ], notes
