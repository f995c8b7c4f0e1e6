"""From the columns and figures of a link to the link that users get."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from joinable_index.keys.key import Window
from joinable_index.keys.table_ids import short_name
from joinable_index.keys.terms import Terms
from joinable_index.keys.types import NUMBERS
from joinable_query.inference.candidates import Candidate
from joinable_query.inference.coverage import UNKNOWN, Coverage
from joinable_query.inference.history import window_of
from joinable_query.inference.live_rows import LiveLink, is_worth_it, live_link_of, live_rows_of
from joinable_query.inference.near_misses import change_of
from joinable_query.inference.nesting import nesting_of
from joinable_query.inference.reasons import figures_of
from joinable_query.inference.rows import repeats_of
from joinable_query.inference.tables import Column
from joinable_query.relationships.declared import DeclaredLink
from joinable_query.relationships.link import Relationship
from joinable_query.sql.plan import Plan, PlanColumn
from joinable_query.sql.planning import layout_of, plan_of


def link_of(
    link: Candidate, reasons: Iterable[str], confidence: float = 1.0, terms: Terms | None = None
) -> Relationship:
    """With `terms`, those say whether it refers to live rows, and inference does not."""
    child, parent, combination = link.child, link.parent, link.combination
    unique = combination.is_unique if combination else bool(child.unique and parent.unique)
    window = None if combination else window_of(child, parent)
    has_duplicates = not combination and not window and parent.original.unique is False
    duplicates = parent.original.profile.repeats if has_duplicates else 0
    if combination:
        duplicates = repeats_of(link.parents)
    live = _live_link(link, terms, window)
    planned = partial(plan_of, link.children, link.parents, link.filter, window)
    only = live.only if live else None
    plan = planned(live_rows=only)
    if link.count:
        duplicates = link.count.duplicates if combination else duplicates
        if all(map(_are_alike, plan.pairs)):
            plan = planned(live_rows=only, as_written=True)
    coverage = live.coverage if live else link.coverage
    if live:
        duplicates, reasons = 0, _with_live_rows(reasons, link, live)
        unique = unique or (bool(child.unique) and live.only == live_rows_of(parent))
    return replace(
        _relationship(link.children, link.parents, coverage, unique, reasons, plan),
        confidence=confidence,
        near_miss=change_of(link) if link.is_near_miss else None,
        filter=link.filter,
        window=window,
        nesting=nesting_of(child),
        duplicates=duplicates,
        sampled=link.is_sampled,
        live_rows=only,
    )


def declared_link_of(link: DeclaredLink) -> Relationship:
    unique = any(column.unique for column in link.children)
    # SQLite checks no key unless it is asked to, and lets the two ends differ in type.
    is_enforced = layout_of(link.children[0].table).format != "sqlite"
    plan = plan_of(link.children, link.parents, as_written=is_enforced)
    one = _relationship(link.children, link.parents, link.coverage, unique, link.reasons, plan)
    return replace(one, declared=True, status="declared", sampled=link.is_sampled)


def with_condition(link: Relationship) -> Relationship:
    """Links are made without their `on`, since writing SQL is slow and most are never shown."""
    return replace(link, on=condition_of(link.planned()))


def condition_of(plan: Plan) -> str | None:
    from joinable_query.sql.conditions import standalone

    return standalone(plan)


def _live_link(link: Candidate, terms: Terms | None, window: Window | None) -> LiveLink | None:
    found = live_link_of(link)
    if not terms:
        return found if found and not window and is_worth_it(link, found) else None
    if not terms.live_rows:
        return None
    return found if found and found.only == terms.live_rows else LiveLink(terms.live_rows, UNKNOWN)


def _with_live_rows(reasons: Iterable[str], link: Candidate, live: LiveLink) -> list[str]:
    """The reasons, with the figures of the live rows in place of those of all rows."""
    figures = list(figures_of(link))
    rest = [reason for reason in reasons if reason not in figures]
    if live.coverage is UNKNOWN:
        return [f"Only the parent's rows whose {live.only} are joined.", *rest]
    figures.pop()  # It says that the parent repeats.
    if live.lost:
        found, table = round(link.shared) - live.lost, short_name(link.parent.table.id)
        figures[-1] = (
            f"{'' if live.coverage.is_exact else 'About '}{found:,} of {link.child.size:,} values "
            f"are in live rows of {table}; {live.lost:,} {'are' if live.lost > 1 else 'is'} only "
            "in its other rows."
        )
    unique = f"{link.parent.name} repeats, and is unique among the rows whose {live.only}."
    return [*figures, unique, *rest]


def _are_alike(pair: tuple[PlanColumn, PlanColumn]) -> bool:
    """Whether a database that counted their link compared them as they are."""
    held = {key.held for key in pair}
    return len(held) == 1 or held <= NUMBERS


def _relationship(
    children: Sequence[Column],
    parents: Sequence[Column],
    coverage: Coverage,
    unique: bool,
    reasons: Iterable[str],
    plan: Plan,
) -> Relationship:
    return Relationship(
        children[0].table.id,
        tuple(column.name for column in children),
        parents[0].table.id,
        tuple(column.name for column in parents),
        1.0,
        coverage.values,
        "one-to-one" if unique else "many-to-one",
        tuple(reasons),
        None,
        orphans=coverage.orphans,
        exact=coverage.is_exact,
        row_coverage=coverage.rows,
        rows_exact=coverage.rows_exact,
        plan=plan,
    )
